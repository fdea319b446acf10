#include "estimate/survey.h"

#include <algorithm>

namespace sdebridge {
namespace {

// The longest piece of a gap, in units of 1 / rate.
constexpr double kLongestPiece = 1.5;
constexpr int kPathsPerGuide = 16;

Lanes initial_centres(const Problem& problem, const VectorXd& parameters) {
  const Grid& grid = *problem.grid;
  const int d = problem.model->n_states();
  Lanes centres(d, grid.n_series());
  Evaluator centre(problem.model->initial_centre, grid.starts(), problem.model->kernels);
  centre.set_parameters(as_parameters(parameters));
  centre(Span::across(0, grid.n_series()), {}, {centres.from()});
  Lanes states(d, grid.n_nodes());
  for (int i = 0; i < d; ++i) {
    for (int node = 0; node < grid.n_nodes(); ++node) {
      states[i][node] = centres[i][grid.series(node)];
      if (std::isfinite(states[i][node])) continue;
      Failure failure("initial", "", grid.first_row(node));
      failure.parameters = as_parameters(parameters);
      throw failure;
    }
  }
  return states;
}

double median(std::vector<double> values, double fallback) {
  if (values.empty()) return fallback;
  const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

}  // namespace

Survey::Survey(const Model& model, const Data& data, const VectorXd& parameters,
               const SurveySettings& settings, const Survey* previous, Context& context)
    : problem_{&model,
               previous != nullptr
                   ? previous->problem_.grid
                   : std::make_shared<Grid>(data, std::vector<int>(data.n_rows(), 1)),
               {}},
      parameters_(parameters),
      settings_(settings) {
  Path path(problem_, 0);
  path.states = previous != nullptr ? previous->mode_ : initial_centres(problem_, parameters);
  // The cuts depend on the mode, and the mode on the cuts.
  for (int round = 0; round < 2; ++round) {
    std::vector<int> pieces = measure_pace(path);
    if (pieces != problem_.grid->pieces()) {
      path = regrid(data, std::move(pieces), path);
    } else if (round > 0) {
      break;
    }
    climb(path, context);
  }
  mode_ = path.states;

  // A blind proposal wins only where the smoother is far from Gaussian, as with several modes.
  std::optional<Failure> blind_failure;
  try {
    log_likelihood_ = run_filter(problem_, context);
  } catch (const Failure& failure) {
    blind_failure = failure;
  }
  consider_guide({path}, 0, context);
  if (blind_failure && !expansion_) throw *blind_failure;
}

// Sets the state steps, and returns the pieces that each gap needs.
std::vector<int> Survey::measure_pace(const Path& path) {
  const Grid& grid = *problem_.grid;
  const Traits& traits = problem_.model->traits;
  const int d = traits.n_states();
  Evaluator pace(problem_.model->pace, grid.gaps(), problem_.model->kernels);
  pace.set_parameters(as_parameters(parameters_));
  Lanes previous(d, grid.n_nodes());
  for (int i = 0; i < d; ++i) std::copy_n(path.states[i], grid.n_nodes() - 1, previous[i] + 1);
  Lanes rates(2, grid.n_nodes());
  Lanes spreads(d, grid.n_nodes());
  Lanes pivots(d, grid.n_nodes());
  const Span all = Span::across(0, grid.n_nodes());
  pace(all, {previous.from()}, {rates.from(0), spreads.from(), pivots.from()});
  pace(all, {path.states.from()}, {rates.from(1), spreads.from(), pivots.from()});

  state_steps_.resize(d);
  for (int i = 0; i < d; ++i) {
    std::vector<double> usable;
    for (int node = 0; node < grid.n_nodes(); ++node) {
      const double spread = spreads[i][node];
      if (spread > 0 && std::isfinite(spread)) usable.push_back(spread);
      const bool is_singular = std::isfinite(spread) && !(pivots[i][node] > 1e-7 * spread);
      if (!is_singular || grid.starts_series(node)) continue;
      Failure failure("singular", "", grid.first_row(node));
      failure.state = i;
      failure.parameters = as_parameters(parameters_);
      throw failure;
    }
    const double typical = median(usable, 1) * std::sqrt(grid.typical_gap());
    state_steps_[i] = 1e-2 * (traits.states[i].is_logarithmic() ? std::min(typical, 1.0) : typical);
  }

  std::vector<double> lengths(grid.n_rows());
  for (int node = 0; node < grid.n_nodes(); ++node) {
    const double length = grid.gap(node) * (rates[0][node] + rates[1][node]) / 2;
    if (length > 0) lengths[grid.first_row(node)] += length;
  }
  std::vector<int> pieces;
  wants_more_pieces_ = false;
  for (const double length : lengths) {
    const double wanted = std::max(std::ceil(length / kLongestPiece), 1.0);
    wants_more_pieces_ |= wanted > settings_.most_pieces;
    pieces.push_back(static_cast<int>(std::min<double>(wanted, settings_.most_pieces)));
  }
  return pieces;
}

// Replaces the grid, and interpolates the path onto it.
Path Survey::regrid(const Data& data, std::vector<int> pieces, const Path& path) {
  const std::shared_ptr<const Grid> old =
      std::exchange(problem_.grid, std::make_shared<Grid>(data, std::move(pieces)));
  const Grid& grid = *problem_.grid;
  Path result(problem_, 0);
  for (int node = 0, after = 0; node < grid.n_nodes(); ++node) {
    if (grid.starts_series(node)) after = old->first_node(grid.series(node));
    while (!old->ends_series(after) && old->time(after) < grid.time(node)) ++after;
    const bool starts = old->starts_series(after);
    const double back = starts ? 0 : (old->time(after) - grid.time(node)) / old->gap(after);
    for (int i = 0; i < problem_.model->n_states(); ++i) {
      result.states[i][node] =
          (1 - back) * path.states[i][after] + back * path.states[i][starts ? after : after - 1];
    }
  }
  return result;
}

void Survey::climb(Path& path, Context& context) {
  PathDensity density(problem_, 0, context);
  density.set_parameters(as_parameters(parameters_));
  if (climb_to_mode(density, path, state_steps_, problem_.grid->n_nodes())) return;
  // A filter either finds a possible path or says what is wrong.
  constexpr int kParticles = 128;
  Filter filter(problem_, {0, kParticles}, context);
  filter.set_parameters(as_parameters(parameters_));
  filter.start();
  path = filter.path();
  climb_to_mode(density, path, state_steps_, problem_.grid->n_nodes());
}

LogLikelihood Survey::run_filter(const Problem& problem, Context& context) const {
  constexpr int kParticles = 48;
  FilterSettings settings{settings_.level, std::max(kParticles, settings_.particles)};
  settings.draws_paths = false;
  Filter filter(problem, settings, context);
  filter.set_parameters(as_parameters(parameters_));
  // Each node adds about its weights' squared coefficient of variation over the particles.
  double variance = 0;
  const double value = filter.filter([&](int /*node*/, const Particles& particles) {
    variance += 1 / particles.law().effective_size() - 1.0 / settings.particles;
  });
  return {value, std::sqrt(std::max(variance, 0.0))};
}

// A filter's log-likelihood is too low on average, and more so the worse its proposal.
void Survey::consider_guide(const std::vector<Path>& paths, int level, Context& context) {
  PathDensity density(problem_, level, context);
  density.set_parameters(as_parameters(parameters_));
  Expansion expansion(density, paths, state_steps_, problem_.grid->n_nodes());
  expansion.make_concave();
  Problem guided{problem_.model, problem_.grid, make_guide(expansion, *problem_.grid, false)};
  LogLikelihood candidate;
  try {
    candidate = run_filter(guided, context);
  } catch (const Failure&) {
    return;
  }
  const double margin = 3 * std::hypot(candidate.noise, log_likelihood_.noise);
  const double gain = candidate.value - log_likelihood_.value;
  if (gain < -margin || (gain < margin && candidate.noise > 1.1 * log_likelihood_.noise)) return;
  problem_ = std::move(guided);
  expansion_ = std::move(expansion);
  log_likelihood_ = candidate;
}

void Survey::refine_guide(Context& context) {
  Filter filter(problem_, filter_settings(), context);
  filter.set_parameters(as_parameters(parameters_));
  consider_guide(draw_paths(filter, kPathsPerGuide), settings_.level, context);
}

void Survey::choose_particles(int most_particles, Context& context) {
  constexpr int kSweeps = 32;
  constexpr double kEnoughRenewal = 0.25;
  for (;; settings_.particles *= 2) {
    Filter filter(problem_, filter_settings(), context);
    filter.set_parameters(as_parameters(parameters_));
    filter.start();
    for (int sweep = 0; sweep < kSweeps; ++sweep) filter.sweep();
    const auto least = std::min_element(filter.renewals().begin(), filter.renewals().end());
    stickiest_node_ = static_cast<int>(least - filter.renewals().begin());
    least_renewal_ = static_cast<double>(*least) / kSweeps;
    if (least_renewal_ >= kEnoughRenewal || 2 * settings_.particles > most_particles) return;
  }
}

Lanes Survey::filtering_guide() const {
  return expansion_ ? make_guide(*expansion_, *problem_.grid, true) : Lanes();
}

std::vector<Path> draw_paths(Filter& filter, int count) {
  filter.start();
  filter.sweep();
  std::vector<Path> paths;
  for (int i = 0; i < count; ++i) {
    filter.sweep();
    paths.push_back(filter.path());
    if (!paths[i].alternatives.empty()) paths[i].alternatives.resize(1);
  }
  return paths;
}

}  // namespace sdebridge

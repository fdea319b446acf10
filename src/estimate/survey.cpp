#include "estimate/survey.h"

#include <algorithm>

namespace sdebridge {
namespace {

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
    pace_ = measure_pace(problem_, parameters, path.states, settings.most_pieces);
    if (pace_.pieces != problem_.grid->pieces()) {
      path = regrid(data, pace_.pieces, path);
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
  if (climb_to_mode(density, path, state_steps(), problem_.grid->n_nodes())) return;
  // A filter either finds a possible path or says what is wrong.
  constexpr int kParticles = 128;
  Filter filter(problem_, {0, kParticles}, context);
  filter.set_parameters(as_parameters(parameters_));
  filter.start();
  path = filter.path();
  climb_to_mode(density, path, state_steps(), problem_.grid->n_nodes());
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
  // No density in doubles is this high. Rounding makes it so, where the drift is enormous.
  constexpr double kHighestPerNode = 1e5;
  if (value > kHighestPerNode * problem.grid->n_nodes()) {
    Failure failure("diverged");
    failure.parameters = as_parameters(parameters_);
    throw failure;
  }
  return {value, std::sqrt(std::max(variance, 0.0))};
}

// A filter's log-likelihood is too low on average, and more so the worse its proposal.
void Survey::consider_guide(const std::vector<Path>& paths, int level, Context& context) {
  PathDensity density(problem_, level, context);
  density.set_parameters(as_parameters(parameters_));
  Expansion expansion(density, paths, state_steps(), problem_.grid->n_nodes());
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

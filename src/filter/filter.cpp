#include "filter/filter.h"

#include <algorithm>

namespace sdebridge {
namespace {

FilterSettings validated(const Problem& problem, FilterSettings settings) {
  require(settings.particles >= 1 && settings.level >= (settings.coupled ? 1 : 0) &&
              settings.level <= kHighestLevel,
          "the level or the number of particles is out of range");
  const double nodes = settings.draws_paths ? problem.grid->n_nodes() + 1 : 3;
  require(problem.follows_guide || !problem.model->bridge.runs_forward(), "there is no guide");
  require(problem.model->traits.n_effects == 0 || problem.model->bridge.noise != Noise::kPath,
          "a path that is stored whole has no effects");
  const double values =
      (problem.model->bridge.width << settings.level) * (settings.coupled ? 1.5 : 1);
  const double lanes = 2.0 * settings.noise_pairs + settings.particles + kLaneMultiple;
  require_memory(nodes * (values + 2) * lanes, "At this level, with these particles, one filter");
  // Only a bridge can be led to a given end from another start, or along other noise.
  if (problem.model->bridge.runs_forward()) settings.backward = false;
  if (!settings.backward || settings.particles < kBundled) settings.metropolis = false;
  if (settings.metropolis) settings.noise_pairs = std::min(settings.noise_pairs, 1);
  if (problem.model->bridge.runs_forward() || problem.model->bridge.noise == Noise::kPath) {
    settings.noise_pairs = 0;
  }
  return settings;
}

// Particles that differ in one state alone can be put in order. That helps backward sampling, but
// neighbours that are traced have unrelated pasts. The paper's filters are never ordered.
int only_hidden_state(const Problem& problem) {
  std::vector<bool> is_hidden(problem.model->n_states(), true);
  for (const ExactReading& reading : problem.model->traits.exact_readings)
    is_hidden[reading.state] = false;
  if (!problem.follows_guide || std::count(is_hidden.begin(), is_hidden.end(), true) != 1)
    return -1;
  return static_cast<int>(std::find(is_hidden.begin(), is_hidden.end(), true) - is_hidden.begin());
}

}  // namespace

int count_draws(const Problem& problem, const FilterSettings& settings) {
  if (problem.model->bridge.runs_forward()) return kBundled;
  return validated(problem, settings).metropolis ? kBackwardPaths : 1;
}

Filter::Filter(const Problem& problem, const FilterSettings& settings, Context& context)
    : problem_(&problem),
      settings_(validated(problem, settings)),
      context_(&context),
      innovations_(problem.model->n_states(), settings.particles),
      ordering_state_(settings_.backward ? only_hidden_state(problem) : -1),
      coupling_(settings.coupled ? settings.particles : 1),
      ordered_coupling_(settings.coupled ? settings.particles : 1),
      mean_law_(settings.particles),
      renewals_(problem.grid->n_nodes()) {
  sides_.reserve(2);
  for (int side = 0; side < (settings.coupled ? 2 : 1); ++side) {
    const int level = settings.level - side;
    sides_.emplace_back(problem, level, settings.particles, settings.draws_paths);
    if (settings.draws_paths) paths_.emplace_back(problem, level);
    if (settings.draws_paths && settings_.metropolis) {
      paths_.back().companions.assign(kBackwardPaths - 1, Path(problem, level));
    }
    steps_per_gap_ += std::ldexp(settings.particles, level);
  }
}

void Filter::set_parameters(int side, const Parameters& parameters) {
  sides_[side].set_parameters(parameters);
}

void Filter::set_parameters(const Parameters& parameters) {
  for (Particles& side : sides_) side.set_parameters(parameters);
}

double Filter::filter(const Visitor& visit) { return forward(false, visit); }

double Filter::start() {
  const double log_likelihood = filter();
  backward(false);
  return log_likelihood;
}

void Filter::sweep() {
  forward(true, nullptr);
  backward(true);
  if (settings_.noise_pairs > 0 && settings_.level > 0) {
    for (int k = 0; k <= static_cast<int>(path().companions.size()); ++k) draw_alternatives(k);
  }
  if (problem_->model->bridge.runs_forward()) draw_bundles();
}

Path& Filter::path(int side, int number) {
  return number == 0 ? paths_[side] : paths_[side].companions[number - 1];
}

// Both sides take the same particles, from the mean of their laws, and weigh them by their own.
// Were each to draw for itself, the least difference in weight would part them.
void Filter::draw_bundle_ends(int node) {
  for (Particles& side : sides_) side.weigh_ends(node);
  mean_law_.set_mean(sides_.front().law(), sides_.back().law());
  // Systematic draws, turned by a random number of lanes so that each lane is a fair one.
  const double first = kBundled * context_->stream().uniform();
  for (int lane = 0; lane < kBundled; ++lane) {
    const int particle = mean_law_.quantile(std::fmod(first + lane, kBundled) / kBundled);
    for (int side = 0; side < n_sides(); ++side) {
      lineages_[side][lane] = particle;
      paths_[side].bundled_weights[problem_->grid->series(node)][lane] =
          sides_[side].law().probability(particle) / (kBundled * mean_law_.probability(particle));
    }
  }
}

void Filter::draw_bundles() {
  const Grid& grid = *problem_->grid;
  for (int node = grid.n_nodes() - 1; node >= 0; --node) {
    if (grid.ends_series(node)) draw_bundle_ends(node);
    if (grid.starts_series(node)) count_kin(kBundled);
    for (int side = 0; side < n_sides(); ++side) {
      sides_[side].bundle(paths_[side], node, lineages_[side]);
    }
  }
}

void Filter::count_kin(int n_draws) {
  const int* first = lineages_[0].data();
  for (int k = 1; k < n_draws; ++k) {
    pairs_ += k;
    kindred_pairs_ += static_cast<double>(std::count(first, first + k, first[k]));
  }
}

// Odd alternatives are fresh, and each even one mirrors the noise before it.
void Filter::draw_alternatives(int number) {
  const Model& model = *problem_->model;
  const int nodes = problem_->grid->n_nodes();
  for (int side = 0; side < n_sides() && sides_[side].level() > 0; ++side) {
    const int level = sides_[side].level();
    Path& own = path(side, number);
    own.alternatives.resize(2 * settings_.noise_pairs - 1, own.noise);
    for (std::size_t i = 0; i < own.alternatives.size(); ++i) {
      const Rows noise = own.alternatives[i].from();
      if (i % 2 == 0) {
        const Lanes& mirrored = i == 0 ? own.noise : own.alternatives[i - 1];
        for (int row = 0; row < model.bridge.noise_rows(level); ++row) {
          model.kernels.combine(-1, mirrored[row], 0, mirrored[row], noise[row], nodes);
        }
      } else if (side == 0) {
        draw_noise(model.bridge, level, nodes, model.kernels, context_->stream(), noise);
      } else {
        coarsen_noise(model.bridge, level, nodes, path(0, number).alternatives[i].from(), noise);
      }
    }
  }
}

double Filter::forward(bool conditional, const Visitor& visit) {
  double log_likelihood = 0;
  for (int node = 0; node < problem_->grid->n_nodes(); ++node) {
    if (!problem_->grid->starts_series(node)) resample(node, conditional);
    draw_inputs(node);
    for (int side = 0; side < n_sides(); ++side) {
      sides_[side].advance(node, innovations_.from(), conditional ? &paths_[side] : nullptr);
    }
    if (!conditional) log_likelihood += sides_[0].log_mean_weight();
    if (visit) visit(node, sides_[0]);
    context_->count(problem_->grid->starts_series(node) ? settings_.particles : steps_per_gap_);
  }
  return log_likelihood;
}

void Filter::couple_laws(int node) {
  if (!settings_.coupled) return;
  if (ordering_state_ < 0) return coupling_.set(sides_[0].law(), sides_[1].law());
  for (int side = 0; side < 2; ++side) {
    ordered_coupling_.set(side, sides_[side].law(), sides_[side].states(node)[ordering_state_]);
  }
}

inline Filter::Indices Filter::draw() {
  Stream& stream = context_->stream();
  if (!settings_.coupled) return {sides_[0].law().quantile(stream.uniform()), 0};
  const auto [fine, coarse] =
      ordering_state_ < 0 ? coupling_.draw(stream) : ordered_coupling_.draw(stream);
  return {fine, coarse};
}

// Ancestors that are traced die out as they are resampled, so that is put off while it can be.
bool Filter::resamples(int node, bool conditional) const {
  if (!problem_->model->bridge.runs_forward()) return true;
  if (!conditional && !settings_.coupled) return sides_[0].is_depleted();
  return std::binary_search(problem_->resampled.begin(), problem_->resampled.end(), node);
}

void Filter::resample(int node, bool conditional) {
  const bool is_due = resamples(node, conditional);
  if (is_due) {
    couple_laws(node - 1);
    draw_ancestors(node, conditional);
  }
  for (Particles& side : sides_) side.inherit(node, is_due);
}

// A guide leaves the weights nearly even. Independent draws, which the paper has, would still kill
// a third of the lineages at each node, so systematic ones are taken unless two sides trace
// their ancestors.
// They leave the smoother invariant (Chopin and Singh, 2015; Karppinen, Singh and Vihola, 2024).
void Filter::draw_ancestors(int node, bool conditional) {
  const int last = settings_.particles - 1;
  int* fine = sides_.front().ancestors(node);
  int* coarse = sides_.back().ancestors(node);
  if (problem_->follows_guide && (!settings_.coupled || settings_.backward)) {
    const double u = context_->stream().uniform();
    for (int side = 0; side < n_sides(); ++side) {
      const Categorical& law = sides_[side].law();
      int* draws = sides_[side].ancestors(node);
      if (settings_.coupled && ordering_state_ >= 0) {
        ordered_coupling_.draw_evenly(side, u, conditional ? last : -1, draws);
      } else {
        law.draw_evenly(conditional ? law.point_in(last, u) : u, draws);
      }
    }
  } else {
    for (int i = 0; i < (conditional ? last : last + 1); ++i) {
      const Indices drawn = draw();
      coarse[i] = drawn[1];
      fine[i] = drawn[0];
    }
  }
  if (conditional) fine[last] = coarse[last] = last;
}

// Both sides get the same innovations and the same Brownian paths.
void Filter::draw_inputs(int node) {
  const Model& model = *problem_->model;
  const int lanes = settings_.particles;
  const bool starts = problem_->grid->starts_series(node);
  if (starts || !model.bridge.runs_forward()) {
    context_->stream().fill(starts ? Distribution::kLogistic : problem_->proposal().innovations,
                            innovations_[0], model.n_states() * padded(lanes));
  }
  if (starts) return;
  draw_noise(model.bridge, settings_.level, lanes, model.kernels, context_->stream(),
             sides_[0].noise(node));
  if (settings_.coupled) {
    coarsen_noise(model.bridge, settings_.level - 1, lanes, sides_[0].noise(node),
                  sides_[1].noise(node));
  }
}

void Filter::backward_by_metropolis(bool conditional) {
  Stream& stream = context_->stream();
  for (int node = problem_->grid->n_nodes() - 1; node >= 0; --node) {
    if (problem_->grid->ends_series(node)) {
      for (Particles& side : sides_) side.weigh_ends(node);
      couple_laws(node);
      for (int k = 0; k < kBackwardPaths; ++k) {
        const Indices drawn = draw();
        for (int side = 0; side < n_sides(); ++side) lineages_[side][k] = drawn[side];
      }
    } else {
      std::array<double, kBundled> uniforms{};
      stream.fill(Distribution::kUniform, uniforms.data(), kBundled);
      for (int side = 0; side < n_sides(); ++side) {
        sides_[side].step_back(node, uniforms.data(), lineages_[side]);
      }
      context_->count(steps_per_gap_ * kBundled / settings_.particles);
    }
    for (int side = 0; side < n_sides(); ++side) {
      sides_[side].copy_all_to(paths_[side], node, lineages_[side]);
    }
    if (problem_->grid->starts_series(node)) count_kin(kBackwardPaths);
    if (conditional && lineages_[0][0] != settings_.particles - 1) ++renewals_[node];
  }
}

void Filter::backward(bool conditional) {
  if (settings_.metropolis) return backward_by_metropolis(conditional);
  Indices chosen{};
  for (int node = problem_->grid->n_nodes() - 1; node >= 0; --node) {
    const bool ends = problem_->grid->ends_series(node);
    for (int side = 0; side < n_sides(); ++side) {
      if (ends) {
        sides_[side].weigh_ends(node);
      } else if (settings_.backward) {
        sides_[side].weigh_backward(node, chosen[side]);
      } else {
        chosen[side] = sides_[side].ancestors(node + 1)[chosen[side]];
      }
    }
    if (ends || settings_.backward) {
      couple_laws(node);
      chosen = draw();
    }
    for (int side = 0; side < n_sides(); ++side) {
      sides_[side].copy_to(paths_[side], node, chosen[side]);
    }
    if (conditional && chosen[0] != settings_.particles - 1) ++renewals_[node];
    if (!ends && settings_.backward) context_->count(steps_per_gap_);
  }
}

}  // namespace sdebridge

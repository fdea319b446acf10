// How particles move. particle_weights.cpp has what they weigh.
#include "filter/particles.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace sdebridge {
namespace {

// The first proposal is evaluated on series, and the guide is kept by node.
Evaluator first_proposal(const Problem& problem) {
  const Grid& grid = *problem.grid;
  const int rows = problem.follows_guide ? problem.guide->layout.rows : 0;
  Lanes guide(rows, grid.n_series());
  Sites sites = grid.starts();
  for (int row = 0; row < rows; ++row) {
    for (int s = 0; s < grid.n_series(); ++s) {
      guide[row][s] = problem.guide->table[row][grid.first_node(s)];
    }
    sites.columns.push_back(guide[row]);
  }
  return {problem.proposal().first, sites, problem.model->kernels};
}

void copy_rows(ConstRows from, Rows to, int rows, int lanes) {
  for (int row = 0; row < rows; ++row) std::copy_n(from[row], lanes, to[row]);
}

}  // namespace

Particles::Particles(const Problem& problem, int level, int count, bool keep_history)
    : problem_(&problem),
      kernels_(&problem.model->kernels),
      level_(level),
      count_(count),
      d_(problem.model->n_states()),
      noise_rows_(problem.model->bridge.noise_rows(level)),
      keep_history_(keep_history),
      propose_first_(first_proposal(problem)),
      propose_next_(problem.proposal().next, problem.guided_gaps(), *kernels_),
      twist_(problem.proposal().twist, problem.guided_gaps(), *kernels_),
      initial_(problem.model->initial, problem.grid->starts(), *kernels_),
      observation_(problem.model->observation, problem.grid->rows(), *kernels_),
      bridge_(problem.model->bridge, *problem.grid, level, count, *kernels_),
      is_reference_(2, count),
      previous_(d_, count),
      spare_states_(d_, count),
      spare_noise_(noise_rows_, count),
      increments_(problem.model->bridge.width, count),
      inherited_(1, count),
      zeros_(d_, count),
      ones_(1, count),
      log_twist_(1, count),
      log_proposal_(1, count),
      scratch_(1, count),
      law_(count) {
  const std::ptrdiff_t slots = keep_history ? problem.grid->n_nodes() : 2;
  states_ = Lanes(slots * d_, count);
  noise_ = Lanes(slots * noise_rows_, count);
  log_weights_ = Lanes(slots, count);
  ancestors_.resize(slots * count);
  is_reference_[1][count - 1] = 1;
  ones_.fill(1);
}

void Particles::set_parameters(const Parameters& parameters) {
  parameters_ = parameters;
  for (Evaluator* evaluator : {&propose_first_, &propose_next_, &initial_, &observation_}) {
    evaluator->set_parameters(parameters);
  }
  bridge_.set_parameters(parameters);
}

void Particles::advance(int node, ConstRows innovations, const Path* reference) {
  if (problem_->grid->starts_series(node)) {
    start_series(node, innovations, reference);
  } else {
    propose(node, innovations, reference);
  }
  weigh_arrivals(node);
}

void Particles::start_series(int node, ConstRows innovations, const Path* reference) {
  const Span series = span(problem_->grid->series(node));
  propose_first_(series, {{}, innovations, is_reference_.from(reference != nullptr ? 1 : 0)},
                 {spare_states_.from(), log_proposal_.from(), log_twist_.from()},
                 reference != nullptr ? reference->states.from(0, node) : ConstRows(zeros_.from()));
  initial_(series, {spare_states_.from(), log_proposal_.from()},
           {states_.from(slot(node) * d_), log_proposal_.from()});
}

void Particles::inherit(int node, bool is_resampled) {
  const ConstRows before = states(node - 1);
  if (!is_resampled) {
    std::iota(ancestors(node), ancestors(node) + count_, 0);
    kernels_->combine(1, log_weights_[slot(node - 1)], -log_mean_weight(), ones_[0], inherited_[0],
                      count_);
    copy_rows(before, previous_.from(), d_, count_);
    return;
  }
  const auto take = [count = count_, from = ancestors(node)](const double* row, double* to) {
    for (int i = 0; i < count; ++i) to[i] = row[from[i]];
  };
  take(log_twist_[0], inherited_[0]);
  kernels_->combine(-1, inherited_[0], 0, ones_[0], inherited_[0], count_);
  for (int state = 0; state < d_; ++state) take(before[state], previous_[state]);
}

void Particles::propose(int node, ConstRows innovations, const Path* reference) {
  const Rows here = states_.from(slot(node) * d_);
  const ProposalKind kind = problem_->proposal().kind;
  if (kind == ProposalKind::kEulerSteps) take_euler_steps(node, innovations);
  if (reference != nullptr) {
    copy_lane(reference->noise.from(0, node), noise(node).from(0, count_ - 1), noise_rows_);
  }
  if (kind == ProposalKind::kEulerSteps) {
    if (reference != nullptr) {
      copy_lane(reference->states.from(0, node), here.from(0, count_ - 1), d_);
    }
  } else if (kind == ProposalKind::kIncrements) {
    const ConstRows drawn = noise(node).from(noise_rows_ - problem_->model->bridge.width);
    propose_next_(span(node), {previous_.from(), drawn},
                  {increments_.from(), log_proposal_.from()});
    bridge_.move(span(node), {previous_.from(), noise(node), increments_.from()}, here);
    twist_(span(node), {here}, {log_twist_.from()});
  } else {
    propose_next_(
        span(node),
        {previous_.from(), innovations, is_reference_.from(reference != nullptr ? 1 : 0)},
        {here, log_proposal_.from(), log_twist_.from()},
        reference != nullptr ? reference->states.from(0, node) : ConstRows(zeros_.from()));
  }
  kernels_->combine(1, log_proposal_[0], 1, inherited_[0], log_proposal_[0], count_);
}

// Each inner point takes the place of the noise that led away from it.
void Particles::take_euler_steps(int node, ConstRows innovations) {
  const int steps = 1 << level_;
  const auto noise_at = [&](int point) {
    return point % steps == 0 ? zeros_.from() : noise(node).from((point - 1) * std::ptrdiff_t{d_});
  };
  const Rows here = states_.from(slot(node) * d_);
  copy_rows(previous_.from(), here, d_, count_);
  for (int step = 0; step < steps; ++step) {
    const std::array<double, 2> scalars{static_cast<double>(step), static_cast<double>(steps)};
    propose_next_(span(node), {here, noise_at(step), noise_at(step + 1), innovations},
                  {spare_states_.from()}, {scalars.data(), 1});
    if (step > 0) copy_rows(here, noise_at(step), d_, count_);
    copy_rows(spare_states_.from(), here, d_, count_);
  }
  log_proposal_.fill(0);
}

void Particles::copy_to(Path& path, int node, int particle) const {
  copy_lane(states(node).from(0, particle), path.states.from(0, node), d_);
  copy_lane(noise_.from(slot(node) * noise_rows_, particle), path.noise.from(0, node), noise_rows_);
}

void Particles::copy_all_to(Path& path, int node, const Lineages& particles) const {
  const auto copy = [&](ConstRows from, int rows, Lanes Path::*part) {
    for (int row = 0; row < rows; ++row) {
      (path.*part)[row][node] = from[row][particles[0]];
      for (int k = 1; k < kBackwardPaths; ++k) {
        (path.companions[k - 1].*part)[row][node] = from[row][particles[k]];
      }
    }
  };
  copy(states(node), d_, &Path::states);
  copy(noise_.from(slot(node) * noise_rows_), noise_rows_, &Path::noise);
}

void Particles::bundle(Path& path, int node, Lineages& particles) {
  gather(states(node), d_, particles, path.bundled_states.from(std::ptrdiff_t{node} * d_));
  gather(noise(node), noise_rows_, particles,
         path.bundled_noise.from(std::ptrdiff_t{node} * noise_rows_));
  for (int& particle : particles) particle = ancestors(node)[particle];
}

}  // namespace sdebridge

// What particles weigh, and which density is to blame when the weights are unusable.
#include <algorithm>
#include <cmath>

#include "filter/particles.h"

namespace sdebridge {

void Particles::weigh_arrivals(int node) {
  weigh(node);
  const auto set_law = [&] {
    kernels_->combine(1, log_weights_[slot(node)], 1, log_twist_[0], scratch_[0], count_);
    largest_log_weight_ = law_.set_log_weights(scratch_[0], *kernels_);
  };
  set_law();
  if (std::isfinite(largest_log_weight_)) return;
  weigh_carefully(node);
  set_law();
  require_weight(node);
}

void Particles::observe(int row, int node) {
  const Rows log_weights = log_weights_.from(slot(node));
  observation_(span(row), {states(node), log_weights}, {log_weights});
}

// Particles that follow the model's own steps have no use for their density.
bool Particles::has_bridge_weight() const {
  const ProposalKind kind = problem_->proposal().kind;
  return kind != ProposalKind::kEulerSteps && kind != ProposalKind::kIncrements;
}

void Particles::weigh(int node) {
  const Grid& grid = *problem_->grid;
  double* log_weights = log_weights_[slot(node)];
  std::copy_n(log_proposal_[0], padded(count_), log_weights);
  if (!grid.starts_series(node) && has_bridge_weight()) {
    bridge_.add_log_weight(span(node), {previous_.from(), noise(node), states(node)}, log_weights);
  }
  for (int row = grid.first_row(node); row < grid.end_row(node); ++row) observe(row, node);
}

// weigh(), one factor at a time. A NaN is excused only on a particle that had no chance anyway.
void Particles::weigh_carefully(int node) {
  const Grid& grid = *problem_->grid;
  double* log_weights = log_weights_[slot(node)];
  std::copy_n(log_proposal_[0], padded(count_), log_weights);
  for (int state = 0; state < d_; ++state) {
    const double farthest = problem_->model->traits.states[state].farthest();
    for (int i = 0; i < count_; ++i) {
      const double distance = std::abs(states(node)[state][i]);
      if (distance > farthest) log_weights[i] = -INFINITY;
      if (std::isnan(distance)) log_weights[i] = NAN;
    }
  }
  if (grid.starts_series(node)) {
    check_weights("initial", grid.first_row(node), log_weights, states(node));
  } else {
    if (has_bridge_weight()) {
      bridge_.add_log_weight_carefully(span(node), {previous_.from(), noise(node), states(node)},
                                       log_weights);
    }
    check_weights("dynamics", grid.first_row(node), log_weights, previous_.from());
  }
  for (int row = grid.first_row(node); row < grid.end_row(node); ++row) {
    std::copy_n(log_weights, count_, scratch_[0]);
    observe(row, node);
    for (int i = 0; i < count_; ++i) {
      if (scratch_[0][i] == -INFINITY) log_weights[i] = -INFINITY;
    }
    check_weights("observation", row, log_weights, states(node));
  }
  for (int i = 0; i < count_; ++i) {
    if (log_weights[i] == -INFINITY) log_twist_[0][i] = 0;
  }
}

void Particles::check_weights(const char* kind, int row, const double* log_weights,
                              ConstRows states) {
  const double* end = log_weights + count_;
  const double* bad = std::find_if(log_weights, end, [](double w) { return std::isnan(w); });
  if (bad == end) {
    if (std::count(log_weights, end, -INFINITY) < count_) return;
    Failure none = failure(kind, row);
    none.is_impossible = true;
    throw none;
  }
  Failure undefined = failure(kind, row);
  for (int state = 0; state < d_; ++state) {
    undefined.states.push_back(
        problem_->model->traits.states[state].natural_value(states[state][bad - log_weights]));
  }
  throw undefined;
}

void Particles::require_weight(int node) {
  if (std::isfinite(largest_log_weight_)) return;
  throw failure("diverged", problem_->grid->first_row(node));
}

Failure Particles::failure(const char* kind, int row) const {
  Failure result(kind, "", row);
  result.parameters = parameters_;
  return result;
}

double Particles::log_mean_weight() const {
  return largest_log_weight_ + std::log(law_.total() / count_);
}

void Particles::weigh_ends(int node) {
  largest_log_weight_ = law_.set_log_weights(log_weights_[slot(node)], *kernels_);
}

void Particles::weigh_backward(int node, int chosen) {
  kernels_->broadcast(states(node + 1).from(0, chosen), d_, spare_states_.from(), count_);
  if (noise_rows_ > 0) {
    kernels_->broadcast(noise(node + 1).from(0, chosen), noise_rows_, spare_noise_.from(), count_);
  }
  const GapValues gap{states(node), spare_noise_.from(), spare_states_.from()};
  std::copy_n(log_weights_[slot(node)], padded(count_), scratch_[0]);
  bridge_.add_log_weight(span(node + 1), gap, scratch_[0]);
  largest_log_weight_ = law_.set_log_weights(scratch_[0], *kernels_);
  if (std::isfinite(largest_log_weight_)) return;

  std::copy_n(log_weights_[slot(node)], padded(count_), scratch_[0]);
  bridge_.add_log_weight_carefully(span(node + 1), gap, scratch_[0]);
  check_weights("dynamics", problem_->grid->first_row(node + 1), scratch_[0], states(node));
  largest_log_weight_ = law_.set_log_weights(scratch_[0], *kernels_);
  require_weight(node + 1);
}

void Particles::step_back(int node, const double* uniforms, Lineages& particles) {
  Lineages candidates;
  for (int k = 0; k < kBackwardPaths; ++k) {
    candidates[k] = ancestors(node + 1)[particles[k]];
    candidates[kBackwardPaths + k] = static_cast<int>(uniforms[k] * count_);
    particles[kBackwardPaths + k] = particles[k];
  }
  gather(states(node), d_, candidates, previous_.from());
  gather(states(node + 1), d_, particles, spare_states_.from());
  gather(noise(node + 1), noise_rows_, particles, spare_noise_.from());
  const Span span = Span::at(node + 1, kBundled);
  const GapValues gap{previous_.from(), spare_noise_.from(), spare_states_.from()};
  double* log_weights = scratch_[0];
  gather(log_weights_.from(slot(node)), 1, candidates, scratch_.from());
  bridge_.add_log_weight(span, gap, log_weights);
  if (std::any_of(log_weights, log_weights + kBundled, [](double w) { return std::isnan(w); })) {
    scratch_.fill(0);
    gather(log_weights_.from(slot(node)), 1, candidates, scratch_.from());
    bridge_.add_log_weight_carefully(span, gap, log_weights);
    check_weights("dynamics", problem_->grid->first_row(node + 1), log_weights, previous_.from());
  }
  // The chances of the rivals. A lane of zero keeps exponentiate() from scaling them.
  for (int k = 0; k < kBackwardPaths; ++k) {
    const double gain = log_weights[kBackwardPaths + k] - log_weights[k];
    log_weights[k] = std::isnan(gain) ? -INFINITY : std::min(gain, 0.0);
  }
  log_weights[kBackwardPaths] = 0;
  kernels_->exponentiate(log_weights, log_weights, kBackwardPaths + 1);
  for (int k = 0; k < kBackwardPaths; ++k) {
    const auto is_accepted = static_cast<int>(uniforms[kBackwardPaths + k] < log_weights[k]);
    particles[k] = candidates[k + is_accepted * kBackwardPaths];
  }
}

}  // namespace sdebridge

#include "filter/path_density.h"

#include <utility>

namespace sdebridge {
namespace {

constexpr int kBlock = Evaluator::kBlock;

Span block_of(int first, int size) { return Span::across(first, std::min(kBlock, size - first)); }

double sum_of(const double* values, int count) {
  return Eigen::Map<const VectorXd>(values, count).sum();
}

}  // namespace

PathDensity::PathDensity(const Problem& problem, int level, Context& context)
    : grid_(problem.grid.get()),
      traits_(&problem.model->traits),
      context_(&context),
      cost_(std::ldexp(grid_->n_nodes(), level)),
      bridge_(problem.model->bridge, *grid_, level, kBlock, problem.model->kernels),
      mix_(problem.model->mix, {}, problem.model->kernels),
      observation_gradient_(problem.model->observation_gradient, grid_->rows(),
                            problem.model->kernels),
      initial_(problem.model->initial, grid_->starts(), problem.model->kernels),
      initial_gradient_(problem.model->initial_gradient, grid_->starts(), problem.model->kernels),
      states_(traits_->n_states(), grid_->n_nodes()),
      previous_(states_),
      at_rows_(traits_->n_states(), grid_->n_rows()),
      at_starts_(traits_->n_states(), grid_->n_series()),
      log_initial_(1, grid_->n_series()),
      spare_(at_starts_),
      by_state_(traits_->n_states(), kBlock),
      by_parameter_(traits_->n_parameters(), kBlock),
      by_gap_(1 + traits_->n_parameters() + 2 * traits_->n_states(), kBlock),
      by_other_noise_(by_gap_),
      mixed_(by_gap_),
      gradient_{0, std::vector<double>(traits_->n_parameters()), states_, states_, states_} {}

void PathDensity::set_parameters(const Parameters& parameters) {
  for (Evaluator* each : {&observation_gradient_, &initial_, &initial_gradient_}) {
    each->set_parameters(parameters);
  }
  bridge_.set_parameters(parameters);
}

void PathDensity::load(const Path& path) {
  const Grid& grid = *grid_;
  context_->count(cost_ * static_cast<double>(1 + path.alternatives.size()));
  states_ = path.states;
  for (int i = 0; i < traits_->n_states(); ++i) {
    for (int s = 0; s < grid.n_series(); ++s) spare_[i][s] = states_[i][grid.first_node(s)];
  }
  log_initial_.fill(0);
  initial_(Span::across(0, grid.n_series()), {spare_.from(), log_initial_.from()},
           {at_starts_.from(), log_initial_.from()});
  for (int i = 0; i < traits_->n_states(); ++i) {
    for (int s = 0; s < grid.n_series(); ++s) states_[i][grid.first_node(s)] = at_starts_[i][s];
    for (int row = 0; row < grid.n_rows(); ++row)
      at_rows_[i][row] = states_[i][grid.node_of_row(row)];
    std::copy_n(states_[i], grid.n_nodes() - 1, previous_[i] + 1);
  }
}

const Gradient& PathDensity::gradient(const Path& path) {
  load(path);
  std::fill(gradient_.parameters.begin(), gradient_.parameters.end(), 0);
  gradient_.observed.fill(0);
  gradient_.log_density = sum_of(log_initial_[0], grid_->n_series());
  add_gap_gradients(path);
  add_observation_gradients();
  add_initial_gradients();
  return gradient_;
}

void PathDensity::add_to_parameters(ConstRows terms, int lanes) {
  for (int j = 0; j < traits_->n_parameters(); ++j) {
    gradient_.parameters[j] += sum_of(terms[j], lanes);
  }
}

void PathDensity::average_over_noises(const Path& path, Span span) {
  const auto differentiate = [&](const Lanes& noise, Lanes& totals) {
    totals.fill(0);
    bridge_.add_gradient(
        span, {previous_.from(0, span.site), noise.from(0, span.site), states_.from(0, span.site)},
        totals.from());
  };
  differentiate(path.noise, by_gap_);
  for (const Lanes& noise : path.alternatives) {
    differentiate(noise, by_other_noise_);
    mix_(Span::across(0, span.lanes), {by_gap_.from(), by_other_noise_.from()}, {mixed_.from()});
    std::swap(by_gap_, mixed_);
  }
}

void PathDensity::add_gap_gradients(const Path& path) {
  const int p = traits_->n_parameters();
  const int d = traits_->n_states();
  for (int first = 0; first < grid_->n_nodes(); first += kBlock) {
    const Span span = block_of(first, grid_->n_nodes());
    average_over_noises(path, span);
    for (int lane = 0; lane < span.lanes; ++lane) {
      if (!grid_->starts_series(first + lane)) continue;
      for (int row = 0; row <= p + 2 * d; ++row) by_gap_[row][lane] = 0;
    }
    gradient_.log_density += sum_of(by_gap_[0], span.lanes);
    add_to_parameters(by_gap_.from(1), span.lanes);
    for (int i = 0; i < d; ++i) {
      std::copy_n(by_gap_[1 + p + i], span.lanes, gradient_.left[i] + first);
      std::copy_n(by_gap_[1 + p + d + i], span.lanes, gradient_.right[i] + first);
    }
  }
}

void PathDensity::add_observation_gradients() {
  for (int first = 0; first < grid_->n_rows(); first += kBlock) {
    const Span span = block_of(first, grid_->n_rows());
    observation_gradient_(span, {at_rows_.from(0, first)},
                          {by_gap_.from(), by_parameter_.from(), by_state_.from()});
    gradient_.log_density += sum_of(by_gap_[0], span.lanes);
    add_to_parameters(by_parameter_.from(), span.lanes);
    for (int i = 0; i < traits_->n_states(); ++i) {
      for (int lane = 0; lane < span.lanes; ++lane) {
        gradient_.observed[i][grid_->node_of_row(first + lane)] += by_state_[i][lane];
      }
    }
  }
}

void PathDensity::add_initial_gradients() {
  for (int i = 0; i < traits_->n_states(); ++i) {
    if (!traits_->starts_fixed[i]) continue;
    for (int s = 0; s < grid_->n_series(); ++s) {
      const int node = grid_->first_node(s);
      spare_[i][s] = std::exchange(gradient_.observed[i][node], 0);
      if (!grid_->ends_series(node)) spare_[i][s] += std::exchange(gradient_.left[i][node + 1], 0);
    }
  }
  for (int first = 0; first < grid_->n_series(); first += kBlock) {
    const Span span = block_of(first, grid_->n_series());
    initial_gradient_(span, {at_starts_.from(0, first), spare_.from(0, first)},
                      {by_parameter_.from(), by_state_.from()});
    add_to_parameters(by_parameter_.from(), span.lanes);
    for (int i = 0; i < traits_->n_states(); ++i) {
      for (int lane = 0; lane < span.lanes; ++lane) {
        gradient_.right[i][grid_->first_node(first + lane)] = by_state_[i][lane];
      }
    }
  }
}

}  // namespace sdebridge

#include "gaussian/smoother.h"

#include <algorithm>
#include <cmath>

#include "model/linear_flow.h"

namespace sdebridge {
namespace {

using Eigen::Index;

int count_passes(const Recursions& recursions, const Traits& traits) {
  if (recursions.is_exact) return 1;
  return traits.linear_dynamics ? 2 : 3;
}

// As many lanes as keep the tables near this size.
int choose_capacity(const Recursions& recursions, const Grid& grid, const Traits& traits) {
  constexpr double kValues = 8e6;
  const int p = traits.n_parameters();
  const int stencil = p * p + p + 2;  // The points of a Hessian by differences.
  const double rows =
      1.0 * grid.n_nodes() * (recursions.flow_rows + 3 * recursions.message_rows()) +
      1.0 * grid.n_rows() * recursions.factor_rows;
  return padded(static_cast<int>(
      std::clamp(kValues / rows, 1.0, 1.0 * std::min(stencil, Evaluator::kBlock))));
}

}  // namespace

Smoother::Smoother(const Recursions& recursions, const Traits& traits,
                   std::shared_ptr<const Grid> grid, const Kernels& kernels, Poll poll)
    : recursions_(&recursions),
      traits_(&traits),
      grid_(std::move(grid)),
      poll_(std::move(poll)),
      passes_(count_passes(recursions, traits)),
      capacity_(choose_capacity(recursions, *grid_, traits)),
      start_(recursions.start, grid_->starts(), kernels),
      transition_(recursions.transition, grid_->gaps(), kernels),
      doubling_(recursions.doubling, {}, kernels),
      predict_(recursions.predict, {}, kernels),
      combine_(recursions.combine, {}, kernels),
      observe_(recursions.observe, grid_->rows(), kernels),
      open_kernel_(recursions.open_kernel, {}, kernels),
      close_kernel_(recursions.close_kernel, {}, kernels),
      first_draw_(recursions.first_draw, {}, kernels),
      next_draw_(recursions.next_draw, {}, kernels),
      flows_(Index{grid_->n_nodes()} * recursions.flow_rows, capacity_),
      filtered_(Index{grid_->n_nodes()} * recursions.law_rows(), capacity_),
      smoothed_(filtered_),
      messages_(Index{grid_->n_nodes()} * recursions.message_rows(), capacity_),
      factors_(Index{grid_->n_rows()} * recursions.factor_rows, capacity_),
      terms_(grid_->n_nodes(), capacity_),
      nonlinearity_(terms_),
      parameters_(traits.n_parameters(), capacity_),
      nothing_(recursions.message_rows(), capacity_),
      term_(1, capacity_) {
  scratch_.fill(Lanes(recursions.kernel_rows, capacity_));
}

void Smoother::copy(ConstRows from, Rows to, int rows) const {
  std::copy_n(from[0], rows * from.stride, to[0]);
}

void Smoother::in_blocks(const MatrixXd& points, const std::function<void(int)>& then) {
  for (int first = 0; first < points.cols(); first += capacity_) {
    lanes_ = std::min<int>(capacity_, static_cast<int>(points.cols()) - first);
    for (int j = 0; j < points.rows(); ++j) {
      for (int lane = 0; lane < padded(lanes_); ++lane) {
        parameters_[j][lane] = points(j, first + std::min(lane, lanes_ - 1));
      }
    }
    for (Evaluator* evaluator : {&start_, &transition_, &observe_}) {
      evaluator->set_parameters(parameters_.from(), lanes_);
    }
    doublings_ = 0;
    for (int pass = 0; pass < passes_; ++pass) {
      if (pass > 0) backward(Horizon::kAllData, nullptr);
      forward(pass == 0);
    }
    then(first);
    poll_();
  }
}

void Smoother::forward(bool is_first) {
  for (int node = 0; node < grid_->n_nodes(); ++node) {
    const bool starts = grid_->starts_series(node);
    if (starts) {
      start_(span(grid_->series(node)), {is_first ? nothing_.from() : message(node)},
             {flow(node), terms_.from(node)});
    } else {
      if (is_first || !traits_->linear_dynamics) cross_gap(node, is_first);
      std::fill_n(terms_[node], lanes_, 0);
    }
    predict_(span(0), {starts ? nothing_.from() : filtered(node - 1), flow(node)},
             {filtered(node)});
    if (grid_->first_row(node) < grid_->end_row(node)) observe(node, is_first);
  }
}

void Smoother::cross_gap(int node, bool is_first) {
  constexpr int kMostDoublings = 60;
  const Rows left = is_first ? filtered(node - 1) : smoothed(node - 1);
  const Rows right = is_first ? left : smoothed(node);
  // The last gap's doublings usually serve again.
  for (int tried = -1; tried != doublings_;) {
    tried = doublings_;
    const double share = std::ldexp(1, -tried);
    transition_(span(node), {left, right}, {flow(node), term_.from(), nonlinearity_.from(node)},
                {&share, 1});
    double size = 0;
    for (int lane = 0; lane < lanes_; ++lane) size = std::fmax(size, term_[0][lane]);
    if (size * share > kShortFlow || (tried > 0 && size * share < kShortFlow / 4)) {
      const double needed = std::ceil(std::log2(size / kShortFlow));
      doublings_ = static_cast<int>(std::clamp<double>(needed, 0, kMostDoublings));
    }
  }
  for (int doubling = 0; doubling < doublings_; ++doubling) {
    doubling_(span(0), {flow(node)}, {scratch_[0].from()});
    copy(scratch_[0].from(), flow(node), recursions_->flow_rows);
  }
}

void Smoother::observe(int node, bool is_first) {
  const int rows = recursions_->law_rows();
  auto& [cavity, next_cavity, next_filtered] = scratch_;
  if (is_first) {
    copy(filtered(node), cavity.from(), rows);
  } else {
    combine_(span(0), {filtered(node), message(node)}, {cavity.from()});
  }
  for (int row = grid_->first_row(node); row < grid_->end_row(node); ++row) {
    observe_(span(row), {filtered(node), cavity.from(), is_first ? filtered(node) : smoothed(node)},
             {next_filtered.from(), next_cavity.from(), factors(row), term_.from()});
    copy(next_filtered.from(), filtered(node), rows);
    std::swap(cavity, next_cavity);
    for (int lane = 0; lane < lanes_; ++lane) terms_[node][lane] += term_[0][lane];
  }
}

void Smoother::backward(Horizon horizon, Lanes* draws) {
  Lanes& kernel = scratch_[0];
  Lanes& next_kernel = scratch_[1];
  const int message_rows = recursions_->message_rows();
  for (int node = grid_->n_nodes() - 1; node >= 0; --node) {
    const bool starts = grid_->starts_series(node);
    const bool has_rows = grid_->first_row(node) < grid_->end_row(node);
    const bool looks_on = !grid_->ends_series(node) && (horizon == Horizon::kAllData || !has_rows);
    copy(looks_on ? kernel.from() : nothing_.from(), message(node), message_rows);
    combine_(span(0), {filtered(node), message(node)}, {smoothed(node)});
    open_kernel_(span(0), {flow(node), message(node), filtered(starts ? node : node - 1)},
                 {kernel.from()});
    for (int row = grid_->first_row(node); row < grid_->end_row(node); ++row) {
      close_kernel_(span(0), {kernel.from(), factors(row)}, {next_kernel.from()});
      std::swap(kernel, next_kernel);
    }
    if (draws == nullptr) continue;
    (starts ? first_draw_ : next_draw_)(span(0), {kernel.from()},
                                        {draws->from(Index{node} * layout().centre)});
  }
}

VectorXd Smoother::log_likelihoods(const MatrixXd& points, double caution) {
  VectorXd values = VectorXd::Zero(points.cols());
  in_blocks(points, [&](int first) {
    for (int node = 0; node < grid_->n_nodes(); ++node) {
      for (int lane = 0; lane < lanes_; ++lane) {
        values[first + lane] += terms_[node][lane];
        if (caution > 0) values[first + lane] -= caution * nonlinearity_[node][lane];
      }
    }
  });
  return values;
}

MatrixXd Smoother::log_likelihood_terms(const MatrixXd& points) {
  MatrixXd terms(grid_->n_nodes(), points.cols());
  in_blocks(points, [&](int first) {
    for (int node = 0; node < grid_->n_nodes(); ++node) {
      for (int lane = 0; lane < lanes_; ++lane) terms(node, first + lane) = terms_[node][lane];
    }
  });
  return terms;
}

Lanes Smoother::means(const VectorXd& parameters) {
  Lanes means(recursions_->n_states, grid_->n_nodes());
  in_blocks(parameters, [&](int /*first*/) {
    backward(Horizon::kAllData, nullptr);
    for (int node = 0; node < grid_->n_nodes(); ++node) {
      for (int i = 0; i < recursions_->n_states; ++i) means[i][node] = smoothed(node)[i][0];
    }
  });
  return means;
}

void Smoother::guides(const MatrixXd& points, Horizon horizon,
                      const std::function<void(int, const Lanes&)>& take) {
  const int drawn = layout().centre;
  Lanes draws(Index{grid_->n_nodes()} * drawn, capacity_);
  Lanes table(layout().rows, grid_->n_nodes());
  in_blocks(points, [&](int first) {
    backward(horizon, &draws);
    for (int lane = 0; lane < lanes_; ++lane) {
      for (int node = 0; node < grid_->n_nodes(); ++node) {
        for (int row = 0; row < layout().rows; ++row) {
          table[row][node] = row < drawn ? draws[Index{node} * drawn + row][lane]
                                         : message(node)[row - drawn][lane];
        }
      }
      take(first + lane, table);
    }
  });
}

// A parameter may be in any units, so its step and its error are found in turn.
VectorXd Smoother::conditional_errors(const VectorXd& parameters) {
  constexpr int kMostRounds = 8;
  // In units of the error. A long step passes over the roughness that kinks leave.
  const double step = traits_->has_kinks ? 0.4 : 0.03;
  constexpr double kLargestJump = 1e3;  // Of the error, in one round.
  const Index p = parameters.size();
  VectorXd errors(p);
  for (Index j = 0; j < p; ++j) {
    const bool is_relative = traits_->parameters[j].is_bounded() || parameters[j] == 0;
    errors[j] = 0.1 * (is_relative ? 1 : std::abs(parameters[j]));
  }
  for (int round = 0; round < kMostRounds; ++round) {
    MatrixXd points = parameters.replicate(1, 2 * p + 1);
    points.leftCols(p).diagonal() += step * errors;
    points.middleCols(p, p).diagonal() -= step * errors;
    const VectorXd values = log_likelihoods(points);
    if (!std::isfinite(values[2 * p])) break;
    bool is_settled = true;
    for (Index j = 0; j < p; ++j) {
      const double fall = std::abs(2 * values[2 * p] - values[j] - values[p + j]);
      const double jump = std::isfinite(fall) ? step / std::sqrt(fall) : 0;
      double error = errors[j] * std::clamp(jump, 1 / kLargestJump, kLargestJump);
      if (traits_->parameters[j].is_bounded()) error = std::min(error, 1.0);
      is_settled = is_settled && std::abs(std::log10(error / errors[j])) <= 1;
      errors[j] = error;
    }
    if (is_settled) break;
  }
  return errors;
}

}  // namespace sdebridge

#include "estimate/replay.h"

#include <algorithm>
#include <cmath>

namespace sdebridge {
namespace {

using Eigen::Index;

// The rows of one node, of those that a table has for each.
template <typename Table>
auto of_node(Table& table, int node, int rows, int lane = 0) {
  return table.from(Index{node} * rows, lane);
}

}  // namespace

Bundle::Bundle(const Problem& problem, int level, int lanes)
    : lanes(lanes), noise_rows(problem.model->bridge.noise_rows(level)) {
  const Index nodes = problem.grid->n_nodes();
  const Bridge& bridge = problem.model->bridge;
  innovations = Lanes(nodes * problem.guide->layout.width, lanes);
  noise = Lanes(nodes * noise_rows, lanes);
  drawn = Lanes(bridge.runs_forward() ? nodes * bridge.width : 0, lanes);
  states = Lanes(nodes * problem.model->n_states(), lanes);
  log_weights = Lanes(problem.grid->n_series(), lanes);
}

void Bundle::set(int lane, const Problem& problem, const Path& path, int number) {
  const Guide& guide = *problem.guide;
  const Bridge& bridge = problem.model->bridge;
  const int d = guide.layout.n_states;
  for (int node = 0; node < problem.grid->n_nodes(); ++node) {
    const ConstRows within = path.draw_noise(number, node, noise_rows);
    const Rows found = of_node(innovations, node, guide.layout.width, lane);
    copy_lane(within, of_node(noise, node, noise_rows, lane), noise_rows);
    if (bridge.runs_forward() && !problem.grid->starts_series(node)) {
      copy_lane(within.from(noise_rows - bridge.width), found, bridge.width);
    } else {
      guide.standardise(node, d, path.draw(number, std::max(node - 1, 0), d),
                        path.draw(number, node, d), found);
    }
  }
}

Replay::Replay(const Problem& problem, int level)
    : model_(problem.model),
      grid_(problem.grid),
      layout_(problem.guide->layout),
      d_(model_->n_states()),
      p_(model_->n_parameters()),
      steps_(model_->bridge, *grid_, level, Evaluator::kBlock, model_->kernels),
      initial_(model_->initial, grid_->starts(), model_->kernels),
      initial_gradient_(model_->initial_gradient, grid_->starts(), model_->kernels),
      observation_(model_->observation, grid_->rows(), model_->kernels),
      observation_gradient_(model_->observation_gradient, grid_->rows(), model_->kernels),
      ones_(1, Evaluator::kBlock),
      totals_(1 + p_ + d_ + layout_.width, Evaluator::kBlock),
      terms_(totals_),
      adjoint_(d_, Evaluator::kBlock) {
  ones_.fill(1);
}

void Replay::set_parameters(const Parameters& parameters) {
  for (Evaluator* each : {&initial_, &initial_gradient_, &observation_, &observation_gradient_}) {
    each->set_parameters(parameters);
  }
  steps_.set_parameters(parameters);
}

int Replay::count(int node) const {
  return model_->bridge.runs_forward() && !grid_->starts_series(node) ? model_->bridge.width : d_;
}

void Replay::add(double scale, const double* row, double* total, int lanes) const {
  if (scale != 0) model_->kernels.combine(scale, row, 1, total, total, lanes);
}

void Replay::draw(const double* rows, int node, const Bundle& bundle, Rows drawn,
                  double* log_weights) {
  const int lanes = bundle.lanes;
  const ConstRows innovations = of_node(bundle.innovations, node, layout_.width);
  double determinant = 1;
  for (int i = 0; i < count(node); ++i) {
    const double* root = rows + layout_.root + i * layout_.width;
    model_->kernels.combine(rows[layout_.intercept + i], ones_[0], root[i], innovations[i],
                            drawn[i], lanes);
    for (int j = 0; j < i; ++j) add(root[j], innovations[j], drawn[i], lanes);
    for (int j = 0; j < d_ && !grid_->starts_series(node); ++j) {
      add(rows[layout_.slope + i * d_ + j], of_node(bundle.states, node - 1, d_)[j], drawn[i],
          lanes);
    }
    if (root[i] != 0) determinant *= root[i];
  }
  add(std::log(determinant), ones_[0], log_weights, lanes);
}

void Replay::forward(const Table& guide, Bundle& bundle) {
  const Bridge& bridge = model_->bridge;
  const int lanes = bundle.lanes;
  bundle.log_weights.fill(0);
  for (int node = 0; node < grid_->n_nodes(); ++node) {
    const Rows log_weights = bundle.log_weights.from(grid_->series(node));
    const Rows states = of_node(bundle.states, node, d_);
    const ConstRows noise = of_node(bundle.noise, node, bundle.noise_rows);
    if (grid_->starts_series(node)) {
      draw(guide.at(node), node, bundle, terms_.from(), log_weights[0]);
      initial_(Span::at(grid_->series(node), lanes), {terms_.from(), log_weights},
               {states, log_weights});
    } else if (const Rows before = of_node(bundle.states, node - 1, d_); bridge.runs_forward()) {
      const Rows increments = of_node(bundle.drawn, node, bridge.width);
      draw(guide.at(node), node, bundle, increments, log_weights[0]);
      for (int i = 0; i < bridge.width; ++i) {
        for (int k = 0; k < lanes; ++k)
          log_weights[0][k] -= 0.5 * increments[i][k] * increments[i][k];
      }
      steps_.move(Span::at(node, lanes), {before, noise, increments}, states);
    } else {
      draw(guide.at(node), node, bundle, states, log_weights[0]);
      // An effect has to stay the same to its last digit.
      std::copy_n(before[0], bridge.n_effects * before.stride, states[0]);
      steps_.add_log_weight(Span::at(node, lanes), {before, noise, states}, log_weights[0]);
    }
    for (int row = grid_->first_row(node); row < grid_->end_row(node); ++row) {
      observation_(Span::at(row, lanes), {states, log_weights}, {log_weights});
    }
  }
}

// It also adds to adjoint_ what passes to the states before.
void Replay::draw_back(const double* rows, int node, const Bundle& bundle, const double* weights,
                       ConstRows adjoint, double* row_adjoints) {
  const auto dot = [&](const double* x, const double* y) {
    return model_->kernels.weighted_dot(weights, x, y, bundle.lanes);
  };
  const ConstRows innovations = of_node(bundle.innovations, node, layout_.width);
  const double total = dot(ones_[0], ones_[0]);
  for (int i = 0; i < count(node); ++i) {
    const int root = layout_.root + i * layout_.width;
    row_adjoints[layout_.intercept + i] += dot(adjoint[i], ones_[0]);
    for (int j = 0; j <= i; ++j) row_adjoints[root + j] += dot(adjoint[i], innovations[j]);
    if (rows[root + i] != 0) row_adjoints[root + i] += total / rows[root + i];
    for (int j = 0; j < d_ && !grid_->starts_series(node); ++j) {
      const int slope = layout_.slope + i * d_ + j;
      row_adjoints[slope] += dot(adjoint[i], of_node(bundle.states, node - 1, d_)[j]);
      add(rows[slope], adjoint[i], adjoint_[j], bundle.lanes);
    }
  }
}

void Replay::reverse(const Table& guide, const Bundle& bundle, const Lanes& weights,
                     VectorXd& gradient, double* guide_adjoints) {
  const Bridge& bridge = model_->bridge;
  const int lanes = bundle.lanes;
  const auto add_rows = [&](ConstRows from, Rows to, int rows) {
    for (int row = 0; row < rows; ++row) add(1, from[row], to[row], lanes);
  };
  const Rows by_left = totals_.from(1 + p_);
  const Rows by_drawn = by_left.from(d_);
  for (int node = grid_->n_nodes() - 1; node >= 0; --node) {
    const int series = grid_->series(node);
    const ConstRows states = of_node(bundle.states, node, d_);
    if (grid_->ends_series(node)) {
      totals_.fill(0);
      adjoint_.fill(0);
    }
    for (int row = grid_->first_row(node); row < grid_->end_row(node); ++row) {
      observation_gradient_(Span::at(row, lanes), {states},
                            {terms_.from(), terms_.from(1), terms_.from(1 + p_)});
      add_rows(terms_.from(1), totals_.from(1), p_);
      add_rows(terms_.from(1 + p_), adjoint_.from(), d_);
    }
    std::fill_n(by_left[0], (d_ + layout_.width) * totals_.stride(), 0);
    if (grid_->starts_series(node)) {
      // A fixed start passes its adjoint to the parameters, and a random one to the guide.
      initial_gradient_(Span::at(series, lanes), {states, adjoint_.from()},
                        {terms_.from(1), by_drawn});
      add_rows(terms_.from(1), totals_.from(1), p_);
      for (int i = 0; i < d_; ++i) {
        if (!model_->traits.starts_fixed[i]) add(1, adjoint_[i], by_drawn[i], lanes);
      }
      for (int j = 0; j < p_; ++j) {
        gradient[j] +=
            model_->kernels.weighted_dot(weights[series], totals_[1 + j], ones_[0], lanes);
      }
    } else {
      const ConstRows right =
          bridge.runs_forward() ? of_node(bundle.drawn, node, bridge.width) : states;
      steps_.add_gradient(Span::at(node, lanes),
                          {of_node(bundle.states, node - 1, d_),
                           of_node(bundle.noise, node, bundle.noise_rows), right},
                          totals_.from(), adjoint_.from());
      for (int i = 0; i < count(node); ++i) {
        add(bridge.runs_forward() ? -1 : 1, bridge.runs_forward() ? right[i] : adjoint_[i],
            by_drawn[i], lanes);
      }
      std::copy_n(by_left[0], d_ * totals_.stride(), adjoint_[0]);
    }
    draw_back(guide.at(node), node, bundle, weights[series], by_drawn,
              guide_adjoints + Index{node} * layout_.centre);
  }
}

}  // namespace sdebridge

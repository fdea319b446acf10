#include "estimate/pace.h"

#include <algorithm>
#include <numeric>

#include "model/failure.h"
#include "numeric/symmetric.h"

namespace sdebridge {
namespace {

// The longest piece of a gap, in units of 1 / rate.
constexpr double kLongestPiece = 1.5;
// A bridge follows a straight line. A drift that changes along it adds this variance, at most, to
// the log-weight of a piece.
constexpr double kMostBend = 0.15;

double quantile(std::vector<double> values, double share, double fallback) {
  if (values.empty()) return fallback;
  const auto at =
      values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

// The model at one end of every gap.
struct End {
  End(const Problem& problem, const VectorXd& parameters, const Lanes& states, double share)
      : rate(1, problem.grid->n_nodes()),
        damping(rate),
        spreads(states),
        pivots(states),
        pulls(states) {
    const Model& model = *problem.model;
    const Span all = Span::across(0, problem.grid->n_nodes());
    Evaluator pace(model.pace, problem.grid->gaps(), model.kernels);
    pace.set_parameters(as_parameters(parameters));
    pace(all, {states.from()}, {rate.from(), spreads.from(), pivots.from()});
    Lanes shares(rate);
    shares.fill(share);
    Evaluator pull(model.pull, problem.grid->gaps(), model.kernels);
    pull.set_parameters(as_parameters(parameters));
    pull(all, {states.from(), shares.from()}, {pulls.from(), damping.from()});
  }

  Lanes rate;
  Lanes damping;
  Lanes spreads;
  Lanes pivots;
  Lanes pulls;
};

double state_step(const Problem& problem, const VectorXd& parameters, const End& end, int state) {
  const Grid& grid = *problem.grid;
  std::vector<double> usable;
  for (int node = 0; node < grid.n_nodes(); ++node) {
    const double spread = end.spreads[state][node];
    if (spread > 0 && std::isfinite(spread)) usable.push_back(spread);
    const bool is_singular = std::isfinite(spread) && !(end.pivots[state][node] > 1e-7 * spread);
    if (!is_singular || grid.starts_series(node)) continue;
    Failure failure("singular", "", grid.first_row(node));
    failure.state = state;
    failure.parameters = as_parameters(parameters);
    throw failure;
  }
  const double typical = quantile(usable, 0.5, 1) * std::sqrt(grid.typical_gap());
  const bool is_log = problem.model->traits.states[state].is_logarithmic();
  // A kink's curvature shows only in a difference that is wide enough to span it.
  const double share = problem.model->traits.has_kinks ? 0.3 : 0.01;
  return share * (is_log ? std::min(typical, 1.0) : typical);
}

// For each node: the logarithms of the rate and of each noise variance, which a change of clock
// moves alike, then each drift in units that it leaves alone.
MatrixXd clock_readings(const Problem& problem, const VectorXd& parameters, const Lanes& states) {
  const int d = problem.model->n_states();
  const End end(problem, parameters, states, 0.5);
  MatrixXd readings(1 + 2 * d, problem.grid->n_nodes());
  for (int node = 0; node < readings.cols(); ++node) {
    readings(0, node) = std::log(end.rate[0][node]);
    for (int i = 0; i < d; ++i) {
      readings(1 + i, node) = 2 * std::log(end.spreads[i][node]);
      readings(1 + d + i, node) = end.pulls[i][node] / std::sqrt(end.rate[0][node]);
    }
  }
  return readings;
}

}  // namespace

Pace measure_pace(const Problem& problem, const VectorXd& parameters, const Lanes& states,
                  int most_pieces) {
  const Grid& grid = *problem.grid;
  const int d = problem.model->n_states();
  Lanes previous(d, grid.n_nodes());
  for (int i = 0; i < d; ++i) std::copy_n(states[i], grid.n_nodes() - 1, previous[i] + 1);
  // Just inside the gap, since a drift may jump at its ends.
  constexpr double kInside = 1e-3;
  const End left(problem, parameters, previous, kInside);
  const End right(problem, parameters, states, 1 - kInside);

  constexpr double kTiny = 1e-100;  // Zero is kept for the rows that have no gap.
  std::vector<double> lengths(grid.n_rows());
  std::vector<double> wanted(grid.n_rows());
  for (int node = 0; node < grid.n_nodes(); ++node) {
    const double length = grid.gap(node) * (left.rate[0][node] + right.rate[0][node]) / 2;
    double bend = 0;
    for (int i = 0; i < d; ++i) {
      bend += std::pow(right.pulls[i][node] - left.pulls[i][node], 2) * grid.gap(node) / 12;
    }
    if (grid.starts_series(node) || !(length >= 0 && bend >= 0)) continue;
    const double damping = (left.damping[0][node] + right.damping[0][node]) / 2;
    lengths[grid.first_row(node)] += grid.gap(node) * (damping > kTiny ? damping : kTiny);
    wanted[grid.first_row(node)] += std::max(length / kLongestPiece, std::cbrt(bend / kMostBend));
  }

  lengths.erase(std::remove(lengths.begin(), lengths.end(), 0.0), lengths.end());
  Pace pace{{}, VectorXd(d), quantile(lengths, 0.5, 0), quantile(lengths, 0.05, 0)};
  // Past this many nodes, finer levels are the cheaper way to follow a path.
  const double most_nodes = 2048 + 16.0 * grid.n_rows();
  for (double& pieces : wanted) pieces = std::min<double>(pieces, most_pieces);
  const double share = std::min(1.0, most_nodes / std::reduce(wanted.begin(), wanted.end()));
  for (const double pieces : wanted) {
    pace.pieces.push_back(static_cast<int>(std::max(std::ceil(share * pieces), 1.0)));
  }
  for (int i = 0; i < d; ++i) pace.state_steps[i] = state_step(problem, parameters, right, i);
  return pace;
}

// Gauss-Newton steps towards a target that recedes by at most a factor of two at a time.
std::optional<VectorXd> slow_down(const Problem& problem, VectorXd parameters, const Lanes& states,
                                  double factor) {
  constexpr int kSettlingSteps = 3;
  const int stages = static_cast<int>(std::ceil(std::log2(std::clamp(factor, 2.0, 1e15))));
  MatrixXd target = clock_readings(problem, parameters, states);
  const auto miss = [&](const VectorXd& at) -> VectorXd {
    const MatrixXd difference = clock_readings(problem, at, states) - target;
    return Eigen::Map<const VectorXd>(difference.data(), difference.size());
  };
  MatrixXd slopes(target.size(), parameters.size());
  for (int step = 0; step < stages + kSettlingSteps; ++step) {
    if (step < stages)
      target.topRows(1 + problem.model->n_states()).array() -= std::log(factor) / stages;
    const VectorXd here = miss(parameters);
    VectorXd units = (parameters.array() == 0).select(1.0, parameters.cwiseAbs());
    for (Eigen::Index j = 0; j < parameters.size(); ++j) {
      constexpr double kStep = 1e-6;
      if (problem.model->traits.parameters[j].is_bounded()) units[j] = 1;
      slopes.col(j) =
          (miss(parameters + kStep * units[j] * VectorXd::Unit(units.size(), j)) - here) / kStep;
    }
    MatrixXd normal = slopes.transpose().lazyProduct(slopes);
    normal.diagonal().array() += 1e-4;
    const MatrixXd root = root_of_inverse(normal);
    const VectorXd force = slopes.transpose().lazyProduct(here);
    const VectorXd white = root.transpose().lazyProduct(force);
    parameters -= root.lazyProduct(white).cwiseProduct(units);
  }
  constexpr double kCloseEnough = 0.05;
  if (!(miss(parameters).array().abs() < kCloseEnough).all()) return {};
  return parameters;
}

}  // namespace sdebridge

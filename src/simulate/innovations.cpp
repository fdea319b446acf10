#include "simulate/innovations.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/calculus.h"
#include "model/failure.h"
#include "model/linear_flow.h"

namespace sdebridge {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// Some functions that are linear in the states, with a covariance, at each of some sites.
class LinearMaps {
 public:
  LinearMaps(const Equations& equations, const Exprs& x, const Exprs& values,
             const ExprMatrix& covariance, const Sites& sites, const Parameters& parameters,
             const Kernels& kernels)
      : size_(static_cast<int>(values.size())), d_(static_cast<int>(x.size())) {
    Exprs entries;
    for (int i = 0; i < size_; ++i) {
      entries = join({entries, gradient(values[i], x), {values[i]}, covariance[i]});
    }
    const Function function = equations.function({x}, {entries});
    const Lanes origin(d_, sites.size);
    table_ = Lanes(static_cast<int>(entries.size()), sites.size);
    Evaluator evaluator(function, sites, kernels);
    evaluator.set_parameters(parameters);
    evaluator(Span::across(0, sites.size), {origin.from()}, {table_.from()});
  }

  struct Map {
    MatrixXd slope;
    VectorXd shift;
    MatrixXd covariance;
  };

  Map at(int site) const {
    MatrixXd all(d_ + 1 + size_, size_);
    for (Eigen::Index i = 0; i < all.size(); ++i) all(i) = table_[i][site];
    return {all.topRows(d_).transpose(), all.row(d_).transpose(), all.bottomRows(size_)};
  }

 private:
  int size_;
  int d_;
  Lanes table_;
};
using Map = LinearMaps::Map;

// One after the other. A law is a map whose slope does not matter.
Map then(const Map& first, const Map& second) {
  return {second.slope * first.slope, second.slope * first.shift + second.shift,
          second.slope * first.covariance * second.slope.transpose() + second.covariance};
}

// By Taylor's series over a short time, and then by doubling.
Map transition(const Map& rates, double time) {
  constexpr int kTerms = 10;
  const double size = rates.slope.norm() * time / kShortFlow;
  const int doublings = std::isfinite(size) && size > 1 ? std::ilogb(size) + 1 : 0;
  const double step = std::ldexp(time, -doublings);
  Map term{step * rates.slope, step * rates.shift, step * rates.covariance};
  Map flow = term;
  flow.slope.diagonal().array() += 1;
  for (int order = 2; order <= kTerms; ++order) {
    const MatrixXd factor = step / order * rates.slope;
    const MatrixXd spread = factor * term.covariance;
    term = {factor * term.slope, factor * term.shift, spread + spread.transpose()};
    flow = {flow.slope + term.slope, flow.shift + term.shift, flow.covariance + term.covariance};
  }
  for (int round = 0; round < doublings; ++round) flow = then(flow, flow);
  return flow;
}

// From each state's regression on those before it.
Map initial_law(const Map& regressions) {
  const Eigen::Index d = regressions.shift.size();
  MatrixXd total = MatrixXd::Identity(d, d);
  for (Eigen::Index i = 0; i < d; ++i) total.row(i) += (regressions.slope.row(i) * total).eval();
  return then(regressions, {total, VectorXd::Zero(d), MatrixXd::Zero(d, d)});
}

// Conditions on a zero for error j, and gives its score. Joseph's form survives a vague start.
double absorb(Map& law, const Map& errors, int j) {
  const VectorXd direction = errors.slope.row(j).transpose();
  const double variance = direction.dot(law.covariance * direction) + errors.covariance(j, j);
  const double innovation = -errors.shift[j] - direction.dot(law.shift);
  if (!(variance > 0)) return NAN;
  const VectorXd gain = law.covariance * direction / variance;
  MatrixXd kept = -gain * direction.transpose();
  kept.diagonal().array() += 1;
  law.shift += gain * innovation;
  law.covariance =
      kept * law.covariance * kept.transpose() + errors.covariance(j, j) * gain * gain.transpose();
  return innovation / std::sqrt(variance);
}

}  // namespace

MatrixXd standardised_innovations(Equations& equations, const Grid& grid,
                                  const Parameters& parameters, const std::vector<double>& lots,
                                  const Kernels& kernels) {
  const Traits& traits = equations.traits();
  require(traits.is_linear() && static_cast<int>(lots.size()) == grid.n_rows(),
          "it has no exact innovations");
  const Exprs x = equations.lanes(traits.n_states());
  const auto tabulate = [&](const Exprs& values, const ExprMatrix& covariance, const Sites& sites) {
    return LinearMaps(equations, x, values, covariance, sites, parameters, kernels);
  };

  Exprs centres;
  Exprs start_variances;
  for (int i = 0; i < traits.n_states(); ++i) {
    const auto [centre, spread] = equations.initial_extent(x, i);
    centres.push_back(centre);
    start_variances.push_back(square(spread));
  }
  // What each reading is expected to be less what it is, on the scale where it is normal.
  Exprs errors;
  Exprs variances;
  for (const Reading& reading : equations.readings(x)) {
    const auto found = location(reading.family, reading.value, reading.arguments);
    require(found && found->shape == Location::Shape::kNormal, "a reading is not normal");
    errors.push_back(found->link.working(reading.arguments[found->argument]) - found->estimate);
    variances.push_back(found->variance);
  }
  const int n_responses = static_cast<int>(errors.size() + traits.exact_readings.size());
  const int first_column = static_cast<int>(grid.rows().columns.size()) - 2 - n_responses;
  for (const auto [state, column] : traits.exact_readings) {
    errors.insert(errors.begin() + (column - first_column),
                  x[state] - traits.states[state].working(equations.column(column)));
    variances.insert(variances.begin() + (column - first_column), 0);
  }
  const Dynamics dynamics = equations.dynamics(x, equations.time());
  const LinearMaps starts = tabulate(centres, diagonal(start_variances), grid.starts());
  const LinearMaps jumps =
      tabulate(equations.jump(x).state, diagonal(Exprs(x.size())), grid.gaps());
  const LinearMaps rates =
      tabulate(dynamics.drift, dynamics.noise * transpose(dynamics.noise), grid.gaps());
  const LinearMaps readings = tabulate(errors, diagonal(variances), grid.rows());

  MatrixXd scores = MatrixXd::Constant(grid.n_rows(), n_responses, NAN);
  Map law;
  for (int node = 0; node < grid.n_nodes(); ++node) {
    law = grid.starts_series(node)
              ? initial_law(starts.at(grid.series(node)))
              : then(then(law, jumps.at(node)), transition(rates.at(node), grid.gap(node)));
    std::vector<int> rows(grid.end_row(node) - grid.first_row(node));
    std::iota(rows.begin(), rows.end(), grid.first_row(node));
    std::stable_sort(rows.begin(), rows.end(), [&](int a, int b) { return lots[a] < lots[b]; });
    for (const int row : rows) {
      const Map row_errors = readings.at(row);
      for (int j = 0; j < n_responses; ++j) {
        if (!std::isnan(grid.value(row, first_column + j))) {
          scores(row, j) = absorb(law, row_errors, j);
        }
      }
    }
  }
  return scores;
}

}  // namespace sdebridge

#include "model/ito.h"

#include <algorithm>
#include <iterator>
#include <optional>
#include <set>

#include "model/calculus.h"
#include "model/evaluator.h"
#include "numeric/stream.h"

namespace sdebridge {
namespace {

// expr / factor, if every term has the factor within `depth` operations.
std::optional<Expr> cancel(Expr expr, Expr factor, int depth) {
  if (expr.same_as(factor)) return 1;
  if (expr.is(0.0)) return 0;
  const bool is_sum = expr.is(Op::kAdd) || expr.is(Op::kSubtract);
  const bool is_product = expr.is(Op::kMultiply);
  if (depth == 0 || !(is_sum || is_product || expr.is(Op::kDivide) || expr.is(Op::kNegate))) {
    return {};
  }
  const std::optional<Expr> first = cancel(expr[0], factor, depth - 1);
  if (first && !is_sum) return apply(expr.node()->op, *first, expr[1]);
  if (!is_product && !first) return {};
  const std::optional<Expr> second = cancel(expr[1], factor, depth - 1);
  if (!second) return {};
  return apply(expr.node()->op, first.value_or(expr[0]), *second);
}

// The time over which something that grows as time^power, at this size, comes to matter.
Expr rate_from(Expr squared_size, double power) { return pow(squared_size, 0.5 / power); }

}  // namespace

Expr divide_by_slope(Expr expr, const Coordinate& coordinate, Expr working) {
  constexpr int kDepth = 12;
  for (const Expr factor : coordinate.slope_factors(working)) {
    const std::optional<Expr> cancelled = cancel(expr, factor, kDepth);
    expr = cancelled ? *cancelled : expr / factor;
  }
  return expr;
}

Expr ito_drift(Expr drift, const Exprs& noise, const Coordinate& coordinate, Expr working) {
  return divide_by_slope(drift, coordinate, working) -
         0.5 * dot(noise, noise) * coordinate.bend(working);
}

bool is_constant_in(const Exprs& exprs, const Exprs& state,
                    const std::vector<Coordinate>& coordinates, const Kernels& kernels) {
  const std::vector<const Node*> varying = dependents(exprs, state);
  if (varying.empty()) return true;
  // Every term free of the state is tried at values of its own, with two sets of states.
  Exprs inputs = state;
  std::set<const Node*> seen(varying.begin(), varying.end());
  for (const Node* node : varying) {
    if (Expr(node).is(Op::kSelect)) return false;
    for (const Expr argument : node->arguments) {
      if (!argument.is_number() && seen.insert(argument.node()).second) inputs.push_back(argument);
    }
  }
  Exprs tried;
  std::copy_if(exprs.begin(), exprs.end(), std::back_inserter(tried),
               [&](Expr expr) { return !dependents({expr}, state).empty(); });
  const int n_inputs = static_cast<int>(inputs.size());
  const Exprs lanes = state[0].node()->graph->inputs(n_inputs, kWithLane);
  const Function function = compile({{}, {}, {}, {lanes}, {substitute(tried, inputs, lanes)}});

  constexpr int kTrials = 32;
  Stream stream(kernels, 0, 0);
  Lanes points(n_inputs, 2 * kTrials);
  for (int i = 0; i < n_inputs; ++i) {
    const bool is_state = i < static_cast<int>(state.size());
    for (int trial = 0; trial < 2 * kTrials; ++trial) {
      const double u = 2 * stream.uniform() - 1;
      if (!is_state) {
        points[i][trial] = trial < kTrials ? u : points[i][trial - kTrials];
      } else if (coordinates[i].square_root) {
        points[i][trial] = std::exp(2 + 6 * u);
      } else {
        // As far out as rounding allows: a bound other than zero costs digits.
        const bool is_exact = coordinates[i].lower == 0 && !coordinates[i].has_upper();
        points[i][trial] = (is_exact ? 25 : 8) * u;
      }
    }
  }
  Lanes values(static_cast<int>(tried.size()), 2 * kTrials);
  Evaluator(function, {}, kernels)(Span::at(0, 2 * kTrials), {points.from()}, {values.from()});

  for (int i = 0; i < static_cast<int>(tried.size()); ++i) {
    int agreed = 0;
    for (int trial = 0; trial < kTrials; ++trial) {
      const double a = values[i][trial];
      const double b = values[i][trial + kTrials];
      if (std::isnan(a) && std::isnan(b)) continue;
      if (!(std::abs(a - b) <= 1e-9 * std::abs(a))) return false;
      ++agreed;
    }
    if (agreed < kTrials / 8) return false;
  }
  return true;
}

Expr rate_of_change(const Dynamics& dynamics, const Exprs& state, Expr time) {
  const auto& [drift, root, jacobian] = dynamics;
  Expr squared_slope = 0;
  Expr noise_change = 0;
  Expr squared_bend = 0;
  Exprs acceleration = jacobian * drift;
  Exprs jerk;
  for (std::size_t i = 0; i < state.size(); ++i) {
    for (std::size_t j = 0; j < state.size(); ++j) {
      squared_slope += abs(jacobian[i][j] * jacobian[j][i]);
    }
    const Expr variance = dot(root[i], root[i]);
    const Exprs log_sd_slope = gradient(0.5 * log(variance), state);
    const Exprs log_sd_noise = transpose(root) * log_sd_slope;
    noise_change += dot(log_sd_noise, log_sd_noise) + abs(derivative(0.5 * log(variance), time));
    squared_bend += variance * square(derivative(jacobian[i][i], state[i]));
    const Expr forcing = derivative(drift[i], time);
    acceleration[i] += forcing;
    jerk.push_back(derivative(forcing, time));
  }
  acceleration = solve_lower(root, acceleration);
  jerk = solve_lower(root, jerk);
  // A bridge's log-weight has a variance of only a twelfth of acceleration^2 gap^3.
  constexpr double kCurvatureWeight = 0.2;
  const Expr curving = rate_from(kCurvatureWeight * dot(acceleration, acceleration), 1.5);
  const Expr turning = rate_from(kCurvatureWeight * dot(jerk, jerk), 2.5);
  return max(max(sqrt(squared_slope), noise_change),
             max(rate_from(squared_bend, 1.5), max(curving, turning)));
}

}  // namespace sdebridge

#include "model/stationary.h"

#include <cmath>

namespace sdebridge {
namespace {

// Enough for a slowest rate that is 1e-12 of the slope's norm.
constexpr int kDoublings = 45;
// What a stable equation may still remember of its start by then.
constexpr double kForgotten = 1e-8;

Expr norm(const ExprMatrix& a) { return sqrt(dot(flatten(a), flatten(a))); }

// Gauss-Jordan elimination. A matrix near the identity needs no pivoting.
ExprMatrix inverse(ExprMatrix a) {
  ExprMatrix result = identity(a.size());
  for (std::size_t j = 0; j < a.size(); ++j) {
    const Expr scale = 1 / a[j][j];
    a[j] = scale * a[j];
    result[j] = scale * result[j];
    for (std::size_t i = 0; i < a.size(); ++i) {
      if (i == j) continue;
      result[i] = result[i] - a[i][j] * result[j];
      a[i] = a[i] - a[i][j] * a[j];
    }
  }
  return result;
}

// Smith's iteration. A step of the trapezoidal rule, of any length, has the invariant law of the
// equation itself, and is stable exactly when that is. So the step is doubled until it forgets.
LinearFlow endless_flow(const LinearEquation& equation) {
  const ExprMatrix one = identity(equation.slope.size());
  const Expr step = 1 / norm(equation.slope);
  const ExprMatrix implicit = inverse(one + (-0.5 * step) * equation.slope);
  // The transition less the identity, beside which a slow rate would lose its digits.
  ExprMatrix change = step * (implicit * equation.slope);
  LinearFlow flow{one + change, step * (implicit * equation.intercept),
                  step * (implicit * equation.diffusion * transpose(implicit))};
  for (int round = 0; round < kDoublings; ++round) {
    flow = doubled(flow);
    change = 2 * change + change * change;
    flow.transition = one + change;
  }
  return flow;
}

}  // namespace

std::vector<Extent> stationary_laws(const LinearEquation& equation, const Exprs& state) {
  const LinearFlow flow = endless_flow(equation);
  const Expr one_if_stable = select(less(norm(flow.transition), kForgotten), 1, NAN);
  const auto [lower, variances] = factor_semidefinite(flow.covariance);
  std::vector<Extent> laws;
  Exprs innovations(state.size());
  for (std::size_t i = 0; i < state.size(); ++i) {
    const Expr mean = one_if_stable * flow.shift[i] + dot(lower[i], innovations);
    innovations[i] = state[i] - mean;
    laws.push_back({mean, one_if_stable * sqrt(variances[i])});
  }
  return laws;
}

}  // namespace sdebridge

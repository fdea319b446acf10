#include "model/linear_flow.h"

namespace sdebridge {
namespace {

// (exp(x) - 1) / x.
Expr mean_growth(Expr x) {
  return select(less(abs(x), 1e-5), 1 + x * (0.5 + x / 6), apply(Op::kExpm1, x) / x);
}

LinearFlow diagonal_flow(const LinearEquation& equation, Expr time) {
  const ExprMatrix& slope = equation.slope;
  LinearFlow flow{identity(slope.size()), equation.intercept, equation.diffusion,
                  equation.other_intercepts};
  for (std::size_t i = 0; i < slope.size(); ++i) {
    flow.transition[i][i] = exp(slope[i][i] * time);
    const Expr exposure = time * mean_growth(slope[i][i] * time);
    flow.shift[i] *= exposure;
    for (Exprs& response : flow.responses) response[i] *= exposure;
    for (std::size_t j = 0; j < slope.size(); ++j) {
      flow.covariance[i][j] *= time * mean_growth((slope[i][i] + slope[j][j]) * time);
    }
  }
  return flow;
}

ExprMatrix times_each(const ExprMatrix& a, ExprMatrix vectors) {
  for (Exprs& vector : vectors) vector = a * vector;
  return vectors;
}

}  // namespace

// The largest row sum of the slope, in units of the states that a few power iterations balance.
Expr flow_size(const ExprMatrix& slope, Expr time) {
  if (is_diagonal(slope)) return 0;
  ExprMatrix sizes = time * slope;
  for (Exprs& row : sizes) {
    for (Expr& entry : row) entry = abs(entry);
  }
  Exprs units(slope.size(), 1);
  for (std::size_t round = 0; round < slope.size(); ++round) units = units + sizes * units;
  Expr size = 0;
  for (std::size_t i = 0; i < slope.size(); ++i) size = max(size, dot(sizes[i], units) / units[i]);
  return size;
}

LinearFlow short_flow(const LinearEquation& equation, Expr time) {
  if (is_diagonal(equation.slope)) return diagonal_flow(equation, time);
  constexpr int kTaylorTerms = 8;
  LinearFlow term{time * equation.slope, time * equation.intercept, time * equation.diffusion,
                  time * equation.other_intercepts};
  LinearFlow flow = term;
  flow.transition = identity(term.shift.size()) + term.transition;
  for (int order = 2; order <= kTaylorTerms; ++order) {
    const ExprMatrix step = (time / order) * equation.slope;
    const ExprMatrix spread = step * term.covariance;
    term = {step * term.transition, step * term.shift, spread + transpose(spread),
            times_each(step, term.responses)};
    flow = {flow.transition + term.transition, flow.shift + term.shift,
            flow.covariance + term.covariance, flow.responses + term.responses};
  }
  return flow;
}

LinearFlow doubled(const LinearFlow& flow) {
  const auto& [transition, shift, covariance, responses] = flow;
  return {transition * transition, shift + transition * shift,
          symmetric(lower_triangle(covariance + transition * covariance * transpose(transition))),
          responses + times_each(transition, responses)};
}

LinearFlow linear_flow(const LinearEquation& equation, Expr time) {
  const double longest = long_flow(static_cast<int>(equation.slope.size()));
  const int parts = is_diagonal(equation.slope) ? 1 : static_cast<int>(longest / kShortFlow);
  LinearFlow flow = short_flow(equation, time / parts);
  for (int covered = 1; covered < parts; covered *= 2) flow = doubled(flow);
  return flow;
}

}  // namespace sdebridge

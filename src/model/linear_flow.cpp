#include "model/linear_flow.h"

namespace sdebridge {
namespace {

// (exp(x) - 1) / x.
Expr mean_growth(Expr x) {
  return select(less(abs(x), 1e-5), 1 + x * (0.5 + x / 6), apply(Op::kExpm1, x) / x);
}

LinearFlow diagonal_flow(const ExprMatrix& slope, const Exprs& intercept,
                         const ExprMatrix& diffusion, Expr time) {
  LinearFlow flow{identity(slope.size()), intercept, diffusion};
  for (std::size_t i = 0; i < slope.size(); ++i) {
    flow.transition[i][i] = exp(slope[i][i] * time);
    flow.shift[i] *= time * mean_growth(slope[i][i] * time);
    for (std::size_t j = 0; j < slope.size(); ++j) {
      flow.covariance[i][j] *= time * mean_growth((slope[i][i] + slope[j][j]) * time);
    }
  }
  return flow;
}

}  // namespace

// A Taylor series over a short time, then doublings. Ten digits while slope * time is below 2.
LinearFlow linear_flow(const ExprMatrix& slope, const Exprs& intercept, const ExprMatrix& diffusion,
                       Expr time) {
  if (is_lower_triangular(slope) && is_lower_triangular(transpose(slope))) {
    return diagonal_flow(slope, intercept, diffusion, time);
  }
  constexpr int kTerms = 6;
  constexpr int kDoublings = 6;
  const Expr instant = time / (1 << kDoublings);
  LinearFlow term{instant * slope, instant * intercept, instant * diffusion};
  LinearFlow flow{identity(slope.size()) + term.transition, term.shift, term.covariance};
  for (int order = 2; order <= kTerms; ++order) {
    const ExprMatrix step = (instant / order) * slope;
    const ExprMatrix spread = step * term.covariance;
    term = {step * term.transition, step * term.shift, spread + transpose(spread)};
    flow = {flow.transition + term.transition, flow.shift + term.shift,
            flow.covariance + term.covariance};
  }
  for (int doubling = 0; doubling < kDoublings; ++doubling) {
    const auto& [transition, shift, covariance] = flow;
    flow = {transition * transition, shift + transition * shift,
            covariance + transition * covariance * transpose(transition)};
  }
  return flow;
}

}  // namespace sdebridge

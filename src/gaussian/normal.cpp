#include "gaussian/normal.h"

#include "model/calculus.h"

namespace sdebridge {
namespace {

// A factor as seen from a law.
struct Innovation {
  Innovation(const Normal& law, const Factor& factor)
      : covariance(law.covariance * factor.direction),
        variance(max(dot(factor.direction, covariance), 0)),
        miss(dot(factor.direction, law.mean) - factor.centre),
        shrinkage(1 / (1 + factor.precision * variance)),
        pull(shrinkage * (factor.slope - factor.precision * miss)),
        stiffness(shrinkage * factor.precision) {}

  Exprs covariance;  // Of each state with e.
  Expr variance;
  Expr miss;
  Expr shrinkage;  // Of that variance.
  Expr pull;
  Expr stiffness;
};

Normal updated(const Normal& law, const Factor& factor, const Innovation& innovation) {
  const Exprs gain = innovation.stiffness * innovation.covariance;
  const ExprMatrix covariance = symmetric(lower_triangle(law.covariance) -
                                          lower_triangle(outer(gain, innovation.covariance)));
  // Joseph's form restores the digits that cancel when the factor is far sharper than the law.
  const Exprs rounding =
      innovation.shrinkage * innovation.covariance - covariance * factor.direction;
  return {law.mean + innovation.pull * innovation.covariance,
          symmetric(lower_triangle(covariance + outer(rounding, gain)))};
}

}  // namespace

Expr absorb(Normal& law, const Factor& factor) {
  const Innovation innovation(law, factor);
  law = updated(law, factor, innovation);
  const Expr miss = innovation.miss;
  const Expr exponent = factor.slope * (miss + 0.5 * factor.slope * innovation.variance) -
                        0.5 * factor.precision * square(miss);
  return innovation.shrinkage * exponent + 0.5 * log(innovation.shrinkage);
}

void absorb(Kernel& kernel, const Factor& factor) {
  const Innovation innovation(kernel.law, factor);
  const Exprs gain = innovation.stiffness * innovation.covariance;
  const Exprs reach = transpose(kernel.slope) * factor.direction;
  kernel.message.pull = kernel.message.pull + innovation.pull * reach;
  kernel.message.stiffness = kernel.message.stiffness + outer(innovation.stiffness * reach, reach);
  kernel.slope = kernel.slope + outer(-1 * gain, reach);
  kernel.law = updated(kernel.law, factor, innovation);
}

std::vector<Factor> factors_of(const Message& message) {
  const auto [lower, pivots] = factor_semidefinite(message.stiffness);
  const Exprs slopes = solve_lower(lower, message.pull);
  std::vector<Factor> factors;
  for (const Exprs& direction : transpose(lower)) {
    const std::size_t i = factors.size();
    factors.push_back({direction, dot(direction, message.centre), slopes[i], pivots[i]});
  }
  return factors;
}

Exprs averaged(const Exprs& expressions, const Exprs& x, const ExprMatrix& covariance) {
  // A Taylor series cannot see a kink. So each is first replaced by its regression on its argument,
  // for a law whose mean is held apart from `x`.
  const Exprs mean = x[0].node()->graph->inputs(static_cast<int>(x.size()), kWithLane);
  const auto positive_part = [&](Expr u) {
    constexpr double kLogisticScale = 0.5755;  // It gives a normal law's mean positive part.
    const Exprs slopes = substitute(gradient(u, x), x, mean);
    const Expr centre = substitute({u}, x, mean)[0];
    const Expr scale = kLogisticScale * sqrt(max(dot(slopes, covariance * slopes), 1e-60));
    return plogis(centre / scale) * (u - centre) - scale * apply(Op::kLogLogistic, -centre / scale);
  };
  Exprs means = substitute(expressions, x, x, [&](Op op, Expr a, Expr b, Expr c) {
    if (op == Op::kAbs) return positive_part(a) + positive_part(-a);
    if (op == Op::kMax) return b + positive_part(a - b);
    return op == Op::kMin ? b - positive_part(b - a) : apply(op, a, b, c);
  });
  for (Expr& each : means) {
    const Exprs slopes = gradient(each, x);
    for (std::size_t i = 0; i < x.size(); ++i) {
      each += 0.5 * dot(covariance[i], gradient(slopes[i], x));
    }
  }
  return substitute(means, mean, x);
}

}  // namespace sdebridge

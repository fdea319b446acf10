#include "gaussian/normal.h"

#include <algorithm>
#include <cmath>

#include "model/calculus.h"

namespace sdebridge {
namespace {

constexpr double kSoftplusScale = 0.5755;  // It gives a normal law's mean positive part.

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

Expr log_mean(const Factor& factor, const Innovation& innovation) {
  const Expr miss = innovation.miss;
  const Expr exponent = factor.slope * (miss + 0.5 * factor.slope * innovation.variance) -
                        0.5 * factor.precision * square(miss);
  return innovation.shrinkage * exponent + 0.5 * log(innovation.shrinkage);
}

}  // namespace

Expr absorb(Normal& law, const Factor& factor) {
  const Innovation innovation(law, factor);
  law = updated(law, factor, innovation);
  return log_mean(factor, innovation);
}

Expr absorb(Kernel& kernel, const Factor& factor) {
  const Innovation innovation(kernel.law, factor);
  const Exprs gain = innovation.stiffness * innovation.covariance;
  const Exprs reach = transpose(kernel.slope) * factor.direction;
  kernel.message.pull = kernel.message.pull + innovation.pull * reach;
  kernel.message.stiffness = symmetric(
      lower_triangle(kernel.message.stiffness + outer(innovation.stiffness * reach, reach)));
  kernel.slope = kernel.slope + outer(-1 * gain, reach);
  kernel.law = updated(kernel.law, factor, innovation);
  return log_mean(factor, innovation);
}

std::vector<Factor> factors_of(const Message& message) {
  const auto [lower, pivots] = factor_semidefinite(message.stiffness);
  const Exprs slopes = solve_lower(lower, message.pull);
  std::vector<Factor> factors;
  for (const Exprs& direction : transpose(lower)) {
    const std::size_t i = factors.size();
    factors.push_back({direction, 0, slopes[i], pivots[i]});
  }
  return factors;
}

Exprs averaged(const Exprs& expressions, const Exprs& x, const Normal& law, const Exprs& curved) {
  std::vector<std::size_t> varied;
  for (std::size_t i = 0; i < x.size(); ++i) {
    if (depends_on(curved, {x[i]})) varied.push_back(i);
  }
  const Exprs at_mean = substitute(expressions, x, law.mean);
  ExprMatrix covariance;
  for (const std::size_t i : varied) {
    covariance.emplace_back();
    for (const std::size_t j : varied) covariance.back().push_back(law.covariance[i][j]);
  }
  const ExprMatrix root = root_of_semidefinite(covariance);
  // Three matches a normal's fourth moment, and any fewer than the states gives a negative weight.
  const double reach = std::max(3.0, static_cast<double>(varied.size()));
  Exprs excess(expressions.size());
  for (std::size_t j = 0; j < varied.size(); ++j) {
    for (const double side : {-std::sqrt(reach), std::sqrt(reach)}) {
      Exprs point = law.mean;
      for (std::size_t i = j; i < varied.size(); ++i) point[varied[i]] += side * root[i][j];
      excess = excess + (substitute(expressions, x, point) - at_mean);
    }
  }
  return at_mean + (0.5 / reach) * excess;
}

Exprs without_kinks(const Exprs& expressions, const Exprs& x, const Normal& law) {
  const auto positive_part = [&](Expr u) {
    const Exprs slopes = substitute(gradient(u, x), x, law.mean);
    const Expr centre = substitute({u}, x, law.mean)[0];
    const Expr scale = kSoftplusScale * sqrt(max(dot(slopes, law.covariance * slopes), 1e-60));
    return plogis(centre / scale) * (u - centre) - scale * apply(Op::kLogLogistic, -centre / scale);
  };
  return substitute(expressions, x, x, [&](Op op, Expr a, Expr b, Expr c) {
    if (op == Op::kAbs) return positive_part(a) + positive_part(-a);
    if (op == Op::kMax) return b + positive_part(a - b);
    return op == Op::kMin ? b - positive_part(b - a) : apply(op, a, b, c);
  });
}

Expr mean_above(const Normal& law, std::size_t i, double floor) {
  if (!std::isfinite(floor)) return law.mean[i];
  const Expr scale = kSoftplusScale * sqrt(max(law.covariance[i][i], 0) + 1e-60);
  return law.mean[i] - scale * apply(Op::kLogLogistic, (law.mean[i] - floor) / scale);
}

Exprs held_inside(Exprs x, const Normal& law, const Traits& traits) {
  constexpr double kMargin = 0.25;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double floor = traits.floors[i];
    if (!std::isfinite(floor)) continue;
    const Expr past = min(law.mean[i] - floor, 0);
    const Expr margin = kMargin * sqrt(max(law.covariance[i][i], 0) + square(past) + 1e-30);
    // A smooth maximum of the two.
    x[i] -= 0.5 * margin * apply(Op::kLogLogistic, 2 * ((x[i] - floor) / margin - 1));
  }
  return x;
}

}  // namespace sdebridge

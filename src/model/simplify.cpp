// apply(): the rules that keep expressions short and move work out of the lanes.
#include <cmath>
#include <functional>
#include <optional>

#include "model/expression.h"

namespace sdebridge {
namespace {

using Rewrite = std::optional<Expr>;

bool in_lanes(Expr a) { return (a.varies() & kWithLane) != 0; }

// A product of something that is computed outside the lanes and something that is not.
bool is_scaled(Expr a) { return a.is(Op::kMultiply) && !in_lanes(a[0]) && in_lanes(a[1]); }

// The kernels are the one definition of what an operation means.
double fold(Op op, double a, double b, double c) {
  std::array<double, 4> values{0, a, b, c};
  const std::array<int, 4> slots{0, 1, 2, 3};
  const Run run{op, arity(op), 1};
  baseline_kernels().run_single({&run, &run + 1, slots.data()}, values.data());
  return values[0];
}

Rewrite rewrite_sum(Expr a, Expr b) {
  if (a.is(0.0)) return b;
  if (b.is(Op::kNegate)) return a - b[0];
  if (a.is(Op::kNegate)) return b - a[0];
  return {};
}

Rewrite rewrite_difference(Expr a, Expr b) {
  if (b.is(0.0)) return a;
  if (a.is(0.0)) return -b;
  if (a.same_as(b)) return 0;
  if (a.is(1.0) && b.is(Op::kLogistic)) return plogis(-b[0]);
  if (b.is(Op::kNegate)) return a + b[0];
  return {};
}

Rewrite rewrite_product(Expr a, Expr b) {
  if (a.is(0.0)) return 0;
  if (a.is(1.0)) return b;
  if (a.is(-1.0)) return -b;
  if (in_lanes(a) && a.is(Op::kNegate)) return -(a[0] * b);
  if (in_lanes(b) && b.is(Op::kNegate)) return -(a * b[0]);
  if (!in_lanes(a) && is_scaled(b)) return (a * b[0]) * b[1];
  return {};
}

Rewrite rewrite_quotient(Expr a, Expr b) {
  if (a.is(0.0) || b.is(1.0)) return a;
  if (in_lanes(a) && !in_lanes(b)) return a * (1 / b);
  if (in_lanes(a) && a.is(Op::kNegate)) return -(a[0] / b);
  return {};
}

Rewrite rewrite_log(Expr a) {
  if (a.is(Op::kExp)) return a[0];
  if (a.is(Op::kLogistic)) return apply(Op::kLogLogistic, a[0]);
  const bool is_odds = a.is(Op::kDivide) && a[0].is(Op::kLogistic) && a[1].same_as(1 - a[0]);
  if (is_odds) return a[0][0];
  const bool is_product = a.is(Op::kMultiply);
  if (!is_product && !a.is(Op::kDivide)) return {};
  if (!a[0].is(Op::kExp) && !a[1].is(Op::kExp)) return {};
  return is_product ? log(a[0]) + log(a[1]) : log(a[0]) - log(a[1]);
}

// The square of a positive factor comes out from under a root, where it can cancel.
Rewrite rewrite_root(Expr a) {
  if (a.is(Op::kMultiply) && a[0].same_as(a[1])) return abs(a[0]);
  std::function<std::pair<Expr, Expr>(Expr)> split = [&](Expr x) -> std::pair<Expr, Expr> {
    if (x.is(Op::kMultiply) && x[0].same_as(x[1]) && x[0].is_positive()) return {x[0], 1};
    if (!x.is(Op::kMultiply) || x[0].same_as(x[1])) return {1, x};
    const auto [first, second] = std::pair(split(x[0]), split(x[1]));
    return {first.first * second.first, first.second * second.second};
  };
  const auto [outside, inside] = split(a);
  return outside.is(1.0) ? Rewrite() : sqrt(inside) * outside;
}

Rewrite rewrite_power(Expr a, Expr b) {
  constexpr double kLargestUnrolled = 64;
  if (b.is(0.0)) return 1;
  if (b.is(0.5)) return sqrt(a);
  if (b.is_number() && std::abs(b.value()) <= kLargestUnrolled &&
      b.value() == std::floor(b.value())) {
    if (b.value() < 0) return 1 / pow(a, -b.value());
    const double half = std::floor(b.value() / 2);
    return square(pow(a, half)) * (b.value() > 2 * half ? a : 1);
  }
  if (a.is_positive()) return exp(b * log(a));
  return {};
}

Rewrite rewrite(Op op, Expr a, Expr b, Expr c) {
  switch (op) {
    case Op::kAdd:
      return rewrite_sum(a, b);
    case Op::kSubtract:
      return rewrite_difference(a, b);
    case Op::kMultiply:
      return rewrite_product(a, b);
    case Op::kDivide:
      return rewrite_quotient(a, b);
    case Op::kLog:
      return rewrite_log(a);
    case Op::kPower:
      return rewrite_power(a, b);
    case Op::kNegate:
      if (a.is(Op::kNegate)) return a[0];
      return is_scaled(a) ? Rewrite(-a[0] * a[1]) : Rewrite();
    case Op::kSqrt:
      return rewrite_root(a);
    case Op::kAbs:
      return a.is_positive() ? Rewrite(a) : Rewrite();
    case Op::kSelect:
      if (a.is_positive() || (b.is(0.0) && c.is(0.0))) return b;
      return a.is(0.0) ? Rewrite(c) : Rewrite();
    default:
      return {};
  }
}

}  // namespace

Expr apply(Op op, Expr a, Expr b, Expr c) {
  const Node* node = !a.is_number() ? a.node() : (!b.is_number() ? b.node() : c.node());
  if (node == nullptr) return fold(op, a.value(), b.value(), c.value());
  // One order for both spellings of a sum or product: the slower-changing argument first.
  if ((op == Op::kAdd || op == Op::kMultiply) &&
      std::pair(b.varies(), b.key()) < std::pair(a.varies(), a.key())) {
    std::swap(a, b);
  }
  if (const Rewrite shorter = rewrite(op, a, b, c)) return *shorter;
  return node->graph->intern(op, {a, b, c});
}

}  // namespace sdebridge

#include "model/ito.h"

#include <algorithm>
#include <limits>
#include <map>
#include <optional>

#include "model/calculus.h"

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

// (p, q) for a multiple of (x - lower)^p (upper - x)^q.
using Powers = std::pair<double, double>;
using KnownPowers = std::map<const Node*, std::optional<Powers>>;

std::optional<Powers> powers_of(Expr expr, const KnownPowers& known) {
  const auto found = known.find(expr.node());
  return found == known.end() ? Powers{0, 0} : found->second;
}

bool is_distance(Expr expr, Expr x, double bound) {
  if (expr.is(Op::kAdd)) return expr[0].is(-bound) && expr[1].same_as(x);
  if (!expr.is(Op::kSubtract)) return expr.same_as(x) && bound == 0;
  return (expr[0].same_as(x) && expr[1].is(bound)) || (expr[1].same_as(x) && expr[0].is(bound));
}

std::optional<Powers> find_powers(Expr expr, Expr x, const Coordinate& coordinate,
                                  const KnownPowers& known) {
  if (is_distance(expr, x, coordinate.lower)) return Powers{1, 0};
  if (is_distance(expr, x, coordinate.upper)) return Powers{0, 1};
  const std::optional<Powers> a = powers_of(expr[0], known);
  const std::optional<Powers> b = powers_of(expr[1], known);
  if (expr.node()->is_input || !a || !b) return {};
  const auto combine = [&](double times_a, double times_b) {
    return Powers{times_a * a->first + times_b * b->first,
                  times_a * a->second + times_b * b->second};
  };
  if (expr.is(Op::kMultiply)) return combine(1, 1);
  if (expr.is(Op::kDivide)) return combine(1, -1);
  if (expr.is(Op::kSqrt)) return combine(0.5, 0);
  if (expr.is(Op::kPower) && expr[1].is_number()) return combine(expr[1].value(), 0);
  if (expr.is(Op::kNegate) || expr.is(Op::kAbs)) return a;
  if ((expr.is(Op::kAdd) || expr.is(Op::kSubtract)) && a == b) return a;
  const bool has_free_test = expr.is(Op::kSelect) && known.count(expr[0].node()) == 0;
  return has_free_test && b == powers_of(expr[2], known) ? b : std::nullopt;
}

// The power of the distance to the bound as which an expression vanishes there, or NaN.
double lowest_power(Expr expr, Expr x, double bound) {
  if (!depends_on({expr}, {x})) return 0;
  if (is_distance(expr, x, bound)) return 1;
  if (expr.same_as(x)) return 0;
  const auto of = [&](int argument) { return lowest_power(expr[argument], x, bound); };
  if (expr.is(Op::kMultiply)) return of(0) + of(1);
  if (expr.is(Op::kDivide)) return of(0) - of(1);
  if (expr.is(Op::kSqrt)) return of(0) / 2;
  if (expr.is(Op::kPower) && expr[1].is_number()) return of(0) * expr[1].value();
  if (expr.is(Op::kNegate) || expr.is(Op::kAbs)) return of(0);
  return expr.is(Op::kAdd) || expr.is(Op::kSubtract) ? std::min(of(0), of(1)) : NAN;
}

// The time over which something that grows as time^power, at this size, comes to matter.
Expr rate_from(Expr squared_size, double power) { return pow(squared_size, 0.5 / power); }

Expr or_zero(Expr x) { return select(apply(Op::kIsPresent, x), x, 0); }

// How fast any state's velocity changes, with no noise to measure that against. The ratio of two
// successive derivatives is large wherever the first passes through zero, so the smaller of two
// ratios counts.
Expr turning_rate(const Exprs& drift, const Exprs& state, Expr time) {
  const auto along_path = [&](Expr f) {
    return dot(gradient(f, state), drift) + derivative(f, time);
  };
  Expr rate = 0;
  for (const Expr velocity : drift) {
    const Expr acceleration = along_path(velocity);
    rate = max(rate, or_zero(min(abs(acceleration / velocity),
                                 abs(along_path(acceleration) / acceleration))));
  }
  return rate;
}

}  // namespace

Expr own_noise(const Dynamics& dynamics, int i) {
  const Expr spread = sqrt(dot(dynamics.noise[i], dynamics.noise[i]));
  if (spread.is(0.0)) return 0;
  return select(apply(Op::kIsPresent, spread), or_zero(abs(dynamics.root[i][i]) / spread), 1);
}

Expr has_full_rank(const Dynamics& dynamics) {
  Expr holds = 1;
  for (int i = 0; i < static_cast<int>(dynamics.drift.size()); ++i) {
    holds *= less(kNoNoise, own_noise(dynamics, i));
  }
  return holds;
}

Expr divide_by_slope(Expr expr, const Coordinate& coordinate, Expr working) {
  constexpr int kDepth = 12;
  for (const Expr factor : coordinate.slope_factors(working)) {
    const std::optional<Expr> cancelled =
        factor.is_number() ? std::nullopt : cancel(expr, factor, kDepth);
    expr = cancelled ? *cancelled : expr / factor;
  }
  return expr;
}

Expr ito_drift(Expr drift, const Exprs& noise, const Coordinate& coordinate, Expr working) {
  return divide_by_slope(drift, coordinate, working) -
         0.5 * dot(noise, noise) * coordinate.bend(working);
}

bool becomes_constant(const Exprs& noise, const Exprs& states, int i,
                      const Coordinate& coordinate) {
  KnownPowers known;
  for (const Node* node : dependents(noise, states)) {
    known[node] = find_powers(Expr(node), states[i], coordinate, known);
  }
  const Powers slope{coordinate.square_root ? 0.5 : (coordinate.has_lower() ? 1 : 0),
                     coordinate.has_upper() ? 1.0 : 0.0};
  return std::all_of(noise.begin(), noise.end(),
                     [&](Expr entry) { return entry.is(0.0) || powers_of(entry, known) == slope; });
}

bool vanishes_slowly(const Exprs& noise, Expr state, double bound) {
  return std::any_of(noise.begin(), noise.end(), [&](Expr entry) {
    const double power = lowest_power(entry, state, bound);
    return power > 0 && power < 1;
  });
}

Exprs taylor_terms(const Dynamics& dynamics, const Exprs& state, Expr time, const Exprs& increments,
                   Expr h, bool commutes) {
  const ExprMatrix columns = transpose(dynamics.noise);
  const ExprMatrix diffusion = dynamics.noise * columns;
  const Exprs kick = dynamics.noise * increments;
  Exprs terms;
  for (const Exprs& row : dynamics.noise) {
    Expr milstein = 0;
    Expr size = 0;              // The variance of the row over the step.
    Exprs changes(row.size());  // Those expected in the row, over half the step.
    for (std::size_t k = 0; k < row.size(); ++k) {
      const Exprs slopes = gradient(row[k], state);
      milstein += 0.5 * dot(slopes, increments[k] * kick - h * columns[k]);
      const Exprs roughness = columns * slopes;
      size += h * dot(roughness, roughness);
      if (!commutes) continue;
      Expr rate = dot(slopes, dynamics.drift) + derivative(row[k], time);
      for (std::size_t j = 0; j < state.size(); ++j) {
        rate += 0.5 * dot(diffusion[j], gradient(slopes[j], state));
      }
      changes[k] = (0.5 * h) * rate;
    }
    // Where noise vanishes as a root does, its rate of change is unbounded.
    const Expr trust =
        1 / (1 + dot(changes, changes) / dot(row, row) + square(size / dot(row, row)));
    terms.push_back(or_zero(trust * (milstein + dot(changes, increments))));
  }
  return terms;
}

Expr rate_of_change(const Dynamics& dynamics, const Exprs& state, Expr time, Resolving resolving) {
  const auto& [drift, noise, root, jacobian] = dynamics;
  Expr squared_slope = 0;
  Expr noise_change = 0;
  Expr squared_bend = 0;
  Exprs acceleration = jacobian * drift;
  Exprs jerk;
  for (std::size_t i = 0; i < state.size(); ++i) {
    for (std::size_t j = 0; j < state.size(); ++j) {
      squared_slope += abs(jacobian[i][j] * jacobian[j][i]);
    }
    const Expr variance = dot(noise[i], noise[i]);
    const Exprs log_sd_slope = gradient(0.5 * log(variance), state);
    const Exprs log_sd_noise = transpose(noise) * log_sd_slope;
    const Expr change =
        dot(log_sd_noise, log_sd_noise) + abs(derivative(0.5 * log(variance), time));
    noise_change += select(variance, change, 0);
    squared_bend += variance * square(derivative(jacobian[i][i], state[i]));
    const Expr forcing = derivative(drift[i], time);
    acceleration[i] += forcing;
    jerk.push_back(derivative(forcing, time));
  }
  acceleration = solve_lower(root, acceleration);
  jerk = solve_lower(root, jerk);
  // A bridge's log-weight has a variance of only a twelfth of acceleration^2 gap^3.
  constexpr double kCurvatureWeight = 0.2;
  Expr curving = rate_from(kCurvatureWeight * dot(acceleration, acceleration), 1.5);
  Expr turning = rate_from(kCurvatureWeight * dot(jerk, jerk), 2.5);
  if (resolving == Resolving::kDrift) {
    const Exprs velocity = solve_lower(root, drift);
    const Expr squared_speed = dot(velocity, velocity) + std::numeric_limits<double>::min();
    curving = min(curving, rate_from(dot(acceleration, acceleration) / squared_speed, 1));
    turning = min(turning, rate_from(dot(jerk, jerk) / squared_speed, 2));
  }
  Expr steering = max(curving, turning);
  // Independent noises that are not written as zero need no second measure.
  const Expr is_regular = has_full_rank(dynamics);
  if (is_regular.is(0.0) || !is_diagonal(root)) {
    steering = select(is_regular, steering, turning_rate(drift, state, time));
  }
  return max(max(sqrt(squared_slope), noise_change), max(rate_from(squared_bend, 1.5), steering));
}

}  // namespace sdebridge

#include "model/linked_readings.h"

#include "model/algebra.h"
#include "model/calculus.h"

namespace sdebridge {
namespace {

bool is_gaussian(const Reading& reading) {
  return reading.family == "normal" || reading.family == "lognormal";
}

// The scale on which a reading is normal, and back.
Expr to_normal(const Reading& reading) {
  return reading.family == "lognormal" ? log(reading.value) : reading.value;
}
Expr from_normal(const Reading& reading, Expr z) {
  return reading.family == "lognormal" ? exp(z) : z;
}

// Of a reading's mean in the earlier one, or 0 unless that is the only way in which it enters.
Expr slope_in(const Reading& reading, const Reading& earlier, Expr unknown, const Exprs& values) {
  if (!is_gaussian(earlier) || depends_on({reading.arguments[1]}, {earlier.value})) return 0;
  const Expr mean =
      substitute({reading.arguments[0]}, {earlier.value}, {from_normal(earlier, unknown)})[0];
  const Expr slope = derivative(mean, unknown);
  const bool is_linear =
      !depends_on({slope}, join({values, {unknown}})) && !jumps({mean}, {unknown});
  return is_linear ? slope : 0;
}

}  // namespace

// A Kalman filter along the row, whose state is the readings so far.
std::vector<Reading> given_those_present(std::vector<Reading> readings, const Exprs& unknowns) {
  const std::size_t n = readings.size();
  Exprs values;
  for (const Reading& reading : readings) values.push_back(reading.value);
  Exprs means(n);
  ExprMatrix covariance(n, Exprs(n));
  for (std::size_t j = 0; j < n; ++j) {
    if (!is_gaussian(readings[j])) continue;
    Exprs slopes(n);
    Exprs expected = values;
    for (std::size_t k = 0; k < j; ++k) {
      slopes[k] = slope_in(readings[j], readings[k], unknowns[k], values);
      if (!slopes[k].is(0.0)) expected[k] = from_normal(readings[k], means[k]);
    }
    const Exprs shared = covariance * slopes;
    const Expr inherited = dot(slopes, shared);
    Expr& mean = readings[j].arguments[0];
    Expr& sd = readings[j].arguments[1];
    const Expr variance = square(sd) + inherited;
    mean = substitute({mean}, values, expected)[0];
    sd = select(inherited, sqrt(variance), sd);

    const Expr is_present = apply(Op::kIsPresent, values[j]);
    const Expr z = to_normal(readings[j]);
    for (std::size_t k = 0; k < j; ++k) {
      const Expr gain = shared[k] / variance;
      means[k] += select(is_present, gain * (z - mean), 0);
      for (std::size_t l = 0; l <= k; ++l) {
        covariance[l][k] = covariance[k][l] -= select(is_present, gain * shared[l], 0);
      }
      covariance[j][k] = covariance[k][j] = select(is_present, 0, shared[k]);
    }
    means[j] = select(is_present, z, mean);
    covariance[j][j] = select(is_present, 0, variance);
  }
  return readings;
}

}  // namespace sdebridge

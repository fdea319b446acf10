// Working coordinates, in which a bounded state or parameter is free to take any value.
#ifndef SDEBRIDGE_MODEL_COORDINATE_H_
#define SDEBRIDGE_MODEL_COORDINATE_H_

#include <cmath>

#include "model/expression.h"

namespace sdebridge {

// A logarithm for one bound and a logit for two. Every map rises.
struct Coordinate {
  double lower = -INFINITY;
  double upper = INFINITY;
  bool square_root = false;  // In place of the logarithm, above a lower bound.
  // With no bounds, a working value may stray below this, and is then read as this.
  double clamp = -INFINITY;

  bool has_lower() const { return std::isfinite(lower); }
  bool has_upper() const { return std::isfinite(upper); }
  bool is_bounded() const { return has_lower() || has_upper(); }
  bool is_logarithmic() const { return is_bounded() && !square_root; }
  bool is_clamped() const { return std::isfinite(clamp); }
  // Past this, a working value is as good as on a bound, or infinite.
  double farthest() const { return is_logarithmic() ? 200 : 1e150; }

  // Given numbers, these return numbers.
  Expr natural(Expr working) const;
  Expr working(Expr natural) const;
  Exprs slope_factors(Expr working) const;  // Their product is d natural / d working.
  Expr slope(Expr working) const;
  Expr bend(Expr working) const;  // The second derivative over the first.

  // The first two again, quickly.
  double natural_value(double working) const;
  double working_value(double natural) const;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_COORDINATE_H_

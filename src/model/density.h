// The densities of observations and initial states, with all their constants.
#ifndef SDEBRIDGE_MODEL_DENSITY_H_
#define SDEBRIDGE_MODEL_DENSITY_H_

#include <cstdint>
#include <optional>
#include <string>

#include "model/coordinate.h"

namespace sdebridge {

// For `y` within the family's support. NaN where the arguments are invalid, and -Inf where they
// make `y` impossible.
Expr log_density(const std::string& family, Expr y, const Exprs& arguments);
// For any `y`, with R's values at the edges of the support and of the arguments' ranges.
Expr log_density_anywhere(const std::string& family, Expr y, const Exprs& arguments);

// Roughly where a continuous law lies and how wide it is.
struct Extent {
  Expr centre;
  Expr spread;
};
Extent extent(const std::string& family, const Exprs& arguments);

// A count at the end of its range says only that its location lies to one `side` of a threshold,
// which is random, with this mean and variance. For any other count the side is zero.
struct Threshold {
  Expr side;
  Expr mean;
  Expr variance;
};

// The argument that places a reading, as in a generalised linear model.
struct Location {
  enum class Shape : std::uint8_t { kNormal, kLogConcave, kHeavyTailed, kScale };

  int argument;
  Coordinate link;
  // What the reading alone says of that argument, on the link's scale.
  Expr estimate;
  Expr variance;
  Shape shape;  // Of the density, as a function of the location on the link's scale.
  std::optional<Threshold> threshold = {};
};
// Empty for a density that has no such argument.
std::optional<Location> location(const std::string& family, Expr y, const Exprs& arguments);
// The same for the argument that spreads it, as in a volatility model.
std::optional<Location> scale(const std::string& family, Expr y, const Exprs& arguments);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_DENSITY_H_

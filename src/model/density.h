// The densities of observations and initial states, with all their constants.
#ifndef SDEBRIDGE_MODEL_DENSITY_H_
#define SDEBRIDGE_MODEL_DENSITY_H_

#include <string>

#include "model/expression.h"

namespace sdebridge {

// NaN where the arguments are invalid, and -Inf where `y` is impossible.
Expr log_density(const std::string& family, Expr y, const Exprs& arguments);

// Roughly where a continuous law lies and how wide it is.
struct Extent {
  Expr centre;
  Expr spread;
};
Extent extent(const std::string& family, const Exprs& arguments);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_DENSITY_H_

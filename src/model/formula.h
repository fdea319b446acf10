// A user's formula as R hands it over, and its translation into an expression.
#ifndef SDEBRIDGE_MODEL_FORMULA_H_
#define SDEBRIDGE_MODEL_FORMULA_H_

#include <string>
#include <vector>

#include "model/expression.h"

namespace sdebridge {

// "number" pushes `value`, "name" pushes the name of that index, and any other token is an R
// function of the last `value` entries.
struct Token {
  std::string name;
  double value;
};
using Formula = std::vector<Token>;  // In postfix order.

Expr instantiate(const Formula& formula, const Exprs& names);

// Each call of a density replaced by the sum of its arguments, for finding the jumps and kinks that
// the user wrote. A density has branches of its own, across which it is smooth.
Formula with_smooth_densities(const Formula& formula);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_FORMULA_H_

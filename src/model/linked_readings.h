// Readings whose laws use earlier readings of their row, which may be missing.
#ifndef SDEBRIDGE_MODEL_LINKED_READINGS_H_
#define SDEBRIDGE_MODEL_LINKED_READINGS_H_

#include <string>
#include <vector>

#include "model/expression.h"

namespace sdebridge {

// One response of a row, or the initial law of one state, as a density of `value`.
struct Reading {
  std::string family;
  Expr value;
  Exprs arguments;
};

// The law of each reading given the earlier ones that are present. A missing one is integrated out
// where the two are jointly normal, as they are or in logarithms; any other use of it gives NaN.
// `unknowns` has a spare input for each reading.
std::vector<Reading> given_those_present(std::vector<Reading> readings, const Exprs& unknowns);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_LINKED_READINGS_H_

// The invariant law of linear dynamics.
#ifndef SDEBRIDGE_MODEL_STATIONARY_H_
#define SDEBRIDGE_MODEL_STATIONARY_H_

#include <vector>

#include "model/density.h"
#include "model/linear_flow.h"

namespace sdebridge {

// The normal law of each state given those before it. It is NaN unless the equation is stable.
std::vector<Extent> stationary_laws(const LinearEquation& equation, const Exprs& state);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_STATIONARY_H_

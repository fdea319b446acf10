// Itô's change of coordinates, and what the resulting equation is like.
#ifndef SDEBRIDGE_MODEL_ITO_H_
#define SDEBRIDGE_MODEL_ITO_H_

#include <vector>

#include "model/equations.h"

namespace sdebridge {

// expr / (d natural / d working), with common factors cancelled.
Expr divide_by_slope(Expr expr, const Coordinate& coordinate, Expr working);

// The drift of a working coordinate, from the user's drift and the coordinate's own noise.
Expr ito_drift(Expr drift, const Exprs& noise, const Coordinate& coordinate, Expr working);

// Whether expressions without kinks are free of the state. No rules of simplification would catch
// every spelling, so they are tried at scattered values.
bool is_constant_in(const Exprs& exprs, const Exprs& state,
                    const std::vector<Coordinate>& coordinates, const Kernels& kernels);

// One over the time for which a Brownian bridge is a fair guess at the path. It does not depend on
// the units of the states.
Expr rate_of_change(const Dynamics& dynamics, const Exprs& state, Expr time);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_ITO_H_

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

// Whether a row of the noise, written in the user's `states`, is free of them once state `i` is in
// this coordinate. It goes by form alone: a miss costs only speed.
bool becomes_constant(const Exprs& noise, const Exprs& states, int i, const Coordinate& coordinate);

// Whether some entry of the noise vanishes at `bound` as a power of the distance below one. It goes
// by form alone.
bool vanishes_slowly(const Exprs& noise, Expr state, double bound);

// One over the time in which the path changes its course. It does not depend on the units of the
// states.
Expr rate_of_change(const Dynamics& dynamics, const Exprs& state, Expr time, Resolving resolving);

// What the Ito-Taylor expansion adds to the noise of an Euler step of length `h`, for weak order 2.
// The Levy areas are left out. So unless the noise commutes, only Milstein's term is worth its
// cost.
Exprs taylor_terms(const Dynamics& dynamics, const Exprs& state, Expr time, const Exprs& increments,
                   Expr h, bool commutes);

// The share of a state's noise that the states before it do not have. Below kNoNoise it is
// rounding.
constexpr double kNoNoise = 1e-7;
Expr own_noise(const Dynamics& dynamics, int i);
Expr has_full_rank(const Dynamics& dynamics);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_ITO_H_

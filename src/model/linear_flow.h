// The exact transition of a linear equation dX = (slope X + intercept) dt + noise.
#ifndef SDEBRIDGE_MODEL_LINEAR_FLOW_H_
#define SDEBRIDGE_MODEL_LINEAR_FLOW_H_

#include "model/algebra.h"

namespace sdebridge {

// X(time) is normal, with mean transition * X(0) + shift.
struct LinearFlow {
  ExprMatrix transition;
  Exprs shift;
  ExprMatrix covariance;
  ExprMatrix responses = {};  // By row: the shifts that some other intercepts would give.
};

// dX = (slope X + intercept) dt + noise, whose covariance per unit of time is `diffusion`.
struct LinearEquation {
  ExprMatrix slope;
  Exprs intercept;
  ExprMatrix diffusion;
  ExprMatrix other_intercepts = {};  // By row.
};

// How far a flow is from the identity. It is zero for a diagonal slope, whose flow is always exact.
Expr flow_size(const ExprMatrix& slope, Expr time);

// These have ten digits up to a size of kShortFlow and of long_flow(). Doubling goes further, at a
// cost that grows as the cube of the states.
constexpr double kShortFlow = 0.125;
constexpr int kFewStates = 4;
constexpr double long_flow(int n_states) { return n_states <= kFewStates ? 256 : 2; }
// Beyond this size, linear_flow() is no longer even stable.
constexpr double longest_flow(int n_states) { return 2 * long_flow(n_states) / kShortFlow; }
LinearFlow short_flow(const LinearEquation& equation, Expr time);
LinearFlow linear_flow(const LinearEquation& equation, Expr time);
LinearFlow doubled(const LinearFlow& flow);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_LINEAR_FLOW_H_

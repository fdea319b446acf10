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
};

// `diffusion` is the covariance of the noise per unit of time.
LinearFlow linear_flow(const ExprMatrix& slope, const Exprs& intercept, const ExprMatrix& diffusion,
                       Expr time);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_LINEAR_FLOW_H_

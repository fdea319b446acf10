// Gaussian factors that stand in for the densities of readings, by expectation propagation.
#ifndef SDEBRIDGE_GAUSSIAN_READING_H_
#define SDEBRIDGE_GAUSSIAN_READING_H_

#include <vector>

#include "gaussian/normal.h"

namespace sdebridge {

// A density is about exp(log_scale) times the factor, in one predictor of the states.
struct StandIn {
  Factor factor;
  Expr log_scale = 0;
  // The predictor is about direction . x + offset. A factor that is not exact is fitted to its
  // cavity: two inputs for the mean and the variance of the predictor, given the other data.
  Exprs direction = {};
  Expr offset = 0;
  Exprs cavity = {};
  bool is_pinned = false;  // The reading has no error.
};

// For the responses of a row. A predictor that is not linear is linearised at `near`.
std::vector<StandIn> approximate_readings(Equations& equations, const Normal& near);

// The initial law is about `law` times the stand-ins.
struct Start {
  Normal law;
  std::vector<StandIn> stand_ins;
};
// A state's law is linearised in those before it: at `near`, or else at their own means.
Start approximate_start(Equations& equations, const Normal& near, Expr has_near);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_READING_H_

// Unbiased estimates of the continuous-time likelihood, at many values of the parameters.
//
// Each is a particle filter's at a base level, plus the difference of two coupled filters at a
// random finer level over that level's probability (Franks, Jasra, Law and Vihola).
#ifndef SDEBRIDGE_ESTIMATE_CORRECTION_H_
#define SDEBRIDGE_ESTIMATE_CORRECTION_H_

#include <cmath>

#include "filter/session.h"
#include "numeric/context.h"

namespace sdebridge {

struct CorrectionPlan {
  Tuning tuning;  // Its pieces and resampling times are chosen afresh at each value.
  int level = 0;
  int order = 0;  // As in Tuned.
};

// The estimate is `factor * exp(log_base)`. The factor is near one, but may be negative.
struct LikelihoodEstimate {
  double log_base = NAN;
  double factor = 1;
};

// It is zero where the data are impossible, and NaN where the filters fail.
LikelihoodEstimate estimate_likelihood(Session& session, const CorrectionPlan& plan,
                                       const VectorXd& parameters, Context& context);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_CORRECTION_H_

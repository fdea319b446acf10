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
  Tuning tuning;
  VectorXd centre;  // The parameters that it was tuned at.
  int level = 0;
  int order = 0;  // As in Tuned.
};

// The estimate is `factor * exp(log_base)`. The factor is near one, but may be negative.
struct LikelihoodEstimate {
  double log_base = NAN;
  double factor = 1;
};

// No estimate depends on those before it.
class Corrector {
 public:
  Corrector(Session& session, const CorrectionPlan& plan);

  // It is zero where the data are impossible, and NaN where the filters fail.
  LikelihoodEstimate estimate(const VectorXd& parameters, Context& context);

 private:
  Problem problem_at(const VectorXd& parameters);

  Session* session_;
  const CorrectionPlan* plan_;
  std::shared_ptr<Approximation> approximation_;
  Linearisation centre_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_CORRECTION_H_

// Short chains at fixed parameters. They give the score of the continuous-time model roughly, the
// base level, and the variances by which replicates are allocated.
#ifndef SDEBRIDGE_ESTIMATE_PILOT_H_
#define SDEBRIDGE_ESTIMATE_PILOT_H_

#include <vector>

#include "estimate/allocation.h"
#include "numeric/workers.h"

namespace sdebridge {

struct PilotRequest {
  MatrixXd metric;  // Takes a score to the units of `error`.
  double error = 0;
  double final_error = 0;          // That the replicates will aim at.
  double largest_bias = INFINITY;  // Of the lowest base, as far as that is known.
  int lowest_base = 0;
  int highest_base = 0;
  double most_work = 0;  // In particle-steps.
};

struct Pilot {
  int base = 0;
  int length = 0;
  double largest_bias = INFINITY;  // Coarser levels show it more clearly than the base itself does.
  // For the base level and the difference above it, if there is one: a column per chain.
  std::vector<MatrixXd> scores;

  VectorXd score(const Scaling& scaling) const;
  PilotEstimate in_units(const MatrixXd& metric, const Scaling& scaling) const;
  VectorXd errors(const MatrixXd& metric, const Scaling& scaling) const;  // Of score().
};

// A few chains at each base in turn, until one will do. Then more, until the score has the error
// asked for.
Pilot run_pilot(const Problem& problem, const Settings& settings, const Scaling& scaling,
                const PilotRequest& request, Workers& workers);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_PILOT_H_

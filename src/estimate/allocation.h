// How many replicates to run at each level and length, and how precise they turn out to be.
//
// Errors are in units that the caller picks, usually standard errors.
#ifndef SDEBRIDGE_ESTIMATE_ALLOCATION_H_
#define SDEBRIDGE_ESTIMATE_ALLOCATION_H_

#include <vector>

#include "estimate/ubmsa.h"

namespace sdebridge {

// The truncation bias allowed, as a share of the largest simulation error.
constexpr double kTruncationShare = 0.25;

// What a sweep costs, and how the error of a level shrinks.
struct Scaling {
  int order = 1;             // Zero for an exact transition, which has one level.
  double coarsest_step = 1;  // That of level 0, times the model's rate of change.
  int burn_in = 0;
  double lanes = 0;  // The particle-steps of a sweep at level 0.

  // A level above the base has the one below beside it.
  double particle_steps(int level, bool coupled) const;
  double time(int level, bool coupled) const;  // In arbitrary units.
  double variance_decay() const { return order == 2 ? 0.5 : 0.65; }
  double to_limit() const { return order == 0 ? 0 : 1 / (1 - std::ldexp(1.0, -order)); }
  // The share of the base level's bias that is left once the top level is extrapolated: it is of
  // one order higher in the step.
  double truncation(int base, int top) const {
    return std::ldexp(coarsest_step, -top - order * (top - base));
  }
};

// What is known before a round runs.
struct PilotEstimate {
  int base = 0;
  MatrixXd variances;  // A column per level: n times the variance of a run of n.
  VectorXd chains;     // Behind each column.
  VectorXd bias;       // The base level's, on the high side.
};

// Whatever is zero or empty is for allocate() to choose.
struct Request {
  double error = 0;
  int n_levels = 0;
  std::vector<int> lengths;
  VectorXd level_law;
  VectorXd reach;  // The share of replicates that run to each length.
  int replicates = 0;
  bool single_term = false;
  bool starts_near = true;  // At the maximum, so that short runs have little bias.
};

Design allocate(const PilotEstimate& pilot, const Scaling& scaling, const Request& request);

double particle_steps(const Design& design, const Scaling& scaling);

// The variance that each level adds to a round's mean, a column each.
MatrixXd expected_variances(const Design& design, const PilotEstimate& pilot,
                            const Scaling& scaling);

// What is known after a round. A difference of levels is mostly tiny and now and then large, so a
// few replicates tend to understate their variance, and do so most when their mean is off. The
// pilot's chains are independent of that mean, and steady the error bar.
PilotEstimate pooled(const PilotEstimate& pilot, const Scaling& scaling, const Design& design,
                     const MatrixXd& level_variances);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_ALLOCATION_H_

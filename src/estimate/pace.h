// How fast a model moves along a path, and so where its gaps must be cut.
#ifndef SDEBRIDGE_ESTIMATE_PACE_H_
#define SDEBRIDGE_ESTIMATE_PACE_H_

#include <optional>
#include <vector>

#include "estimate/scorer.h"

namespace sdebridge {

struct Pace {
  std::vector<int> pieces;  // For the gap before each row.
  VectorXd state_steps;     // Small against each state's noise over a gap.
  // In units of the time over which the states forget themselves.
  double median_gap;
  double short_gap;
};

// Fails where the noise is singular.
Pace measure_pace(const Problem& problem, const VectorXd& parameters, const Lanes& states,
                  int most_pieces);

// The parameters under which the same process runs slower, by `factor`. Empty unless the free
// parameters can do that.
std::optional<VectorXd> slow_down(const Problem& problem, VectorXd parameters, const Lanes& states,
                                  double factor);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_PACE_H_

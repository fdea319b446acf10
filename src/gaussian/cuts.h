// Where gaps must be cut, judged by how fast the model moves along its smoothed path.
#ifndef SDEBRIDGE_GAUSSIAN_CUTS_H_
#define SDEBRIDGE_GAUSSIAN_CUTS_H_

#include <numeric>
#include <vector>

#include "gaussian/tape.h"

namespace sdebridge {

// The longest piece, in units of one over the rate of change. A bridge is an implicit scheme, and
// steps that run forward are explicit.
constexpr double kApproximatedPiece = 0.5;
constexpr double kForwardPiece = 0.33;
constexpr double kBridgedPiece = 1.5;

// On gaps: (the states at both ends) to the pieces that each use of the gap calls for, then the
// share of each state's noise that the states before it do not have, then whether the transition
// has a density, and whether a state is near a bound that absorbs it. The scalar is the typical
// gap.
Function compile_cuts(Equations& equations);

inline double count_pieces(const std::vector<int>& pieces) {
  return std::accumulate(pieces.begin(), pieces.end(), 0.0);
}

struct Pieces {
  std::vector<int> counts;  // For the gap before each row.
  double uncapped = 0;      // Their total before rounding, were there no limit on the nodes.
};

// Whether some pieces are near enough to those that are wanted, in every gap.
bool will_serve(const std::vector<int>& pieces, const std::vector<int>& wanted);

struct Cuts {
  Pieces approximation;
  Pieces forward;
  Pieces bridged;
  Pieces linear;               // For the exact transition of linear dynamics.
  double bridged_length = 0;   // Of the bridged pieces that hold the error, as for kBridgedPiece.
  double curvature_error = 0;  // In the log-likelihood at level 0. It is of first order.
  int singular_row = -1;       // The first whose gap leaves a state no noise of its own.
  int singular_state = -1;
  bool has_density = true;  // Has the transition? With linear dynamics, it may even so.
  bool may_die_out = false;
};

Cuts measure_cuts(const Function& function, const Grid& grid, const Parameters& parameters,
                  const Lanes& means, const Traits& traits, const Kernels& kernels);

// Forward steps are guided only by each piece's whole increments. So a precise reading of a state
// that integrates noise, as a catch does, needs more `pieces` than the drift calls for.
std::vector<int> resolve_inner_noise(const std::vector<int>& pieces, const Grid& grid,
                                     const Table& inner_information);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_CUTS_H_

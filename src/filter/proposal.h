// The proposals f-bar, which place each particle's next end point.
#ifndef SDEBRIDGE_FILTER_PROPOSAL_H_
#define SDEBRIDGE_FILTER_PROPOSAL_H_

#include <cstdint>

#include "bridge/scheme.h"
#include "model/evaluator.h"

namespace sdebridge {

enum class ProposalKind : std::uint8_t {
  kGuided,     // From a Gaussian approximation of the smoother: see Guide.
  kBlind,      // The model's own transition, linearised, with no look at the data.
  kAuxiliary,  // The paper's: the auxiliary process's transition.
  kForward     // Euler steps of the model, for the Girsanov estimator.
};

// The table of a guided proposal: a lane per node and, for d states, these blocks of rows.
//
// The end point is centre + shift + slope * (previous - previous_centre) + root * innovation.
// Resampling also weighs it by a twist exp(y' pull - y' stiffness y / 2), with y its distance from
// the centre, which stands in for the data still to come. Matrices are stored by row.
struct GuideLayout {
  explicit GuideLayout(int d)
      : previous_centre(d),
        shift(2 * d),
        pull(3 * d),
        slope(4 * d),
        root(slope + d * d),
        stiffness(root + d * d),
        rows(stiffness + d * d) {}

  int centre = 0;
  int previous_centre;
  int shift;
  int pull;
  int slope;
  int root;
  int stiffness;
  int rows;
};

// Both functions map (previous, innovations, is_reference) to (end point, -log density, log twist).
// The reference's lane takes its end point from the scalars.
struct Proposal {
  Proposal(Equations& equations, ProposalKind kind, const Auxiliary& auxiliary);

  ProposalKind kind;
  Distribution innovations;  // For `next`; always logistic for `first`.
  Function first;            // At the start of a series. It leaves fixed states alone.
  // For kForward, one Euler step: (point, noise, next noise, innovations) to the next point, with
  // the step's index and the number of steps as scalars.
  Function next;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_PROPOSAL_H_

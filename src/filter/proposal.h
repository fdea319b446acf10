// The proposals f-bar, which place each particle's next end point.
#ifndef SDEBRIDGE_FILTER_PROPOSAL_H_
#define SDEBRIDGE_FILTER_PROPOSAL_H_

#include <cstdint>

#include "bridge/scheme.h"
#include "gaussian/recursions.h"

namespace sdebridge {

enum class ProposalKind : std::uint8_t {
  kGuided,      // From the Gaussian approximation of the smoother: see Guide.
  kIncrements,  // The same for a scheme that runs forward, whose increments it draws.
  kBlind,       // The model's own transition, linearised, with no look at the data.
  kAuxiliary,   // The paper's: the auxiliary process's transition.
  kEulerSteps   // Of the model, for the Girsanov estimator.
};

// Both functions map (previous, innovations, is_reference) to (end point, -log density, log twist).
// The reference's lane takes its end point from the scalars.
struct Proposal {
  Proposal(Equations& equations, ProposalKind kind, const Auxiliary& auxiliary, Drawn drawn);

  ProposalKind kind;
  Distribution innovations;  // For `next`; always logistic for `first`.
  Function first;            // At the start of a series. It leaves fixed states alone.
  // For kEulerSteps, one step: (point, noise, next noise, innovations) to the next point, with the
  // step's index and the number of steps as scalars. For kIncrements: (previous, innovations) to
  // (increments, their log-weight).
  Function next;
  Function twist;  // For kIncrements: the states to the log twist.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_PROPOSAL_H_

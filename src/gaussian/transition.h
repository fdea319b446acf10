// A gap's transition, linearised about the laws of the states at its ends.
#ifndef SDEBRIDGE_GAUSSIAN_TRANSITION_H_
#define SDEBRIDGE_GAUSSIAN_TRANSITION_H_

#include "gaussian/normal.h"
#include "model/linear_flow.h"

namespace sdebridge {

// How the log-likelihood moves with a transition's parts: with its shift by `pull`; with its
// covariance by (pull pull' - stiffness) / 2; and with its slope, about the mean, by -`leverage`.
struct Sensitivity {
  Exprs pull;
  ExprMatrix stiffness;
  ExprMatrix leverage;
  Exprs mean;   // At the gap's start, when these were found. All are zero until then.
  Expr weight;  // They are averaged over passes, and this is what that does to a one.
};

// A linear transition holds its slope and its covariance fixed, but they too vary with the states,
// as when a volatility or a random rate is hidden. The messages say what the data learn that way.
struct Transition {
  LinearEquation equation;  // Its other intercepts are the gap's Brownian increments, standardised.
  LinearFlow flow;          // In its place, if has_direct_flow().
  Message to_left;
  Message to_right;
};

// Given the effects, the dynamics have an exact flow. That is then what is linearised in them, and
// the gaps need no cuts.
inline bool has_direct_flow(const Traits& traits) {
  return traits.linear_dynamics && !traits.jointly_linear && traits.n_moving() <= kFewStates;
}

inline bool has_exact_flow(const Traits& traits) {
  return traits.jointly_linear || has_direct_flow(traits);
}

// From after any events. `left` is the law before them.
Transition linearise_transition(Equations& equations, const Normal& left, const Normal& right,
                                const Sensitivity& sensitivity);

// The states after any events, from those before.
LinearFlow linearise_events(Equations& equations, const Normal& before);

Normal moved(const Normal& law, const LinearFlow& flow);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_TRANSITION_H_

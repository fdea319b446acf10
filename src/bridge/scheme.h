// A bridge, written as one step from a point of its path to the next.
//
// Together the steps are the paper's map C from (x, noise, x') to a path, and their weights add up
// to log(R * f-bar), which estimates the log transition density from x to x'.
#ifndef SDEBRIDGE_BRIDGE_SCHEME_H_
#define SDEBRIDGE_BRIDGE_SCHEME_H_

#include <cstdint>
#include <functional>

#include "model/equations.h"

namespace sdebridge {

// What a gap stores at its inner points, for each state.
enum class Noise : std::uint8_t {
  kBrownianBridge,  // On [0, 1].
  kBrownianMotion,  // On [0, 1].
  kPath,            // The states themselves.
  // A Brownian bridge on [0, 1] for each Brownian motion, then the innovations that give the whole
  // gap's increments. Those stand in for the right end, which is wherever the steps lead.
  kIncrements
};

// A bridge is given the states that move, and steps that run forward are given them all.
struct Gap {
  Exprs left;
  Exprs right;
  Expr start;
  Expr length;
  Expr steps;

  Expr step_length() const { return length / steps; }
  // Kept just inside the gap, so that a jump in time at either end counts on the right side.
  Expr time(Expr point) const {
    constexpr double kInset = 1e-9;
    return (start + kInset * length) + ((1 - 2 * kInset) * step_length()) * point;
  }
};

struct Step {
  Expr index;   // Of the point where it starts, from 0.
  Expr share;   // One over the number of steps left, this one included.
  Exprs noise;  // At its start: zero on the first step.
  Exprs next;   // At its end: zero on the last step.
  bool is_last;
};

// What one step hands to the next, and what it adds to the log-weight.
struct Progress {
  Exprs carry;
  Expr log_weight;
};

struct Scheme {
  Noise noise;
  std::function<Progress(const Gap&)> begin;
  std::function<Progress(const Gap&, const Step&, const Exprs& carry)> advance;
  bool is_exact = false;  // It crosses a gap in one step, so it has level 0 alone.
  bool carries_states = false;
};

// The guided bridge's auxiliary process. Its noise is the model's at the end of the gap.
struct Auxiliary {
  enum class Kind : std::uint8_t {
    kLinearised,    // The drift's tangent at the end of the gap.
    kInterpolated,  // No slope; the drift runs linearly from its value at one end to the other's.
    kGiven
  };
  Kind kind = Kind::kLinearised;
  ExprMatrix slope;  // If given.
  Exprs intercept;
};

Scheme linear_scheme(const Equations& equations);
Scheme trapezoid_scheme(Equations& equations);
Scheme euler_scheme(const Equations& equations);
Scheme guided_scheme(const Equations& equations, const Auxiliary& auxiliary);
// Not a bridge: the density of an Euler path that is stored whole.
Scheme girsanov_scheme(const Equations& equations);
// Nor this: steps driven by the Brownian increments, for noise too weak to carry a bridge.
Scheme forward_scheme(Equations& equations);
Scheme flow_scheme(const Equations& equations);

}  // namespace sdebridge

#endif  // SDEBRIDGE_BRIDGE_SCHEME_H_

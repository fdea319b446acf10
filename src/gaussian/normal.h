// Normal laws of the states, and how a Gaussian factor changes them, as expressions.
//
// Every factor has rank one and is used in covariance form. So a law may be singular, and a factor
// may say nothing or nearly everything.
#ifndef SDEBRIDGE_GAUSSIAN_NORMAL_H_
#define SDEBRIDGE_GAUSSIAN_NORMAL_H_

#include <vector>

#include "model/equations.h"

namespace sdebridge {

struct Normal {
  Exprs mean;
  ExprMatrix covariance;
};

// exp(slope e - precision e^2 / 2), with e = direction . x - centre.
struct Factor {
  Exprs direction;
  Expr centre;
  Expr slope;
  Expr precision;
};

// What some data say of a state: exp(pull . y - y' stiffness y / 2), where y is the state less the
// mean about which it is linearised.
struct Message {
  Exprs pull;
  ExprMatrix stiffness;
};

// A law, once some factors are absorbed. A move of its first mean moves the new one by `slope`, and
// `message` is what the factors say of that move.
struct Kernel {
  Normal law;
  ExprMatrix slope;
  Message message;
};

// Each multiplies by the factor and normalises, and returns the log of the factor's mean.
Expr absorb(Normal& law, const Factor& factor);
Expr absorb(Kernel& kernel, const Factor& factor);

std::vector<Factor> factors_of(const Message& message);

// The mean of each expression if `x` has this law, by the unscented rule. Only the states on which
// `curved` depends are varied.
Exprs averaged(const Exprs& expressions, const Exprs& x, const Normal& law, const Exprs& curved);

// Each kink is replaced by its regression on its argument, so that a mean is smooth in the law.
Exprs without_kinks(const Exprs& expressions, const Exprs& x, const Normal& law);

// The mean of a state, if whatever is past its floor is on it. A model that is linearised far past
// the floor has slopes of the wrong sign, and never comes back.
Expr mean_above(const Normal& law, std::size_t i, double floor);

// A normal law reaches past the bound of a state that has no logarithm, where formulas are
// undefined or singular. This holds `x` inside by a fraction of the law's width.
Exprs held_inside(Exprs x, const Normal& law, const Traits& traits);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_NORMAL_H_

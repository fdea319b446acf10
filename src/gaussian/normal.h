// Normal laws of the states, and how a Gaussian factor changes them, as expressions.
//
// Every factor has rank one and is used in covariance form. So a law may be singular, and a factor
// may say nothing or nearly everything.
#ifndef SDEBRIDGE_GAUSSIAN_NORMAL_H_
#define SDEBRIDGE_GAUSSIAN_NORMAL_H_

#include <vector>

#include "model/algebra.h"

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

// What later data say of a state: exp(pull . y - y' stiffness y / 2), with y = x - centre.
struct Message {
  Exprs centre;
  Exprs pull;
  ExprMatrix stiffness;
};

// The law of a node given the one before, whose distance from `message.centre` moves the mean by
// `slope`. The message is what the factors so far say of that earlier node.
struct Kernel {
  Normal law;
  ExprMatrix slope;
  Message message;
};

// Multiplies by the factor and normalises. Returns the log of the factor's mean.
Expr absorb(Normal& law, const Factor& factor);
void absorb(Kernel& kernel, const Factor& factor);

std::vector<Factor> factors_of(const Message& message);

// The mean of each expression in `x` to second order, if `x` has this covariance about its value.
// It is smooth in `x` even where the expression has a kink.
Exprs averaged(const Exprs& expressions, const Exprs& x, const ExprMatrix& covariance);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_NORMAL_H_

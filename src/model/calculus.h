// Walks over expressions: dependence, substitution and exact derivatives.
#ifndef SDEBRIDGE_MODEL_CALCULUS_H_
#define SDEBRIDGE_MODEL_CALCULUS_H_

#include <functional>
#include <vector>

#include "model/expression.h"

namespace sdebridge {

// Every node that the outputs use, arguments first.
std::vector<const Node*> reachable(const Exprs& outputs);

// Those of them that depend on one of the inputs, the inputs included.
std::vector<const Node*> dependents(const Exprs& outputs, const Exprs& inputs);

inline bool depends_on(const Exprs& outputs, const Exprs& inputs) {
  return !dependents(outputs, inputs).empty();
}

// Functions of the inputs at whose zeros the outputs have a kink or a jump.
Exprs switches(const Exprs& outputs, const Exprs& inputs);

// Whether some test depends on the inputs, be it a comparison or a bare number.
bool jumps(const Exprs& outputs, const Exprs& inputs);

// `build` makes each node afresh from its new arguments.
using Builder = std::function<Expr(Op, Expr, Expr, Expr)>;
Exprs substitute(const Exprs& outputs, const Exprs& inputs, const Exprs& replacements,
                 const Builder& build = apply);

// By reverse accumulation, so its cost does not grow with the number of inputs.
Exprs gradient(Expr output, const Exprs& inputs);

inline Expr derivative(Expr output, Expr input) { return gradient(output, {input})[0]; }

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_CALCULUS_H_

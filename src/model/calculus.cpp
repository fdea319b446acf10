#include "model/calculus.h"

#include <algorithm>
#include <cmath>
#include <unordered_map>
#include <unordered_set>

#include "model/branches.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

// A column of zeros can hold a base at zero, where the infinite slope of its root must not count.
Expr unless_zeroed(Expr base, Expr slope, Expr at_zero) {
  return (base.varies() & kWithSite) != 0 ? select(base, slope, at_zero) : slope;
}

// The derivative of trigamma, in elementary terms so that it has derivatives in turn: by the
// recurrence up to where the asymptotic series is good to twelve digits, and by reflection.
Expr tetragamma(Expr x) {
  constexpr int kShift = 12;
  const Expr positive = max(x, 1 - x);
  const Expr u = 1 / (positive + kShift);
  const Expr v = square(u);
  Expr sum = -v * (1 + u + v * (0.5 - v * (1.0 / 6 - v * (1.0 / 6 - v * (0.3 - v * (5.0 / 6))))));
  for (int k = 0; k < kShift; ++k) sum -= 2 / (square(positive + k) * (positive + k));
  const Expr angle = kPi * min(x, 0.5);
  const Expr cosecant = kPi / apply(Op::kSin, angle);
  return sum - 2 * apply(Op::kCos, angle) * cosecant * square(cosecant);
}

// `adjoint` times the derivative of `node` in its argument number `i`.
Expr pull_back(Expr node, int i, Expr adjoint) {
  const Expr a = node[0];
  const Expr b = node[1];
  switch (node.node()->op) {
    case Op::kAdd:
      return adjoint;
    case Op::kNegate:
      return -adjoint;
    case Op::kSubtract:
      return i == 0 ? adjoint : -adjoint;
    case Op::kMultiply:
      return adjoint * node[1 - i];
    case Op::kDivide:
      return i == 0 ? adjoint / b : -(adjoint / b * node);
    case Op::kExp:
      return adjoint * node;
    case Op::kExpm1:
      return adjoint * exp(a);
    case Op::kLog:
      return adjoint / a;
    case Op::kLog1p:
      return adjoint / (1 + a);
    case Op::kSqrt:
      return unless_zeroed(a, 0.5 * adjoint / node, 0);
    case Op::kAbs:
      return adjoint * (1 - 2 * less(a, 0));
    case Op::kSin:
      return adjoint * apply(Op::kCos, a);
    case Op::kCos:
      return -(adjoint * apply(Op::kSin, a));
    case Op::kTanh:
      return adjoint * (1 - square(node));
    case Op::kLogistic:
      return adjoint * (node * plogis(-a));
    case Op::kLogLogistic:
      return adjoint * plogis(-a);
    case Op::kLgamma:
      return adjoint * apply(Op::kDigamma, a);
    case Op::kDigamma:
      return adjoint * apply(Op::kTrigamma, a);
    case Op::kTrigamma:
      return adjoint * tetragamma(a);
    case Op::kLogNormalCdf:
      return adjoint * exp(-0.5 * square(a) - 0.5 * std::log(2 * kPi) - node);
    case Op::kPower:
      return adjoint * (i == 0 ? unless_zeroed(a, b * pow(a, b - 1), apply(Op::kEqual, b, 1))
                               : select(a, node * log(a), 0));
    case Op::kMin:  // Which branch is taken is the caller's concern.
    case Op::kMax:
      return adjoint;
    case Op::kSelect:
      return i == 0 ? 0 : adjoint;
    default:  // A comparison.
      return 0;
  }
}

}  // namespace

std::vector<const Node*> reachable(const Exprs& outputs) {
  std::vector<const Node*> nodes;
  std::unordered_set<const Node*> seen{nullptr};
  const auto visit = [&](Expr expr) {
    if (seen.insert(expr.node()).second) nodes.push_back(expr.node());
  };
  std::for_each(outputs.begin(), outputs.end(), visit);
  for (std::size_t next = 0; next < nodes.size();) {
    for (const Expr argument : nodes[next++]->arguments) visit(argument);
  }
  std::sort(nodes.begin(), nodes.end(), [](auto* a, auto* b) { return a->id < b->id; });
  return nodes;
}

std::vector<const Node*> dependents(const Exprs& outputs, const Exprs& inputs) {
  std::unordered_set<const Node*> marked;
  for (const Expr input : inputs) marked.insert(input.node());
  const auto is_marked = [&](Expr e) { return !e.is_number() && marked.count(e.node()) > 0; };
  std::vector<const Node*> nodes;
  for (const Node* node : reachable(outputs)) {
    if (is_marked(Expr(node)) ||
        std::any_of(node->arguments.begin(), node->arguments.end(), is_marked)) {
      marked.insert(node);
      nodes.push_back(node);
    }
  }
  return nodes;
}

Exprs switches(const Exprs& outputs, const Exprs& inputs) {
  Exprs found;
  for (const Node* node : dependents(outputs, inputs)) {
    const Expr expr(node);
    if (expr.is(Op::kAbs)) found.push_back(expr[0]);
    if (expr.is(Op::kMin) || expr.is(Op::kMax) || expr.is(Op::kLess)) {
      found.push_back(expr[0] - expr[1]);
    }
  }
  return found;
}

bool jumps(const Exprs& outputs, const Exprs& inputs) {
  const std::vector<const Node*> nodes = dependents(outputs, inputs);
  return std::any_of(nodes.begin(), nodes.end(), [&](const Node* node) {
    const Expr expr(node);
    return expr.is(Op::kLess) || expr.is(Op::kEqual) ||
           (expr.is(Op::kSelect) && depends_on({expr[0]}, inputs));
  });
}

Exprs substitute(const Exprs& outputs, const Exprs& inputs, const Exprs& replacements,
                 const Builder& build) {
  std::unordered_map<const Node*, Expr> replaced;
  for (std::size_t i = 0; i < inputs.size(); ++i) replaced[inputs[i].node()] = replacements[i];
  const auto find = [&](Expr expr) {
    const auto found = replaced.find(expr.node());
    return found == replaced.end() ? expr : found->second;
  };
  for (const Node* node : dependents(outputs, inputs)) {
    if (replaced.count(node) > 0) continue;
    const auto& [a, b, c] = node->arguments;
    replaced[node] = build(node->op, find(a), find(b), find(c));
  }
  Exprs results(outputs.size());
  std::transform(outputs.begin(), outputs.end(), results.begin(), find);
  return results;
}

Exprs gradient(Expr output, const Exprs& inputs) {
  const std::vector<const Node*> nodes = dependents({output}, inputs);
  Branches branches;
  std::unordered_map<const Node*, Branches::Sums> adjoints;
  for (const Node* node : nodes) adjoints[node] = {};
  if (!nodes.empty()) adjoints[output.node()][Branches::kAlways] = 1;

  for (auto next = nodes.rbegin(); next != nodes.rend(); ++next) {
    const Node* node = *next;
    const Branches::Sums& sums = adjoints[node];
    if (sums.empty() || node->is_input) continue;
    const int branch = branches.joined(sums);
    const Expr adjoint = branches.total(sums, branch);
    for (int i = 0; i < node->n_arguments(); ++i) {
      const auto argument = adjoints.find(node->arguments[i].node());
      if (argument == adjoints.end()) continue;
      const Expr term = pull_back(Expr(node), i, adjoint);
      if (!term.is(0.0)) argument->second[branches.of_argument(branch, Expr(node), i)] += term;
    }
  }
  Exprs results;
  for (const Expr input : inputs) {
    results.push_back(branches.total(adjoints[input.node()], Branches::kAlways));
  }
  return results;
}

}  // namespace sdebridge

#include "filter/problem.h"

#include "model/calculus.h"
#include "model/failure.h"

namespace sdebridge {
namespace {

Scheme make_scheme(Equations& equations, const std::string& name, const Auxiliary& auxiliary) {
  if (name == "linear") return linear_scheme(equations);
  if (name == "forward") return forward_scheme(equations);
  if (name == "flow") return flow_scheme(equations);
  if (name == "trapezoid") return trapezoid_scheme(equations);
  if (name == "euler") return euler_scheme(equations);
  if (name == "guided") return guided_scheme(equations, auxiliary);
  require(name == "girsanov", "the bridge is unknown");
  return girsanov_scheme(equations);
}

ProposalKind unguided_kind(const std::string& scheme, const Method& method) {
  if (scheme == "girsanov") return ProposalKind::kEulerSteps;
  return method.auxiliary_proposal ? ProposalKind::kAuxiliary : ProposalKind::kBlind;
}

Function compile_mix(Equations& equations) {
  const int rows = 1 + equations.traits().n_parameters() + 2 * equations.n_states();
  const Exprs kept = equations.lanes(rows);
  const Exprs added = equations.lanes(rows);
  // A path that is lost, or negligible, may have NaN for its weight or its gradients.
  constexpr double kNegligible = -50;
  const Expr odds = added[0] - kept[0];
  const Expr counts = select(apply(Op::kIsPresent, odds), less(kNegligible, odds), 0);
  const Expr log_total = max(kept[0], added[0]) + log(1 + exp(-abs(odds)));
  const Expr share = exp(added[0] - log_total);
  Exprs mixed{select(counts, log_total, kept[0])};
  for (int row = 1; row < rows; ++row) {
    mixed.push_back(select(counts, kept[row] + share * (added[row] - kept[row]), kept[row]));
  }
  return compile({{}, {}, {}, {kept, added}, {mixed}});
}

}  // namespace

Model::Model(Equations& equations, const std::string& scheme, const Method& method,
             const Kernels& kernels)
    : kernels(kernels),
      traits(equations.traits()),
      bridge(equations, make_scheme(equations, scheme, method.auxiliary)),
      drawn(!bridge.runs_forward() ? Drawn::kStates
                                   : (bridge.is_exact ? Drawn::kFlowNoise : Drawn::kIncrements)),
      guided_proposal(equations,
                      bridge.runs_forward() ? ProposalKind::kIncrements : ProposalKind::kGuided,
                      method.auxiliary, drawn),
      unguided_proposal(equations, unguided_kind(scheme, method), method.auxiliary, drawn) {
  const Exprs& parameters = equations.parameters();
  const Exprs x = equations.lanes(n_states());
  const Exprs log_weight = equations.lanes(1);

  const Expr observed = equations.log_observation_density(x);
  observation = equations.function({x, log_weight}, {{log_weight[0] + observed}});
  observation_gradient =
      equations.function({x}, {{observed}, gradient(observed, parameters), gradient(observed, x)});

  const Exprs adjoint = equations.lanes(n_states());
  const Expr prior = equations.log_initial_density(x);
  Exprs started = x;
  Expr objective = prior;
  for (int i = 0; i < n_states(); ++i) {
    if (!traits.starts_fixed[i]) continue;
    started[i] = equations.initial_extent(x, i).centre;
    objective += adjoint[i] * started[i];
  }
  initial = equations.function({x, log_weight}, {started, {log_weight[0] + prior}});
  initial_gradient =
      equations.function({x, adjoint}, {gradient(objective, parameters), gradient(objective, x)});
  mix = compile_mix(equations);
}

double Model::count_operations() const {
  const auto count = [](const Function& function) {
    return static_cast<double>(function.code[Function::kOnLanes].count_operations());
  };
  return count(bridge.reverse[Bridge::kOnly]) + count(observation_gradient) +
         count(guided_proposal.next);
}

}  // namespace sdebridge

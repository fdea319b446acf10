#include "filter/proposal.h"

#include "model/linear_flow.h"

namespace sdebridge {
namespace {

// Logistic innovations have nearly a normal's shape, with tails heavy enough to keep the weights
// tame when the target is skewed. This scale makes them 5% wider than a standard normal.
constexpr double kLogisticScale = 0.58;

struct Kernel {
  Exprs mean;
  ExprMatrix root;
};

Kernel initial_kernel(const Equations& equations) {
  Exprs centres;
  Exprs spreads;
  for (const auto& [centre, spread] : equations.initial_extents()) {
    centres.push_back(centre);
    spreads.push_back(spread);
  }
  return {centres, diagonal(spreads)};
}

// Exact for states that revert linearly and independently.
Kernel blind_kernel(const Equations& equations, const Exprs& x) {
  const Dynamics here = equations.dynamics(x, equations.time() + 0.5 * equations.gap());
  Kernel kernel{x, here.root};
  for (std::size_t i = 0; i < x.size(); ++i) {
    const LinearFlow flow =
        linear_flow({{min(here.jacobian[i][i], 0)}}, {here.drift[i]}, {{1}}, equations.gap());
    kernel.mean[i] += flow.shift[0];
    kernel.root[i] = sqrt(flow.covariance[0][0]) * kernel.root[i];
  }
  return kernel;
}

// An auxiliary process that depends on the end point cannot propose it: a random walk does.
Kernel auxiliary_kernel(const Equations& equations, const Auxiliary& auxiliary, const Exprs& x) {
  const ExprMatrix root = equations.dynamics(x, equations.time()).root;
  if (auxiliary.kind != Auxiliary::Kind::kGiven) return {x, sqrt(equations.gap()) * root};
  const LinearFlow flow =
      linear_flow(auxiliary.slope, auxiliary.intercept, root * transpose(root), equations.gap());
  return {flow.transition * x + flow.shift, cholesky(flow.covariance)};
}

class GuideColumns {
 public:
  explicit GuideColumns(Equations& equations)
      : d_(equations.n_states()), layout_(d_), all_(equations.site_values(layout_.rows)) {}

  const Exprs& all() const { return all_; }

  Kernel kernel(const Exprs* previous) const {
    Exprs mean = vector(layout_.centre) + vector(layout_.shift);
    if (previous != nullptr) {
      mean = mean + matrix(layout_.slope) * (*previous - vector(layout_.previous_centre));
    }
    return {mean, matrix(layout_.root)};
  }

  Expr log_twist(const Exprs& x) const {
    const Exprs y = x - vector(layout_.centre);
    return dot(y, vector(layout_.pull) - (0.5 * matrix(layout_.stiffness)) * y);
  }

 private:
  Exprs vector(int row) const { return {all_.begin() + row, all_.begin() + row + d_}; }
  ExprMatrix matrix(int row) const {
    return unflatten({all_.begin() + row, all_.begin() + (row + d_ * d_)}, d_);
  }

  int d_;
  GuideLayout layout_;
  Exprs all_;
};

Function compile_draw(Equations& equations, const Exprs& previous, const Kernel& kernel,
                      Distribution distribution, const std::vector<bool>& skipped,
                      const GuideColumns* guide) {
  const int d = equations.n_states();
  const Exprs innovations = equations.lanes(d);
  const Exprs is_reference = equations.lanes(1);
  const Exprs reference = equations.lanes(d);
  const bool is_logistic = distribution == Distribution::kLogistic;
  const ExprMatrix root = (is_logistic ? kLogisticScale : 1) * kernel.root;

  Exprs x = kernel.mean;
  Exprs used(d);  // The innovations, with the reference's worked back from its end point.
  Expr minus_log_density = 0;
  Expr tails = 1;
  for (int i = 0; i < d; ++i) {
    if (skipped[i]) continue;
    const Expr mean = kernel.mean[i] + dot(root[i], used);
    x[i] = select(is_reference[0], reference[i], mean + root[i][i] * innovations[i]);
    used[i] = select(is_reference[0], (reference[i] - mean) / root[i][i], innovations[i]);
    if (is_logistic) {
      minus_log_density += log(abs(root[i][i])) + abs(used[i]);
      tails *= 1 + exp(-abs(used[i]));
    } else {
      minus_log_density += log(abs(root[i][i])) - log_normal_density({used[i]}, {{1}}, 1);
    }
  }
  return equations.function(
      {previous, innovations, is_reference},
      {x, {minus_log_density + 2 * log(tails)}, {guide != nullptr ? guide->log_twist(x) : 0}},
      reference, guide != nullptr ? guide->all() : Exprs());
}

// The Brownian motion is a bridge plus a line to its end, so that two levels can share both.
Function compile_euler_step(Equations& equations) {
  const int d = equations.n_states();
  const ExprMatrix inputs{equations.lanes(d), equations.lanes(d), equations.lanes(d),
                          equations.lanes(d)};
  const Exprs scalars = equations.lanes(2);
  const Gap gap{{}, {}, equations.time(), equations.gap(), scalars[1]};
  const Dynamics here = equations.dynamics(inputs[0], gap.time(scalars[0]));
  const Exprs increment = sqrt(gap.length) * (inputs[2] - inputs[1] + (1 / gap.steps) * inputs[3]);
  return equations.function(
      inputs, {inputs[0] + gap.step_length() * here.drift + here.root * increment}, scalars);
}

}  // namespace

Proposal::Proposal(Equations& equations, ProposalKind kind, const Auxiliary& auxiliary)
    : kind(kind),
      innovations(kind == ProposalKind::kGuided || kind == ProposalKind::kBlind
                      ? Distribution::kLogistic
                      : Distribution::kNormal) {
  const GuideColumns columns(equations);
  const GuideColumns* guide = kind == ProposalKind::kGuided ? &columns : nullptr;
  first = compile_draw(equations, {},
                       guide != nullptr ? guide->kernel(nullptr) : initial_kernel(equations),
                       Distribution::kLogistic, equations.traits().starts_fixed, guide);
  if (kind == ProposalKind::kForward) {
    next = compile_euler_step(equations);
    return;
  }
  const Exprs x = equations.lanes(equations.n_states());
  const Kernel kernel = guide != nullptr               ? guide->kernel(&x)
                        : kind == ProposalKind::kBlind ? blind_kernel(equations, x)
                                                       : auxiliary_kernel(equations, auxiliary, x);
  next = compile_draw(equations, x, kernel, innovations, std::vector<bool>(x.size()), guide);
}

}  // namespace sdebridge

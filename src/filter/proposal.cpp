#include "filter/proposal.h"

#include <algorithm>

#include "model/linear_flow.h"

namespace sdebridge {
namespace {

// Logistic innovations have nearly a normal's shape, with tails heavy enough to keep the weights
// tame when the target is skewed. This scale makes them 5% wider than a standard normal.
constexpr double kLogisticScale = 0.58;
// A Gaussian twist has lighter tails than most likelihoods, so it is used at less than full force.
constexpr double kTwistPower = 0.9;

struct Move {
  Exprs mean;
  ExprMatrix root;
};

Move initial_move(const Equations& equations) {
  Exprs centres;
  Exprs spreads;
  for (const auto& [centre, spread] : equations.initial_extents()) {
    centres.push_back(centre);
    spreads.push_back(spread);
  }
  return {centres, diagonal(spreads)};
}

// Exact for states that revert linearly and independently.
Move blind_move(const Equations& equations, const Exprs& x) {
  const Dynamics here = equations.dynamics(x, equations.time() + 0.5 * equations.gap());
  Move move{x, here.root};
  for (std::size_t i = 0; i < x.size(); ++i) {
    const LinearFlow flow =
        linear_flow({{{min(here.jacobian[i][i], 0)}}, {here.drift[i]}, {{1}}}, equations.gap());
    move.mean[i] += flow.shift[0];
    move.root[i] = sqrt(flow.covariance[0][0]) * move.root[i];
  }
  return move;
}

// An auxiliary process that depends on the end point cannot propose it: a random walk does.
Move auxiliary_move(const Equations& equations, const Auxiliary& auxiliary, const Exprs& x) {
  const ExprMatrix root = equations.dynamics(x, equations.time()).root;
  if (auxiliary.kind != Auxiliary::Kind::kGiven) return {x, sqrt(equations.gap()) * root};
  const LinearFlow flow =
      linear_flow({auxiliary.slope, auxiliary.intercept, root * transpose(root)}, equations.gap());
  return {flow.transition * x + flow.shift, cholesky(flow.covariance)};
}

class GuideColumns {
 public:
  GuideColumns(Equations& equations, int width)
      : layout_(equations.n_states(), width), all_(equations.site_values(layout_.rows)) {}

  const Exprs& all() const { return all_; }

  // Of the first `count` numbers that a node draws.
  Move move(int count, const Exprs& previous) const {
    Move move;
    for (int i = 0; i < count; ++i) {
      const Exprs slope = rows(layout_.slope + i * layout_.n_states, layout_.n_states);
      move.mean.push_back(all_[layout_.intercept + i] + dot(previous, slope));
      move.root.push_back(rows(layout_.root + i * layout_.width, i + 1));
      move.root.back().resize(count);
    }
    return move;
  }

  Expr log_twist(const Exprs& x) const {
    const int d = layout_.n_states;
    const Exprs y = x - rows(layout_.centre, d);
    const ExprMatrix stiffness = symmetric(rows(layout_.stiffness, triangle_size(d)));
    return dot(y, kTwistPower * rows(layout_.pull, d) - ((0.5 * kTwistPower) * stiffness) * y);
  }

 private:
  Exprs rows(int first, int count) const {
    return {all_.begin() + first, all_.begin() + first + count};
  }

  GuideLayout layout_;
  Exprs all_;
};

Function compile_increments(Equations& equations, const GuideColumns& guide) {
  const Exprs previous = equations.lanes(equations.n_states());
  const Exprs innovations = equations.lanes(equations.traits().n_noises);
  const Move move = guide.move(equations.traits().n_noises, previous);
  const Exprs increments = move.mean + move.root * innovations;
  const Expr log_weight = 0.5 * (dot(innovations, innovations) - dot(increments, increments)) +
                          log_determinant_lower(move.root);
  return equations.function({previous, innovations}, {increments, {log_weight}}, {}, guide.all());
}

Function compile_draw(Equations& equations, const Exprs& previous, const Move& move,
                      Distribution distribution, const std::vector<bool>& skipped,
                      const GuideColumns* guide) {
  const int d = equations.n_states();
  const Exprs innovations = equations.lanes(d);
  const Exprs is_reference = equations.lanes(1);
  const Exprs reference = equations.lanes(d);
  const bool is_logistic = distribution == Distribution::kLogistic;
  const ExprMatrix root = (is_logistic ? kLogisticScale : 1) * move.root;

  Exprs x = move.mean;
  Exprs used(d);  // The innovations, with the reference's worked back from its end point.
  Expr minus_log_density = 0;
  Expr tails = 1;
  for (int i = 0; i < d; ++i) {
    if (skipped[i]) continue;
    const Expr mean = move.mean[i] + dot(root[i], used);
    // The guide leaves no room about an exact reading.
    const Expr is_drawn = equations.traits().exact_readings.empty() ? 1 : root[i][i];
    x[i] = select(is_reference[0], reference[i], mean + root[i][i] * innovations[i]);
    used[i] = select(
        is_drawn, select(is_reference[0], (reference[i] - mean) / root[i][i], innovations[i]), 0);
    const Expr surprise = is_logistic ? abs(used[i]) : -log_normal_density({used[i]}, {{1}}, 1);
    minus_log_density += select(is_drawn, log(abs(root[i][i])) + surprise, 0);
    if (is_logistic) tails *= select(is_drawn, 1 + exp(-abs(used[i])), 1);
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
  Exprs x = equations.jump(inputs[0]).state;
  for (int i = 0; i < d; ++i) x[i] = select(scalars[0], inputs[0][i], x[i]);
  const Dynamics here = equations.dynamics(x, gap.time(scalars[0]));
  const Exprs increment = sqrt(gap.length) * (inputs[2] - inputs[1] + (1 / gap.steps) * inputs[3]);
  return equations.function(inputs, {x + gap.step_length() * here.drift + here.root * increment},
                            scalars);
}

}  // namespace

Proposal::Proposal(Equations& equations, ProposalKind kind, const Auxiliary& auxiliary)
    : kind(kind),
      innovations(kind == ProposalKind::kGuided || kind == ProposalKind::kBlind
                      ? Distribution::kLogistic
                      : Distribution::kNormal) {
  const int d = equations.n_states();
  const bool draws_increments = kind == ProposalKind::kIncrements;
  const GuideColumns columns(equations,
                             std::max(d, draws_increments ? equations.traits().n_noises : 0));
  const GuideColumns* guide =
      draws_increments || kind == ProposalKind::kGuided ? &columns : nullptr;
  first =
      compile_draw(equations, {}, guide != nullptr ? guide->move(d, {}) : initial_move(equations),
                   Distribution::kLogistic, equations.traits().starts_fixed, guide);
  const Exprs x = equations.lanes(d);
  if (kind == ProposalKind::kEulerSteps) {
    next = compile_euler_step(equations);
  } else if (draws_increments) {
    next = compile_increments(equations, columns);
    twist = equations.function({x}, {{columns.log_twist(x)}}, {}, columns.all());
  } else {
    const Exprs left = equations.jump(x).state;
    const Move move = guide != nullptr               ? guide->move(d, x)
                      : kind == ProposalKind::kBlind ? blind_move(equations, left)
                                                     : auxiliary_move(equations, auxiliary, left);
    next = compile_draw(equations, x, move, innovations, std::vector<bool>(d), guide);
  }
}

}  // namespace sdebridge

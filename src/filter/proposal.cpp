#include "filter/proposal.h"

#include <algorithm>

#include "model/linear_flow.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

// Logistic innovations have nearly a normal's shape, with tails heavy enough to keep the weights
// tame when the target is skewed. This scale makes them 5% wider than a standard normal.
constexpr double kLogisticScale = 0.58;
// Over a long series even that difference adds up. So a guide's normal innovations z are only
// stretched, to z sqrt(1 + kStretch z^2), whose tails are exponential too.
constexpr double kStretch = 0.03;
constexpr double kStretchedScale = 0.98;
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
  GuideColumns(Equations& equations, Drawn drawn)
      : layout_(equations.traits(), drawn), all_(equations.site_values(layout_.rows)) {}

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

Function compile_increments(Equations& equations, const GuideColumns& guide, int count) {
  const Exprs previous = equations.lanes(equations.n_states());
  const Exprs innovations = equations.lanes(count);
  const Move move = guide.move(count, previous);
  const Exprs increments = move.mean + move.root * innovations;
  const Expr log_weight = 0.5 * (dot(innovations, innovations) - dot(increments, increments)) +
                          log_determinant_lower(move.root);
  return equations.function({previous, innovations}, {increments, {log_weight}}, {}, guide.all());
}

enum class Shape : std::uint8_t { kNormal, kStretched, kLogistic };

Expr shaped(Shape shape, Expr innovation) {
  if (shape == Shape::kNormal) return innovation;
  if (shape == Shape::kLogistic) return kLogisticScale * innovation;
  return kStretchedScale * (innovation * sqrt(1 + kStretch * square(innovation)));
}

// A density, as exp(-exponent) / divisor. Divisors are multiplied, so that one logarithm serves.
struct Density {
  Expr exponent;
  Expr divisor;
};

Density density_of(Shape shape, Expr x) {
  const double root_two_pi = std::sqrt(2 * kPi);
  if (shape == Shape::kNormal) return {0.5 * square(x), root_two_pi};
  if (shape == Shape::kLogistic) {
    const Expr size = abs(x) / kLogisticScale;
    return {size, kLogisticScale * square(1 + exp(-size))};
  }
  const Expr root = sqrt(1 + (4 * kStretch / (kStretchedScale * kStretchedScale)) * square(x));
  return {(root - 1) / (4 * kStretch),
          (root_two_pi * kStretchedScale) * root / sqrt(0.5 * (1 + root))};
}

Function compile_draw(Equations& equations, const Exprs& previous, const Move& move, Shape shape,
                      const std::vector<bool>& skipped, const GuideColumns* guide) {
  const int d = equations.n_states();
  const Exprs innovations = equations.lanes(d);
  const Exprs is_reference = equations.lanes(1);
  const Exprs reference = equations.lanes(d);
  Exprs x = move.mean;
  Exprs used(d);  // The innovations, with the reference's worked back from its end point.
  Density total{0, 1};
  for (int i = 0; i < d; ++i) {
    const Expr mean = x[i] = move.mean[i] + dot(move.root[i], used);
    if (skipped[i]) continue;
    const Expr spread = move.root[i][i];
    const Expr drawn = shaped(shape, innovations[i]);
    // The guide leaves no room about an exact reading.
    const Expr is_drawn = equations.traits().exact_readings.empty() ? 1 : spread;
    x[i] = select(is_reference[0], reference[i], mean + spread * drawn);
    used[i] = select(is_drawn, select(is_reference[0], (reference[i] - mean) / spread, drawn), 0);
    const auto [exponent, divisor] = density_of(shape, used[i]);
    total.exponent += select(is_drawn, log(abs(spread)) + exponent, 0);
    total.divisor *= select(is_drawn, divisor, 1);
  }
  return equations.function(
      {previous, innovations, is_reference},
      {x, {total.exponent + log(total.divisor)}, {guide != nullptr ? guide->log_twist(x) : 0}},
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

Proposal::Proposal(Equations& equations, ProposalKind kind, const Auxiliary& auxiliary, Drawn drawn)
    : kind(kind),
      innovations(kind == ProposalKind::kBlind ? Distribution::kLogistic : Distribution::kNormal) {
  const int d = equations.n_states();
  const bool draws_increments = kind == ProposalKind::kIncrements;
  const GuideColumns columns(equations, drawn);
  const GuideColumns* guide =
      draws_increments || kind == ProposalKind::kGuided ? &columns : nullptr;
  first =
      compile_draw(equations, {}, guide != nullptr ? guide->move(d, {}) : initial_move(equations),
                   Shape::kLogistic, equations.traits().starts_fixed, guide);
  const Exprs x = equations.lanes(d);
  if (kind == ProposalKind::kEulerSteps) {
    next = compile_euler_step(equations);
  } else if (draws_increments) {
    next = compile_increments(equations, columns, count_drawn(drawn, equations.traits()));
    twist = equations.function({x}, {{columns.log_twist(x)}}, {}, columns.all());
  } else {
    const Exprs left = equations.jump(x).state;
    Move move = guide != nullptr               ? guide->move(d, x)
                : kind == ProposalKind::kBlind ? blind_move(equations, left)
                                               : auxiliary_move(equations, auxiliary, left);
    std::vector<bool> is_effect(d);
    for (int i = 0; i < equations.traits().n_effects; ++i) {
      is_effect[i] = true;
      move.mean[i] = x[i];
    }
    const Shape unguided = kind == ProposalKind::kBlind ? Shape::kLogistic : Shape::kNormal;
    next = compile_draw(equations, x, move, guide != nullptr ? Shape::kStretched : unguided,
                        is_effect, guide);
  }
}

}  // namespace sdebridge

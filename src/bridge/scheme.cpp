#include "bridge/scheme.h"

#include "model/failure.h"
#include "model/linear_flow.h"

namespace sdebridge {
namespace {

Progress begin_at_left(const Gap& gap) { return {gap.left, 0}; }

// The auxiliary process seen from `point` of the gap: it reaches the end with mean
// transition * x + shift, and has this drift meanwhile.
struct Outlook {
  ExprMatrix transition;
  Exprs residual;   // The end less that mean.
  ExprMatrix root;  // Of the covariance.
  Exprs drift;
  ExprMatrix diffusion;
};

Outlook look_ahead(const Equations& equations, const Auxiliary& auxiliary, const Gap& gap,
                   Expr point, const Exprs& x) {
  const Dynamics end = equations.dynamics(gap.right, gap.time(gap.steps));
  ExprMatrix slope = auxiliary.slope;
  Exprs intercept = auxiliary.intercept;  // Now.
  Exprs mean_intercept = intercept;       // From now to the end.
  if (auxiliary.kind == Auxiliary::Kind::kLinearised) {
    slope = end.jacobian;
    intercept = mean_intercept = end.drift - slope * gap.right;
  } else if (auxiliary.kind == Auxiliary::Kind::kInterpolated) {
    const Exprs first = equations.dynamics(gap.left, gap.time(0)).drift;
    slope = diagonal(Exprs(x.size()));
    intercept = first + (point / gap.steps) * (end.drift - first);
    mean_intercept = 0.5 * (intercept + end.drift);
  }
  const ExprMatrix diffusion = end.root * transpose(end.root);
  const LinearFlow flow =
      linear_flow({slope, mean_intercept, diffusion}, gap.length - point * gap.step_length());
  return {flow.transition, gap.right - (flow.transition * x + flow.shift),
          cholesky(flow.covariance), slope * x + intercept, diffusion};
}

}  // namespace

// Linear dynamics have a normal transition, so there is no path to fill in.
Scheme linear_scheme(const Equations& equations) {
  require(equations.traits().linear_dynamics, "the dynamics are not linear");
  const auto advance = [&equations](const Gap& gap, const Step& /*step*/, const Exprs& x) {
    const Dynamics origin = equations.dynamics(Exprs(x.size()), gap.start);
    const LinearFlow flow = linear_flow(
        {origin.jacobian, origin.drift, origin.noise * transpose(origin.noise)}, gap.length);
    const Exprs residual = gap.right - (flow.transition * x + flow.shift);
    return Progress{{}, log_normal_density(residual, cholesky(flow.covariance), 1)};
  };
  return {Noise::kBrownianBridge, begin_at_left, advance, true};
}

// The path is the straight line plus the root times a Brownian bridge. The carry is the whitened
// drift at the current point and the product of the Jacobian factors so far.
Scheme trapezoid_scheme(const Equations& equations) {
  require(equations.traits().additive_noise && equations.traits().smooth_drift,
          "the trapezoid bridge does not apply");
  const auto begin = [&equations](const Gap& gap) {
    const Dynamics left = equations.dynamics(gap.left, gap.time(0));
    return Progress{join({solve_lower(left.root, left.drift), {1}}),
                    log_normal_density(gap.right - gap.left, left.root, gap.length)};
  };
  const auto advance = [&equations](const Gap& gap, const Step& step, const Exprs& carry) {
    const Expr h = gap.step_length();
    const ExprMatrix root = equations.dynamics(gap.left, gap.start).root;
    const Exprs stride = (1 / gap.steps) * (gap.right - gap.left);
    const Exprs x =
        step.is_last ? gap.right
                     : gap.left + (step.index + 1) * stride + (sqrt(gap.length) * root) * step.next;
    const Dynamics end = equations.dynamics(x, gap.time(step.index + 1));
    const Exprs end_drift = solve_lower(root, end.drift);
    const Exprs drift_sum = Exprs(carry.begin(), carry.end() - 1) + end_drift;
    const Exprs increment = solve_lower(root, stride) + sqrt(gap.length) * (step.next - step.noise);
    const Expr factors =
        carry.back() * max(determinant(identity(x.size()) + (-0.5 * h) * end.jacobian), 0);
    return Progress{join({end_drift, {factors}}),
                    0.5 * dot(drift_sum, increment - (0.25 * h) * drift_sum) +
                        (step.is_last ? log(factors) : 0)};
  };
  return {Noise::kBrownianBridge, begin, advance};
}

// Durham and Gallant's modified bridge. The carry is the current point.
Scheme euler_scheme(const Equations& equations) {
  const auto advance = [&equations](const Gap& gap, const Step& step, const Exprs& x) {
    const Expr h = gap.step_length();
    const Dynamics here = equations.dynamics(x, gap.time(step.index));
    const Exprs pull = step.share * (gap.right - x);
    const Exprs mismatch = pull - h * here.drift;
    if (step.is_last) {
      // The earlier steps' normalising constants telescope into this one's.
      const Expr constant = 0.5 * static_cast<double>(x.size()) * log(gap.steps);
      return Progress{{}, log_normal_density(mismatch, here.root, h) - constant};
    }
    const Exprs kick = sqrt(gap.length) * (step.next - (1 - step.share) * step.noise);
    const Exprs white = solve_lower(here.root, mismatch);
    const Expr excess =
        dot(white, white + 2 * kick) - step.share / (1 - step.share) * dot(kick, kick);
    return Progress{x + pull + here.root * kick, (-0.5 / h) * excess};
  };
  return {Noise::kBrownianBridge, begin_at_left, advance, false, true};
}

// The paper's bridge: Euler steps of the guided process and a left-point sum of L.
Scheme guided_scheme(const Equations& equations, const Auxiliary& auxiliary) {
  const auto begin = [&equations, auxiliary](const Gap& gap) {
    const Outlook outlook = look_ahead(equations, auxiliary, gap, 0, gap.left);
    return Progress{gap.left, log_normal_density(outlook.residual, outlook.root, 1)};
  };
  const auto advance = [&equations, auxiliary](const Gap& gap, const Step& step, const Exprs& x) {
    const Dynamics here = equations.dynamics(x, gap.time(step.index));
    const ExprMatrix diffusion = here.root * transpose(here.root);
    const Outlook outlook = look_ahead(equations, auxiliary, gap, step.index, x);
    ExprMatrix sensitivity = transpose(outlook.transition);
    for (Exprs& row : sensitivity) row = solve_lower(outlook.root, row);
    const Exprs guide = sensitivity * solve_lower(outlook.root, outlook.residual);  // r

    Expr rate = dot(here.drift - outlook.drift, guide);  // L
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Exprs curvature = sensitivity * sensitivity[i] - guide[i] * guide;
      rate -= 0.5 * dot(diffusion[i] - outlook.diffusion[i], curvature);
    }
    const Expr h = gap.step_length();
    return Progress{x + h * (here.drift + diffusion * guide) +
                        here.root * (sqrt(gap.length) * (step.next - step.noise)),
                    h * rate};
  };
  return {Noise::kBrownianMotion, begin, advance};
}

Scheme girsanov_scheme(const Equations& equations) {
  const auto advance = [&equations](const Gap& gap, const Step& step, const Exprs& x) {
    const Dynamics here = equations.dynamics(x, gap.time(step.index));
    const Exprs next = step.is_last ? gap.right : step.next;
    const Expr h = gap.step_length();
    return Progress{next, log_normal_density(next - x - h * here.drift, here.root, h)};
  };
  return {Noise::kPath, begin_at_left, advance};
}

// Heun's steps, of weak order 2 for additive noise. A path that runs off to a bound or to infinity
// stays at infinity, where the filters give it no weight.
Scheme forward_scheme(const Equations& equations) {
  const auto is_lost = [&equations](const Exprs& x) {
    Expr lost = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Coordinate& coordinate = equations.traits().states[i];
      lost = max(lost, less(coordinate.farthest(), abs(x[i])));
      if (coordinate.square_root) lost = max(lost, less(x[i], 0));
    }
    return lost;
  };
  const auto advance = [&equations, is_lost](const Gap& gap, const Step& step, const Exprs& x) {
    const Expr h = gap.step_length();
    const Dynamics here = equations.dynamics(x, gap.time(step.index));
    const Exprs increments =
        sqrt(gap.length) * (step.next - step.noise + (1 / gap.steps) * gap.right);
    const Exprs predicted = x + h * here.drift + here.noise * increments;
    const Exprs ahead = equations.dynamics(predicted, gap.time(step.index + 1)).drift;
    Exprs next = predicted + (0.5 * h) * (ahead - here.drift);
    const Expr lost = select(is_lost(x), 1, is_lost(predicted));
    for (Expr& state : next) state = select(lost, INFINITY, state);
    return Progress{next, 0};
  };
  return {Noise::kIncrements, begin_at_left, advance};
}

}  // namespace sdebridge

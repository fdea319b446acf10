#include "bridge/scheme.h"

#include <map>

#include "model/calculus.h"
#include "model/failure.h"
#include "model/geometry.h"
#include "model/ito.h"
#include "model/linear_flow.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

Progress begin_at_left(const Gap& gap) { return {gap.left, 0}; }

// Whether a path has run off to a bound or to infinity at one of these points. Those after the
// first that has may be NaN.
Expr is_lost(const Equations& equations, const ExprMatrix& points, bool needs_roots = true) {
  Expr earlier = 0;
  for (const Exprs& x : points) {
    std::map<double, Expr> squares;  // By how far those states may go.
    Expr lost = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Coordinate& coordinate =
          *(equations.traits().states.end() - static_cast<int>(x.size() - i));
      squares[coordinate.farthest()] += square(x[i]);
      if (coordinate.square_root && needs_roots) lost += less(x[i], 0);
    }
    for (const auto& [farthest, sum] : squares) lost += less(farthest * farthest, sum);
    earlier = select(earlier, 1, lost);
  }
  return earlier;
}

// The cuts suit the smoothed effects. A particle whose own rates are many times faster still is
// lost.
Expr is_too_fast(const Equations& equations, const Gap& gap) {
  const int n = equations.traits().n_moving();
  if (equations.traits().n_effects == 0) return 0;
  const ExprMatrix slope = equations.moving_dynamics(Exprs(n), equations.time()).jacobian;
  return less(longest_flow(n), flow_size(slope, gap.length));
}

// What an implicit trapezoid step does to volumes.
Expr contraction(const ExprMatrix& jacobian, Expr h) {
  return determinant(identity(jacobian.size()) + (-0.5 * h) * jacobian);
}

// max(x, 0), in a form whose gradient needs no guard for the branch that is not taken.
Expr positive_part(Expr x) { return x * less(0, x); }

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
  const Dynamics end = equations.moving_dynamics(gap.right, gap.time(gap.steps));
  ExprMatrix slope = auxiliary.slope;
  Exprs intercept = auxiliary.intercept;  // Now.
  Exprs mean_intercept = intercept;       // From now to the end.
  if (auxiliary.kind == Auxiliary::Kind::kLinearised) {
    slope = end.jacobian;
    intercept = mean_intercept = end.drift - slope * gap.right;
  } else if (auxiliary.kind == Auxiliary::Kind::kInterpolated) {
    const Exprs first = equations.moving_dynamics(gap.left, gap.time(0)).drift;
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

// The path is the straight line plus the root times a Brownian bridge. The carry is the whitened
// drift at the current point and the product of the Jacobian factors so far.
Scheme additive_trapezoid(const Equations& equations) {
  const auto begin = [&equations](const Gap& gap) {
    const Dynamics left = equations.moving_dynamics(gap.left, gap.time(0));
    return Progress{join({solve_lower(left.root, left.drift), {1}}),
                    log_normal_density(gap.right - gap.left, left.root, gap.length)};
  };
  const auto advance = [&equations](const Gap& gap, const Step& step, const Exprs& carry) {
    const Expr h = gap.step_length();
    const ExprMatrix root = equations.moving_dynamics(gap.left, gap.start).root;
    const Exprs stride = (1 / gap.steps) * (gap.right - gap.left);
    const Exprs x =
        step.is_last ? gap.right
                     : gap.left + (step.index + 1) * stride + (sqrt(gap.length) * root) * step.next;
    const Dynamics end = equations.moving_dynamics(x, gap.time(step.index + 1));
    const Exprs end_drift = solve_lower(root, end.drift);
    const Exprs drift_sum = Exprs(carry.begin(), carry.end() - 1) + end_drift;
    const Exprs increment = solve_lower(root, stride) + sqrt(gap.length) * (step.next - step.noise);
    const Expr factors = carry.back() * positive_part(contraction(end.jacobian, h));
    return Progress{join({end_drift, {factors}}),
                    0.5 * dot(drift_sum, increment - (0.25 * h) * drift_sum) +
                        (step.is_last ? log(factors) : 0)};
  };
  return {Noise::kBrownianBridge, begin, advance};
}

// The same scheme in the noise's own geometry. Each step covers its share of the geodesic to the
// end, plus noise. The carry is the current point, its drift, and infinity if the path is lost.
Scheme geodesic_trapezoid(Equations& equations) {
  const Geometry geometry(equations);
  const auto begin = [geometry](const Gap& gap) {
    return Progress{join({gap.left, geometry.drift(gap.left, gap.time(0)), {0}}), 0};
  };
  const auto advance = [&equations, geometry](const Gap& gap, const Step& step,
                                              const Exprs& carry) {
    const Expr h = gap.step_length();
    const ExprMatrix parts = unflatten({carry.begin(), carry.end() - 1}, 2);
    const Exprs& x = parts[0];
    // Its log-weight is the step's log-density by the geometry's volume, less a constant.
    const auto arrive = [&](const Exprs& end, const Exprs& move, Expr dilation) {
      const Expr time = gap.time(step.index + 1);
      const Exprs drift = geometry.drift(end, time);
      const Exprs increment = move - (0.5 * h) * (parts[1] + drift);
      const Expr factor = positive_part(contraction(geometry.drift_jacobian(end, time), h));
      return Progress{join({end, drift}),
                      (-0.5 / h) * dot(increment, increment) + log(abs(factor * dilation)) +
                          geometry.curvature_terms(x, end, gap.time(step.index + 0.5), h)};
    };
    if (step.is_last) {
      // The earlier steps' normalising constants telescope into this one's.
      const Expr constant = 0.5 * static_cast<double>(x.size()) * log(2 * kPi * gap.length);
      const Exprs move = geometry.move_between(x, gap.right);
      return Progress{
          {}, arrive(gap.right, move, 1 / geometry.volume(gap.right)).log_weight - constant};
    }
    const Exprs kick = sqrt(gap.length) * (step.next - (1 - step.share) * step.noise);
    const Exprs velocity = step.share * geometry.heading(x, gap.right) + kick;
    const ExprMatrix points = geometry.follow(x, velocity);
    const Exprs& end = points.back();
    Progress after = geometry.is_flat()
                         ? arrive(end, velocity, 1)
                         : arrive(end, geometry.move_between(x, end),
                                  geometry.dilation(x, velocity) / geometry.volume(end));
    const Expr loss = select(is_lost(equations, points), INFINITY, 0);
    after.carry.push_back(loss);
    after.log_weight += 0.5 / (h * (1 - step.share)) * dot(kick, kick) - loss;
    return after;
  };
  return {Noise::kBrownianBridge, begin, advance, false, true};
}

}  // namespace

// Linear dynamics have a normal transition, so there is no path to fill in.
Scheme linear_scheme(const Equations& equations) {
  const auto advance = [&equations](const Gap& gap, const Step& /*step*/, const Exprs& x) {
    const LinearFlow flow = equations.exact_flow(gap.length);
    const Exprs residual = gap.right - (flow.transition * x + flow.shift);
    const Expr log_density = log_normal_density(residual, cholesky(flow.covariance), 1);
    return Progress{{}, select(is_too_fast(equations, gap), -INFINITY, log_density)};
  };
  return {Noise::kBrownianBridge, begin_at_left, advance, true};
}

Scheme trapezoid_scheme(Equations& equations) {
  require(equations.traits().allows_trapezoid(), "the trapezoid bridge does not apply");
  return equations.traits().additive_noise ? additive_trapezoid(equations)
                                           : geodesic_trapezoid(equations);
}

// Durham and Gallant's modified bridge. The carry is the current point.
Scheme euler_scheme(const Equations& equations) {
  const auto advance = [&equations](const Gap& gap, const Step& step, const Exprs& x) {
    const Expr h = gap.step_length();
    const Dynamics here = equations.moving_dynamics(x, gap.time(step.index));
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
    const Dynamics here = equations.moving_dynamics(x, gap.time(step.index));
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
    const Dynamics here = equations.moving_dynamics(x, gap.time(step.index));
    const Exprs next = step.is_last ? gap.right : step.next;
    const Expr h = gap.step_length();
    return Progress{next, log_normal_density(next - x - h * here.drift, here.root, h)};
  };
  return {Noise::kPath, begin_at_left, advance};
}

// The same transition, run forwards. Its covariance may be singular.
Scheme flow_scheme(const Equations& equations) {
  const auto advance = [&equations](const Gap& gap, const Step& /*step*/, const Exprs& x) {
    const LinearFlow flow = equations.exact_flow(gap.length);
    Exprs end = flow.transition * equations.moving(x) + flow.shift +
                root_of_semidefinite(flow.covariance) * gap.right;
    const Expr lost = max(is_too_fast(equations, gap), is_lost(equations, {x}, false));
    for (Expr& entry : end) entry = select(lost, INFINITY, entry);
    return Progress{join({{x.begin(), x.begin() + equations.traits().n_effects}, end}), 0};
  };
  return {Noise::kIncrements, begin_at_left, advance, true};
}

// Heun's steps for the drift, and Taylor's for the noise: of weak order 2 if the noise commutes. A
// path that is lost stays at infinity, where the filters give it no weight. A square root that
// reaches zero stays there, as when an infection dies out, until something flows in.
Scheme forward_scheme(Equations& equations) {
  const Exprs state = equations.lanes(equations.n_states());
  const Exprs noises = equations.lanes(equations.traits().n_noises);
  const Exprs clock = equations.lanes(2);  // The time, and the step.
  const Exprs inputs = join({state, noises, clock});
  const Exprs corrections = equations.traits().smooth_noise
                                ? taylor_terms(equations.dynamics(state, clock[0]), state, clock[0],
                                               noises, clock[1], equations.traits().noise_commutes)
                                : Exprs(state.size());
  const auto advance = [&equations, inputs, corrections](const Gap& gap, const Step& step,
                                                         const Exprs& x) {
    const Expr h = gap.step_length();
    const ExprMatrix noise = equations.dynamics(x, gap.time(step.index)).noise;
    const std::vector<Coordinate>& coordinates = equations.traits().states;
    // A root's drift and Taylor's terms are singular at a floor. Within a step's noise of it, they
    // would only make the gradient wild.
    const auto clear = [&](Exprs y, bool of_clamps) {
      for (std::size_t i = 0; i < y.size(); ++i) {
        const Expr reach = sqrt(h * dot(noise[i], noise[i]));
        if (coordinates[i].square_root) y[i] = select(less(0, y[i]), max(y[i], reach), y[i]);
        if (of_clamps && coordinates[i].is_clamped())
          y[i] = max(y[i], coordinates[i].clamp + reach);
      }
      return y;
    };
    const Dynamics here = equations.dynamics(clear(x, false), gap.time(step.index));
    const Exprs increments =
        sqrt(gap.length) * (step.next - step.noise + (1 / gap.steps) * gap.right);
    Exprs predicted = x + h * here.drift + here.noise * increments;
    for (std::size_t i = 0; i < x.size(); ++i) {
      if (!coordinates[i].square_root) continue;
      const Expr inflow = h * here.drift[i] * coordinates[i].slope(x[i]);
      predicted[i] =
          select(less(0, x[i]), max(predicted[i], 0), select(less(0, inflow), sqrt(inflow), 0));
    }
    const Exprs ahead = equations.dynamics(clear(predicted, false), gap.time(step.index + 1)).drift;
    Exprs next = predicted + (0.5 * h) * (ahead - here.drift) +
                 substitute(corrections, inputs,
                            join({clear(x, true), increments, {gap.time(step.index), h}}));
    for (std::size_t i = 0; i < x.size(); ++i) {
      if (!coordinates[i].square_root) continue;
      next[i] = select(less(0, min(x[i], predicted[i])), max(next[i], 0), predicted[i]);
    }
    const Expr lost = is_lost(equations, {x, predicted}, false);
    for (Expr& entry : next) entry = select(lost, INFINITY, entry);
    return Progress{next, 0};
  };
  return {Noise::kIncrements, begin_at_left, advance};
}

}  // namespace sdebridge

#include "gaussian/transition.h"

#include "model/calculus.h"

namespace sdebridge {
namespace {

ExprMatrix jacobian(const Exprs& values, const Exprs& x) {
  ExprMatrix slopes;
  for (const Expr value : values) slopes.push_back(gradient(value, x));
  return slopes;
}

ExprMatrix substituted(const ExprMatrix& matrix, const Exprs& x, const Exprs& at) {
  return unflatten(substitute(flatten(matrix), x, at), matrix.size());
}

// Unlike a tangent, a regression over the law leaves no error of first order in the likelihood.
LinearFlow regression(const Exprs& values, const Exprs& x, const Normal& law) {
  const Exprs slopes = flatten(jacobian(values, x));
  const Normal about{depends_on(slopes, x) ? law.mean : Exprs(x.size()), law.covariance};
  const ExprMatrix means =
      unflatten(averaged(join({values, slopes}), x, about, slopes), x.size() + 1);
  const ExprMatrix slope(means.begin() + 1, means.end());
  return {slope, means[0] - slope * about.mean, diagonal(Exprs(x.size()))};
}

// Where the drift takes the states in half a gap. Noise that depends on them is judged there, and
// not by where they went, as Ito's calculus asks.
Normal halfway(const Equations& equations, Normal law) {
  const Expr half = 0.5 * equations.gap();
  const Traits& traits = equations.traits();
  const ExprMatrix noise =
      equations.dynamics(held_inside(law.mean, law, traits), equations.time()).noise;
  law.covariance = law.covariance + half * (noise * transpose(noise));
  const Dynamics here = equations.dynamics(held_inside(law.mean, law, traits), equations.time());
  for (std::size_t i = 0; i < law.mean.size(); ++i) {
    law.mean[i] += half * here.drift[i] / (1 + half * max(-here.jacobian[i][i], 0));
  }
  return law;
}

// How the log-likelihood moves with the `means` about which a slope was found. That adds up over a
// series only for an effect. For a state that moves, it would draw the passes to wherever the
// linear model flatters the data.
Exprs slope_pulls(const Exprs& means, const Traits& traits, const Sensitivity& sensitivity,
                  const ExprMatrix& slope) {
  Exprs pulls(means.size());
  if (traits.n_effects == 0) return pulls;
  const Exprs by_slope = gradient(dot(flatten(sensitivity.leverage), flatten(slope)), means);
  for (int i = 0; i < static_cast<int>(means.size()); ++i) {
    if (i % traits.n_states() < traits.n_effects) pulls[i] -= by_slope[i];
  }
  return pulls;
}

// What the data say of the `mean` at which a covariance was found. The sensitivity is a pass old,
// and so the message is made where that was found: one made here would keep the passes swinging.
Message noise_message(const Exprs& mean, const Sensitivity& sensitivity,
                      const ExprMatrix& covariance, const ExprMatrix& information) {
  const Exprs weights =
      flatten(outer(sensitivity.pull, sensitivity.pull)) - flatten(sensitivity.stiffness);
  Exprs then;
  for (std::size_t i = 0; i < mean.size(); ++i) {
    then.push_back(
        select(sensitivity.weight, sensitivity.mean[i] / max(sensitivity.weight, 1e-9), mean[i]));
  }
  const Exprs pull =
      substitute(gradient(0.5 * dot(weights, flatten(covariance)), mean), mean, then);
  const ExprMatrix stiffness = substituted(information, mean, then);
  return {pull - stiffness * (mean - then), stiffness};
}

// What a covariance says of the `x` that it depends on, as in Gilmour, Thompson and Cullis's
// average information.
ExprMatrix average_information(const Sensitivity& sensitivity, const ExprMatrix& covariance,
                               const Exprs& x) {
  const ExprMatrix moves = jacobian(covariance * sensitivity.pull, x);
  return 0.5 * (transpose(moves) * sensitivity.stiffness * moves);
}

Transition linearise_flow(Equations& equations, const Normal& left, const Exprs& first_mean,
                          const Sensitivity& sensitivity) {
  const int d = equations.n_states();
  const int q = equations.traits().n_effects;
  const Exprs x = equations.states();
  const LinearFlow given = equations.exact_flow(equations.gap());
  const Exprs end =
      join({{x.begin(), x.begin() + q}, given.transition * equations.moving(x) + given.shift});
  ExprMatrix covariance = diagonal(Exprs(d));
  for (int i = q; i < d; ++i) covariance[i] = join({Exprs(q), given.covariance[i - q]});

  Transition found;
  found.flow.transition = substituted(jacobian(end, x), x, left.mean);
  found.flow.shift = substitute(end, x, left.mean) - found.flow.transition * left.mean;
  found.flow.covariance = substituted(covariance, x, left.mean);
  for (const Exprs& response : given.responses) {
    found.flow.responses.push_back(join({Exprs(q), substitute(response, x, left.mean)}));
  }
  found.to_left =
      noise_message(first_mean, sensitivity, found.flow.covariance,
                    substituted(average_information(sensitivity, covariance, x), x, left.mean));
  found.to_left.pull = found.to_left.pull + slope_pulls(first_mean, equations.traits(), sensitivity,
                                                        found.flow.transition);
  found.to_right = {Exprs(d), diagonal(Exprs(d))};
  return found;
}

}  // namespace

Normal moved(const Normal& law, const LinearFlow& flow) {
  return {flow.transition * law.mean + flow.shift,
          symmetric(lower_triangle(flow.transition * law.covariance * transpose(flow.transition) +
                                   flow.covariance))};
}

LinearFlow linearise_events(Equations& equations, const Normal& before) {
  const Exprs x = equations.lanes(equations.n_states());
  const Exprs after = without_kinks(equations.jump(x).state, x, before);
  const Exprs at = equations.traits().linear_events ? Exprs(x.size()) : before.mean;
  const ExprMatrix slope = substituted(jacobian(after, x), x, at);
  return {slope, substitute(after, x, at) - slope * at, diagonal(Exprs(x.size()))};
}

Transition linearise_transition(Equations& equations, const Normal& left, const Normal& right,
                                const Sensitivity& sensitivity) {
  const Traits& traits = equations.traits();
  const Normal start = traits.has_events ? moved(left, linearise_events(equations, left)) : left;
  if (has_direct_flow(traits)) return linearise_flow(equations, start, left.mean, sensitivity);

  const std::size_t d = left.mean.size();
  const Exprs x = equations.lanes(equations.n_states());
  const Expr gap = equations.gap();
  const auto dynamics_over = [&](const Normal& law) {
    return equations.dynamics(traits.linear_dynamics ? x : held_inside(x, law, traits),
                              equations.time() + 0.5 * gap);
  };
  const auto smoothed = [&](const Exprs& values, const Normal& law) {
    return traits.has_kinks ? without_kinks(values, x, law) : values;
  };

  const Normal early = halfway(equations, start);
  const ExprMatrix noise = dynamics_over(early).noise;
  const Exprs diffusion = lower_triangle(noise * transpose(noise));
  const auto noise_mean = [&](const Exprs& values) {
    return averaged(smoothed(values, early), x, early, flatten(noise));
  };

  const Exprs stride = right.mean - start.mean;
  const Normal along{start.mean + 0.5 * stride, 0.5 * (start.covariance + right.covariance) +
                                                    outer((1.0 / 12) * stride, stride)};
  // A bound is singular on the scale of one gap's noise, however well the states are known.
  const Normal widest{along.mean, along.covariance + gap * symmetric(noise_mean(diffusion))};
  const LinearFlow drift = regression(smoothed(dynamics_over(widest).drift, along), x, along);

  Transition found;
  found.equation = {drift.transition, drift.shift, symmetric(noise_mean(diffusion)),
                    (1 / sqrt(gap)) * transpose(unflatten(noise_mean(flatten(noise)), d))};
  const ExprMatrix pulls = unflatten(
      gap * slope_pulls(join({left.mean, right.mean}), traits, sensitivity, found.equation.slope),
      2);
  const ExprMatrix information =
      average_information(sensitivity, gap * symmetric(smoothed(diffusion, early)), x);
  found.to_left = noise_message(left.mean, sensitivity, gap * found.equation.diffusion,
                                substituted(information, x, early.mean));
  found.to_left.pull = found.to_left.pull + pulls[0];
  found.to_right = {pulls[1], diagonal(Exprs(d))};
  return found;
}

}  // namespace sdebridge

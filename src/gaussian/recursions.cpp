#include "gaussian/recursions.h"

#include <algorithm>

#include "gaussian/reading.h"
#include "model/calculus.h"
#include "model/linear_flow.h"

namespace sdebridge {
namespace {

Exprs rows_of(const Normal& law) { return join({law.mean, lower_triangle(law.covariance)}); }

Exprs rows_of(const Message& message) {
  return join({message.centre, message.pull, lower_triangle(message.stiffness)});
}

Exprs rows_of(const LinearFlow& flow) {
  return join({flatten(flow.transition), flow.shift, lower_triangle(flow.covariance),
               flatten(flow.responses)});
}

Exprs rows_of(const Kernel& kernel) {
  return join({rows_of(kernel.message), rows_of(kernel.law), flatten(kernel.slope)});
}

// The entries that are numbers need no storing.
Exprs rows_of(const std::vector<Factor>& factors) {
  Exprs rows;
  for (const auto& [direction, centre, slope, precision] : factors) {
    for (const Expr entry : join({direction, {centre, slope, precision}})) {
      if (!entry.is_number()) rows.push_back(entry);
    }
  }
  return rows;
}

// Are the same entries numbers, and the same numbers?
bool same_layout(const std::vector<Factor>& a, const std::vector<Factor>& b) {
  const auto entries = [](const Factor& factor) {
    return join({factor.direction, {factor.centre, factor.slope, factor.precision}});
  };
  const auto same_entry = [](Expr x, Expr y) {
    return x.is_number() ? y.is(x.value()) : !y.is_number();
  };
  return std::equal(a.begin(), a.end(), b.begin(), [&](const Factor& x, const Factor& y) {
    const Exprs own = entries(x);
    return std::equal(own.begin(), own.end(), entries(y).begin(), same_entry);
  });
}

// Makes each kind of value out of fresh inputs. A kernel is over the states, then the increments.
class Inputs {
 public:
  Inputs(Equations& equations, int n_increments)
      : equations_(equations), d_(equations.n_states()), q_(n_increments) {}

  Normal normal() { return normal(d_); }
  Message message() { return {vector(d_), vector(d_), symmetric(vector(triangle_size(d_)))}; }
  LinearFlow flow() {
    return {matrix(d_), vector(d_), symmetric(vector(triangle_size(d_))), matrix(q_)};
  }
  Kernel kernel() { return {normal(d_ + q_), matrix(d_ + q_), message()}; }

  std::vector<Factor> like(std::vector<Factor> factors) {
    const auto renew = [&](Expr& entry) { entry = entry.is_number() ? entry : vector(1)[0]; };
    for (Factor& factor : factors) {
      std::for_each(factor.direction.begin(), factor.direction.end(), renew);
      for (Expr* part : {&factor.centre, &factor.slope, &factor.precision}) renew(*part);
    }
    return factors;
  }

 private:
  Exprs vector(int size) { return equations_.lanes(size); }
  ExprMatrix matrix(int rows) { return unflatten(vector(rows * d_), rows); }
  Normal normal(int size) { return {vector(size), symmetric(vector(triangle_size(size)))}; }

  Equations& equations_;
  int d_;
  int q_;
};

// Where the drift takes the states in half a gap. Noise that depends on them is judged there, and
// not by where they went, as Ito's calculus asks.
Exprs halfway(const Equations& equations, Exprs x) {
  const Expr half = 0.5 * equations.gap();
  const Dynamics here = equations.dynamics(x, equations.time());
  for (std::size_t i = 0; i < x.size(); ++i) {
    x[i] += half * here.drift[i] / (1 + half * max(-here.jacobian[i][i], 0));
  }
  return x;
}

// That of a gap which starts from `x`.
ExprMatrix gap_noise(const Equations& equations, const Exprs& x) {
  return equations
      .dynamics(halfway(equations, equations.jump(x).state),
                equations.time() + 0.5 * equations.gap())
      .noise;
}

// What the size of a gap's noise says of the states at its start, as in a volatility model. It has
// the slope of the likelihood in that noise, and the average information for its curvature.
// `later` is what the data from the gap's end on say of the mean of the predicted law.
Message noise_message(Equations& equations, const Exprs& start, const LinearFlow& flow,
                      const Message& later) {
  const int d = equations.n_states();
  const Exprs x = equations.lanes(d);
  const ExprMatrix noise = gap_noise(equations, x);
  ExprMatrix slopes;
  for (const Expr entry : lower_triangle(noise * transpose(noise))) {
    slopes.push_back(substitute(gradient(entry, x), x, start));
  }
  const ExprMatrix damping = 0.5 * (identity(d) + flow.transition);
  const Exprs pull = transpose(damping) * later.pull;
  const ExprMatrix stiffness = transpose(damping) * later.stiffness * damping;
  Message message{start, {}, {}};
  ExprMatrix moves;
  for (const Exprs& entries : transpose(slopes)) {
    const ExprMatrix change = equations.gap() * symmetric(entries);
    moves.push_back(change * pull);
    message.pull.push_back(0.5 *
                           (dot(pull, moves.back()) - dot(flatten(stiffness), flatten(change))));
  }
  message.stiffness = 0.5 * (moves * stiffness * transpose(moves));
  return message;
}

// How a gap's end moves with its start by way of the noise, for the likeliest increments.
ExprMatrix noise_slope(Equations& equations, const Exprs& start, const LinearFlow& flow,
                       const Message& later) {
  const Exprs x = equations.lanes(equations.n_states());
  const Exprs held = equations.lanes(equations.traits().n_noises);
  const ExprMatrix noise = gap_noise(equations, x);
  const ExprMatrix damping = 0.5 * (identity(x.size()) + flow.transition);
  const Exprs increments =
      substitute(equations.gap() * (transpose(damping * noise) * later.pull), x, start);
  ExprMatrix slope;
  for (const Expr kick : noise* held) {
    slope.push_back(substitute(gradient(kick, x), join({x, held}), join({start, increments})));
  }
  return damping * slope;
}

Message recentred(const Message& message, const Exprs& centre) {
  return {centre, message.pull - message.stiffness * (centre - message.centre), message.stiffness};
}

// Near a bound that it can reach, a logarithm moves ever faster and a pass would follow it there.
// So its clock is slowed where its variance over the gap would be large. Returns roughly the log of
// the chance of not getting there.
Expr slow_down(LinearEquation& equation, const Equations& equations) {
  Expr log_survival = 0;
  constexpr double kLargestVariance = 2;
  Exprs roots(equation.intercept.size(), 1);
  for (std::size_t i = 0; i < roots.size(); ++i) {
    if (!equations.traits().states[i].is_logarithmic()) continue;
    const Expr excess = square(equations.gap() * equation.diffusion[i][i] / kLargestVariance);
    const Expr speed = 1 / sqrt(sqrt(1 + square(excess)));
    equation.slope[i] = speed * equation.slope[i];
    equation.intercept[i] *= speed;
    roots[i] = sqrt(speed);
    log_survival += 1 - 1 / speed;
  }
  equation.diffusion = diagonal(roots) * equation.diffusion * diagonal(roots);
  return log_survival;
}

struct Linearised {
  LinearEquation equation;
  Expr nonlinearity;
  Expr log_survival;
};

// The drift is replaced by its regression on the states, over their law along the gap. Unlike a
// tangent, that leaves no error of first order in the likelihood.
//
// The nonlinearity is about the Kullback-Leibler divergence from the linear equation to the model,
// by Girsanov's theorem. The likelihood's error is of that size, and of either sign.
Linearised linearise(Equations& equations, const Normal& left, const Normal& right,
                     bool for_increments) {
  const int d = equations.n_states();
  const Exprs x = equations.lanes(d);
  const Exprs entries = equations.lanes(triangle_size(d));
  const Dynamics dynamics = equations.dynamics(x, equations.time() + 0.5 * equations.gap());
  const Exprs drift = averaged(dynamics.drift, x, symmetric(entries));
  const Exprs diffusion =
      averaged(lower_triangle(dynamics.noise * transpose(dynamics.noise)), x, symmetric(entries));
  ExprMatrix slope;
  for (const Expr component : drift) slope.push_back(gradient(component, x));

  const Exprs stride = right.mean - left.mean;
  const Exprs mean = equations.traits().jointly_linear ? Exprs(d) : left.mean + 0.5 * stride;
  const Exprs covariance = lower_triangle(0.5 * (left.covariance + right.covariance) +
                                          outer((1.0 / 12) * stride, stride));
  const auto at = [&](const Exprs& exprs) {
    return substitute(exprs, join({x, entries}), join({mean, covariance}));
  };
  const ExprMatrix first = equations.dynamics(left.mean, equations.time()).noise;
  const Exprs ahead = join(
      {halfway(equations, left.mean),
       lower_triangle(left.covariance + (0.5 * equations.gap()) * (first * transpose(first)))});
  const auto noise_at = [&](const Exprs& exprs) {
    return substitute(exprs, join({x, entries}), ahead);
  };
  LinearEquation equation{unflatten(at(flatten(slope)), d), {}, symmetric(noise_at(diffusion))};
  equation.intercept = at(drift) - equation.slope * mean;
  const Expr log_survival = equations.traits().noise_varies ? slow_down(equation, equations) : 0;
  if (for_increments) {
    const ExprMatrix noise = unflatten(noise_at(flatten(dynamics.noise)), d);
    equation.other_intercepts = (1 / sqrt(equations.gap())) * transpose(noise);
  }
  const Exprs bend = at(drift - dynamics.drift);
  Expr nonlinearity = 0;
  for (int i = 0; i < d; ++i) {
    const Expr spreading =
        equation.diffusion[i][i] + abs(equation.slope[i][i]) * symmetric(covariance)[i][i];
    nonlinearity += select(spreading, square(bend[i]) * equations.gap() / spreading, 0);
  }
  return {equation, nonlinearity, log_survival};
}

// The regression of the states after any events on those before.
LinearFlow linearise_jump(Equations& equations, const Normal& before) {
  const int d = equations.n_states();
  const Exprs x = equations.lanes(d);
  const Exprs entries = equations.lanes(triangle_size(d));
  const Exprs after = averaged(equations.jump(x).state, x, symmetric(entries));
  const Exprs mean = equations.traits().linear_events ? Exprs(d) : before.mean;
  const auto at = [&](const Exprs& exprs) {
    return substitute(exprs, join({x, entries}), join({mean, lower_triangle(before.covariance)}));
  };
  ExprMatrix slope;
  for (const Expr component : after) slope.push_back(at(gradient(component, x)));
  return {slope, at(after) - slope * mean, diagonal(Exprs(d))};
}

Normal moved(const Normal& law, const LinearFlow& flow) {
  return {flow.transition * law.mean + flow.shift,
          flow.transition * law.covariance * transpose(flow.transition) + flow.covariance};
}

// The inputs `flow`, with a number wherever all the flows that `changes` makes of `first` have it.
LinearFlow sparse(const LinearFlow& flow, const LinearFlow& first,
                  const std::vector<std::function<LinearFlow(const LinearFlow&)>>& changes) {
  const Exprs inputs = rows_of(flow);
  Exprs known = rows_of(first);
  for (std::size_t i = 0; i < known.size(); ++i) {
    if (!known[i].is_number()) known[i] = inputs[i];
  }
  const auto vector = [&](const Exprs& entries) { return substitute(entries, inputs, known); };
  const auto matrix = [&](ExprMatrix rows) {
    std::transform(rows.begin(), rows.end(), rows.begin(), vector);
    return rows;
  };
  for (;;) {
    LinearFlow result{matrix(flow.transition), vector(flow.shift), matrix(flow.covariance),
                      matrix(flow.responses)};
    bool is_closed = true;
    for (const auto& change : changes) {
      const Exprs changed = rows_of(change(result));
      for (std::size_t i = 0; i < known.size(); ++i) {
        if (!known[i].is_number() || changed[i].is(known[i].value())) continue;
        known[i] = inputs[i];
        is_closed = false;
      }
    }
    if (is_closed) return result;
  }
}

Kernel prior_kernel(const LinearFlow& flow, const Exprs& centre) {
  const Exprs none(centre.size());
  const ExprMatrix unit = identity(flow.responses.size());
  Exprs covariance = lower_triangle(flow.covariance);
  Kernel kernel{
      {flow.transition * centre + flow.shift, {}}, flow.transition, {centre, none, diagonal(none)}};
  for (std::size_t i = 0; i < unit.size(); ++i) {
    kernel.law.mean.emplace_back(0);
    kernel.slope.push_back(none);
    covariance = join({covariance, flow.responses[i], Exprs(i), {1}});
  }
  kernel.law.covariance = symmetric(covariance);
  return kernel;
}

Kernel conditioned(Kernel kernel, std::vector<Factor> factors) {
  for (Factor& factor : factors) {
    factor.direction.resize(kernel.law.mean.size());
    absorb(kernel, factor);
  }
  return kernel;
}

// The guide's rows for `count` of a kernel's variables.
Exprs draw_rows(const Kernel& kernel, int first, int count, const GuideLayout& layout,
                const std::vector<bool>& is_determined = {}) {
  Exprs rows(layout.centre);
  ExprMatrix covariance;
  for (int i = 0; i < count; ++i) {
    const Exprs& slope = kernel.slope[first + i];
    rows[layout.intercept + i] = kernel.law.mean[first + i] - dot(slope, kernel.message.centre);
    std::copy(slope.begin(), slope.end(), &rows[layout.slope + i * layout.n_states]);
    const Exprs& row = kernel.law.covariance[first + i];
    covariance.emplace_back(row.begin() + first, row.begin() + first + count);
  }
  const auto [lower, pivots] = factor_semidefinite(covariance, is_determined);
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j <= i; ++j) {
      rows[layout.root + i * layout.width + j] = lower[i][j] * sqrt(pivots[j]);
    }
  }
  return rows;
}

}  // namespace

Recursions::Recursions(Equations& equations, bool for_increments)
    : n_states(equations.n_states()),
      n_increments(for_increments ? equations.traits().n_noises : 0),
      layout(n_states, std::max(n_states, n_increments)) {
  Inputs inputs(equations, n_increments);
  const Normal law = inputs.normal();
  const Normal other = inputs.normal();
  const Normal near = inputs.normal();
  const Message message = inputs.message();
  const LinearFlow flow = inputs.flow();
  const Kernel kernel = inputs.kernel();
  flow_rows = static_cast<int>(rows_of(flow).size());
  kernel_rows = static_cast<int>(rows_of(kernel).size());

  Normal initial;
  const Exprs has_near = equations.lanes(1);
  const StandIn prior = approximate_initial_law(equations, message, near, has_near[0], initial);
  const LinearFlow from_nowhere{0 * flow.transition, initial.mean, initial.covariance,
                                0 * flow.responses};
  start = equations.function_by_lane({rows_of(message), rows_of(near)},
                                     {rows_of(from_nowhere), {prior.log_scale}}, has_near);

  const Exprs share = equations.lanes(1);
  const auto [equation, nonlinearity, log_survival] =
      linearise(equations, law, other, for_increments);
  const LinearFlow first = short_flow(equation, share[0] * equations.gap());
  transition = equations.function_by_lane({rows_of(law), rows_of(other)},
                                          {rows_of(first),
                                           {flow_size(equation.slope, equations.gap())},
                                           {nonlinearity},
                                           {log_survival}},
                                          share);
  const LinearFlow leap = linearise_jump(equations, law);
  const auto joined = [&](const LinearFlow& later) {
    return LinearFlow{later.transition * leap.transition,
                      later.transition * leap.shift + later.shift, later.covariance,
                      later.responses};
  };
  const LinearFlow gap_flow = sparse(flow, first, {doubled, joined});
  doubling = equations.function_by_lane({rows_of(flow)}, {rows_of(doubled(gap_flow))});
  predict =
      equations.function_by_lane({rows_of(law), rows_of(flow)}, {rows_of(moved(law, gap_flow))});
  predict_first =
      equations.function_by_lane({rows_of(law), rows_of(flow)}, {rows_of(moved(law, flow))});
  if (equations.traits().has_events) {
    jump = equations.function_by_lane({rows_of(law)}, {rows_of(moved(law, leap))});
    join_jump =
        equations.function_by_lane({rows_of(law), rows_of(flow)}, {rows_of(joined(gap_flow))});
  }
  if (equations.traits().noise_varies) {
    const LinearFlow resting{identity(n_states), Exprs(n_states), law.covariance,
                             0 * flow.responses};
    as_flow = equations.function_by_lane({rows_of(law)}, {rows_of(resting)});
    const Message learnt = noise_message(equations, law.mean, flow, kernel.message);
    const auto with_message = [&](const Message& other) {
      const Message added = recentred(other, message.centre);
      return Message{message.centre, message.pull + added.pull,
                     message.stiffness + added.stiffness};
    };
    learn_from_noise = equations.function_by_lane(
        {rows_of(kernel.message), rows_of(flow), law.mean, rows_of(message)},
        {rows_of(learnt), rows_of(with_message(learnt))});
    // The slope then passes back some of the noise's message itself: half of its curvature.
    const ExprMatrix slope = noise_slope(equations, law.mean, flow, kernel.message);
    const LinearFlow tilted{flow.transition + slope, flow.shift - slope * law.mean, flow.covariance,
                            flow.responses};
    const Message rest{learnt.centre, learnt.pull - transpose(slope) * kernel.message.pull,
                       0.5 * learnt.stiffness};
    tilt_by_noise = equations.function_by_lane({rows_of(kernel.message), rows_of(flow), law.mean},
                                               {rows_of(tilted), rows_of(rest)});
    const Message any = inputs.message();
    add_message =
        equations.function_by_lane({rows_of(message), rows_of(any)}, {rows_of(with_message(any))});
    Normal informed = law;
    const Exprs earlier = equations.lanes(1);
    Expr term = earlier[0];
    for (const Factor& factor : factors_of(recentred(message, near.mean)))
      term += absorb(informed, factor);
    absorb_noise = equations.function_by_lane({rows_of(law), rows_of(message), near.mean, earlier},
                                              {rows_of(informed), {term}});
  }

  Normal combined = law;
  for (const Factor& factor : factors_of(message)) absorb(combined, factor);
  combine = equations.function_by_lane({rows_of(law), rows_of(message)}, {rows_of(combined)});

  const auto observing = [&](Care care, Function& function) {
    Normal filtered = law;
    Normal cavity = other;
    StandIn row = approximate_readings(equations, cavity, near.mean, care);
    for (const Factor& factor : row.factors) row.log_scale += absorb(filtered, factor);
    function = equations.function_by_lane({rows_of(law), rows_of(other), rows_of(near)},
                                          {rows_of(filtered),
                                           row.is_exact ? Exprs() : rows_of(cavity),
                                           rows_of(row.factors),
                                           {care == Care::kFull ? row.log_scale : 0}});
    return row;
  };
  const StandIn row = observing(Care::kFull, observe);
  factor_rows = static_cast<int>(rows_of(row.factors).size());
  splits_a_reading = row.is_split;
  reads_exactly = row.is_exact;
  is_exact = equations.traits().is_linear() && prior.is_exact && row.is_exact;
  if (!is_exact) {
    const StandIn rough = observing(Care::kRough, observe_roughly);
    if (!same_layout(rough.factors, row.factors)) observing(Care::kFull, observe_roughly);
  }

  const auto opening = [&](const LinearFlow& through) {
    return equations.function_by_lane(
        {rows_of(flow), rows_of(message), law.mean},
        {rows_of(conditioned(prior_kernel(through, law.mean), factors_of(message)))});
  };
  open_kernel = opening(flow);
  open_gap_kernel = opening(gap_flow);
  const std::vector<Factor> factors = inputs.like(row.factors);
  close_kernel = equations.function_by_lane({rows_of(kernel), rows_of(factors)},
                                            {rows_of(conditioned(kernel, factors))});
  first_draw = equations.function_by_lane(
      {rows_of(kernel)}, {draw_rows(kernel, 0, n_states, layout, equations.traits().starts_fixed)});
  next_draw = equations.function_by_lane(
      {rows_of(kernel)}, {for_increments ? draw_rows(kernel, n_states, n_increments, layout)
                                         : draw_rows(kernel, 0, n_states, layout)});
}

}  // namespace sdebridge

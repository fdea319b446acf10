#include "gaussian/recursions.h"

#include <algorithm>
#include <numeric>

#include "gaussian/reading.h"
#include "gaussian/transition.h"
#include "model/calculus.h"

namespace sdebridge {
namespace {

Exprs rows_of(const Normal& law) { return join({law.mean, lower_triangle(law.covariance)}); }

Exprs rows_of(const Message& message) {
  return join({message.pull, lower_triangle(message.stiffness)});
}

Exprs rows_of(const LinearFlow& flow) {
  return join({flatten(flow.transition), flow.shift, lower_triangle(flow.covariance)});
}

Exprs rows_of(const LinearEquation& equation) {
  return rows_of(LinearFlow{equation.slope, equation.intercept, equation.diffusion});
}

Exprs rows_of(const Kernel& kernel) {
  return join({rows_of(kernel.law), flatten(kernel.slope), rows_of(kernel.message)});
}

Exprs rows_of(const Sensitivity& sensitivity) {
  return join({sensitivity.pull,
               lower_triangle(sensitivity.stiffness),
               flatten(sensitivity.leverage),
               sensitivity.mean,
               {sensitivity.weight}});
}

Exprs rows_of(const std::vector<Factor>& factors) {
  Exprs rows;
  for (const auto& [direction, centre, slope, precision] : factors) {
    rows = join({rows, direction, {centre, slope, precision}});
  }
  return rows;
}

// Which states the model ever joins. All the others stay independent, and cost nothing.
ExprMatrix find_blocks(Equations& equations) {
  const int d = equations.n_states();
  const Exprs x = equations.lanes(d);
  std::vector<int> blocks(d);
  std::iota(blocks.begin(), blocks.end(), 0);
  const auto unite = [&](const Exprs& exprs) {
    int first = -1;
    for (int i = 0; i < d; ++i) {
      if (!depends_on(exprs, {x[i]})) continue;
      if (first < 0) first = blocks[i];
      std::replace(blocks.begin(), blocks.end(), int{blocks[i]}, first);
    }
  };
  const Dynamics dynamics = equations.dynamics(x, equations.time());
  const Exprs after = equations.jump(x).state;
  for (int i = 0; i < d; ++i) {
    const auto [centre, spread] = equations.initial_extent(x, i);
    unite(join({{x[i], dynamics.drift[i], after[i], centre, spread}, dynamics.noise[i]}));
  }
  for (const Exprs& column : transpose(dynamics.noise)) unite({dot(column, x)});
  for (const Reading& reading : equations.readings(x)) unite(reading.arguments);
  ExprMatrix pattern = diagonal(Exprs(d));
  for (int i = 0; i < d; ++i) {
    for (int j = 0; j < d; ++j) pattern[i][j] = blocks[i] == blocks[j] ? x[i] : 0;
  }
  return pattern;
}

// Makes each kind of value out of fresh inputs. What is a number in an example stays that number.
class Inputs {
 public:
  explicit Inputs(Equations& equations) : equations_(equations), blocks_(find_blocks(equations)) {}

  Exprs vector() { return equations_.lanes(equations_.n_states()); }
  Normal normal() { return {vector(), like_symmetric(blocks_)}; }
  Message message() { return {vector(), like_symmetric(blocks_)}; }
  Sensitivity sensitivity() {
    return {vector(), like_symmetric(blocks_), like(blocks_), vector(), equations_.lanes(1)[0]};
  }

  Exprs like(Exprs example) {
    for (Expr& entry : example) entry = entry.is_number() ? entry : equations_.lanes(1)[0];
    return example;
  }
  ExprMatrix like(ExprMatrix example) {
    for (Exprs& row : example) row = like(row);
    return example;
  }
  LinearFlow like(const LinearFlow& flow) {
    return {like(flow.transition), like(flow.shift), like_symmetric(flow.covariance)};
  }
  Kernel like(const Kernel& kernel) {
    return {{like(kernel.law.mean), like_symmetric(kernel.law.covariance)},
            like(kernel.slope),
            {like(kernel.message.pull), like_symmetric(kernel.message.stiffness)}};
  }
  Factor like(const Factor& factor) {
    const Exprs rest = like(Exprs{factor.centre, factor.slope, factor.precision});
    return {like(factor.direction), rest[0], rest[1], rest[2]};
  }

  // With a number only where every doubling of the flow has it.
  LinearFlow like_doubled(LinearFlow flow) {
    for (bool is_closed = false; !std::exchange(is_closed, true);) {
      flow = like(flow);
      const LinearFlow twice = doubled(flow);
      const auto widen = [&](Exprs& known, const Exprs& changed) {
        for (std::size_t i = 0; i < known.size(); ++i) {
          if (!known[i].is_number() || changed[i].is(known[i].value())) continue;
          known[i] = blocks_[0][0];
          is_closed = false;
        }
      };
      widen(flow.shift, twice.shift);
      for (std::size_t i = 0; i < flow.shift.size(); ++i) {
        widen(flow.transition[i], twice.transition[i]);
        widen(flow.covariance[i], twice.covariance[i]);
      }
    }
    return flow;
  }

 private:
  ExprMatrix like_symmetric(const ExprMatrix& example) {
    return symmetric(like(lower_triangle(example)));
  }

  Equations& equations_;
  ExprMatrix blocks_;
};

// What the builders below share. Each law and message is an input of the usual shape.
struct Symbols {
  explicit Symbols(Equations& equations) : equations(equations), inputs(equations) {
    std::vector<bool> is_read(equations.n_states());
    for (const ExactReading& reading : equations.traits().exact_readings) {
      is_read[reading.state] = true;
    }
    for (const bool each : is_read) pins.push_back(each ? equations.lanes(2) : Exprs(2));
  }

  Formulas step(Over over, const ExprMatrix& from, const std::vector<Output>& to) const {
    return {equations, over, from, to, {scalar}};
  }
  Output output(const Normal& value) const { return {rows_of(value), rows_of(law)}; }
  Output output(const Message& value) const { return {rows_of(value), rows_of(message)}; }
  Output whole(const Exprs& values) const { return {values, Exprs(values.size(), scalar)}; }
  Exprs damped(const Exprs& old, const Exprs& fresh) const { return old + scalar * (fresh - old); }

  Equations& equations;
  Inputs inputs;
  Expr scalar = equations.lanes(1)[0];
  Normal law = inputs.normal();
  Normal near = inputs.normal();
  Normal before = inputs.normal();
  Message message = inputs.message();
  Sensitivity sensitivity = inputs.sensitivity();
  ExprMatrix pins;
};

StandInSteps make_steps(Symbols& s, Over over, const std::vector<StandIn>& stand_ins) {
  const std::size_t d = s.law.mean.size();
  std::vector<Factor> fitted;
  std::vector<Factor> factors;
  Exprs log_scales;
  Exprs cavities;
  Exprs removed;
  Exprs terms;
  Message message{Exprs(d), diagonal(Exprs(d))};
  Expr left_out = 0;
  Normal absorbed = s.law;
  for (const auto& [factor, log_scale, direction, offset, cavity, is_pinned] : stand_ins) {
    fitted.push_back(factor);
    log_scales.push_back(log_scale);
    const Factor& given = factors.emplace_back(s.inputs.like(factor));
    terms.push_back(absorb(absorbed, given));
    const Expr miss = is_pinned ? 0 : dot(direction, s.near.mean) - factor.centre;
    message.pull = message.pull + (factor.slope - factor.precision * miss) * direction;
    message.stiffness = message.stiffness + outer(factor.precision * direction, direction);
    left_out += miss * (factor.slope - 0.5 * factor.precision * miss);
    if (cavity.empty()) continue;

    constexpr double kLeastShare = 1e-9;  // Of the precision, that the other data have.
    const Expr mean = dot(direction, s.law.mean);
    const Expr variance = max(dot(direction, s.law.covariance * direction), 0);
    const Expr wider = variance / max(1 - given.precision * variance, kLeastShare);
    const Expr slope = given.slope - given.precision * (mean - given.centre);
    cavities = join({cavities, cavity});
    removed = join({removed, {mean + offset - wider * slope, wider}});
  }
  return {s.step(over, {rows_of(s.near), cavities},
                 {rows_of(fitted), s.whole(log_scales), s.output(message), s.whole({left_out})}),
          s.step(over, {rows_of(s.near), rows_of(s.law), rows_of(factors), cavities},
                 {s.whole(s.damped(cavities, removed))}),
          s.step(Over::kNothing, {rows_of(s.law), rows_of(factors)},
                 {s.output(absorbed), s.whole(terms)})};
}

// Returns inputs for the flow from after any events.
LinearFlow add_flow_steps(Symbols& s, const Transition& transition, Recursions& steps) {
  const Expr gap = s.equations.gap();
  const LinearEquation& equation = transition.equation;
  const auto linearise = [&](const Exprs& result) {
    return s.step(Over::kGaps, {rows_of(s.before), rows_of(s.near), rows_of(s.sensitivity)},
                  {result, s.output(transition.to_left), s.output(transition.to_right)});
  };
  const bool is_direct = has_direct_flow(s.equations.traits());
  const bool is_short = !is_direct && !is_diagonal(equation.slope);
  const LinearFlow first =
      is_direct ? transition.flow : short_flow(equation, is_short ? s.scalar * gap : gap);
  steps.respond = s.step(Over::kGaps, {rows_of(s.before), rows_of(s.near)},
                         {s.whole(flatten(first.responses))});
  if (!is_short) {
    steps.transition = linearise(rows_of(first));
    return s.inputs.like(first);
  }

  const LinearFlow scaled{gap * equation.slope, gap * equation.intercept, gap * equation.diffusion};
  steps.transition = linearise(rows_of(scaled));
  const LinearFlow parts = s.inputs.like(scaled);
  const LinearEquation given{parts.transition, parts.shift, parts.covariance};
  const LinearFlow share = short_flow(given, s.scalar);
  LinearFlow flow = s.inputs.like_doubled(share);
  steps.measure = s.step(Over::kNothing, {rows_of(given)}, {s.whole({flow_size(given.slope, 1)})});
  steps.integrate = s.step(Over::kNothing, {rows_of(given)}, {{rows_of(share), rows_of(flow)}});
  steps.doubling =
      s.step(Over::kNothing, {rows_of(flow)}, {{rows_of(doubled(flow)), rows_of(flow)}});
  LinearFlow responding = flow;
  for (std::size_t k = 0; k < first.responses.size(); ++k) {
    responding.responses.push_back(s.inputs.vector());
  }
  steps.double_responses = s.step(Over::kNothing, {rows_of(flow), flatten(responding.responses)},
                                  {s.whole(flatten(doubled(responding).responses))});
  return flow;
}

// The law times both messages, and the log of their mean.
std::pair<Kernel, Expr> conditioned(const Normal& law, const Exprs& centre, const Message& own,
                                    const Message& later) {
  const std::size_t d = centre.size();
  Kernel kernel{{law.mean - centre, law.covariance}, identity(d), {Exprs(d), diagonal(Exprs(d))}};
  Expr term = 0;
  for (const Factor& factor :
       factors_of({own.pull + later.pull, own.stiffness + later.stiffness})) {
    term += absorb(kernel, factor);
  }
  kernel.law.mean = kernel.law.mean + centre;
  return {kernel, term};
}

// Returns inputs for a kernel.
Kernel add_smoother_steps(Symbols& s, const LinearFlow& flow, const LinearFlow& after_events,
                          Recursions& steps) {
  const Message later = s.inputs.message();
  const auto [law, first_term] = conditioned(s.law, s.near.mean, s.message, later);
  steps.step_back_to_start =
      s.step(Over::kNothing, {rows_of(s.law), s.near.mean, rows_of(s.message), rows_of(later)},
             {s.output(law.law), s.whole({first_term})});

  const ExprMatrix& slope = flow.transition;
  const auto [found, term] = conditioned({slope * s.before.mean + flow.shift, flow.covariance},
                                         s.near.mean, s.message, later);
  const Message passed{transpose(slope) * found.message.pull,
                       transpose(slope) * (found.message.stiffness * slope)};
  steps.step_back =
      s.step(Over::kNothing,
             {rows_of(flow), s.before.mean, s.near.mean, rows_of(s.message), rows_of(later)},
             {rows_of(found), s.output(passed), s.whole({term})});

  Kernel kernel = s.inputs.like(found);
  const Normal offset{s.law.mean - s.before.mean, s.law.covariance};
  ExprMatrix from{rows_of(kernel), rows_of(flow), s.before.mean, rows_of(s.law)};
  steps.step_forward = s.step(
      Over::kNothing, from,
      {s.output(moved(offset, {kernel.slope * slope, kernel.law.mean, kernel.law.covariance}))});

  // What enters during a gap has on average half of it still to run.
  const LinearFlow rest = s.inputs.like(after_events);
  const ExprMatrix unit = identity(slope.size());
  const ExprMatrix back =
      has_direct_flow(s.equations.traits()) ? unit : 0.5 * transpose(unit + rest.transition);
  const ExprMatrix reach = kernel.message.stiffness * slope;
  const ExprMatrix leverage = reach * s.law.covariance;
  const ExprMatrix stiffness = kernel.message.stiffness + -1 * (leverage * transpose(reach));
  const Sensitivity sensed{back * (kernel.message.pull - reach * offset.mean),
                           back * stiffness * transpose(back), back * leverage, s.before.mean, 1};
  from.insert(from.end(), {rows_of(rest), rows_of(s.sensitivity)});
  steps.sense =
      s.step(Over::kNothing, from,
             {{s.damped(rows_of(s.sensitivity), rows_of(sensed)), rows_of(s.sensitivity)}});
  return kernel;
}

Normal lifted(Normal law, const std::vector<double>& floors) {
  for (std::size_t i = 0; i < floors.size(); ++i) law.mean[i] = mean_above(law, i, floors[i]);
  return law;
}

void add_iteration_steps(Symbols& s, const Exprs& tangents, Recursions& steps) {
  // A tangent in a logarithm is trusted over about this distance.
  constexpr double kReach = 2;
  // A state with no noise has to settle to a share of its size.
  constexpr double kLeastSpread = 0.01;
  Normal next{s.near.mean, symmetric(s.damped(lower_triangle(s.near.covariance),
                                              lower_triangle(s.law.covariance)))};
  Exprs moves;
  for (std::size_t i = 0; i < next.mean.size(); ++i) {
    const bool is_logarithm = s.equations.traits().states[i].is_logarithmic();
    const Expr move = s.law.mean[i] - s.near.mean[i];
    const bool is_restrained = is_logarithm && depends_on(tangents, {s.near.mean[i]});
    next.mean[i] += s.scalar * (is_restrained ? move / sqrt(1 + square(move / kReach)) : move);
    next.mean[i] = select(s.pins[i][0], s.pins[i][1], next.mean[i]);
    const Expr least = square(kLeastSpread * (is_logarithm ? 1 : s.law.mean[i])) + 1e-300;
    const Expr variance = s.law.covariance[i][i];
    moves.push_back(move / sqrt(select(less(1e-6 * least, variance), variance, least)));
  }
  steps.relinearise =
      s.step(Over::kNothing, {rows_of(s.near), rows_of(s.law), flatten(s.pins)}, {s.output(next)});
  const std::vector<double>& floors = s.equations.traits().floors;
  if (std::any_of(floors.begin(), floors.end(), [](double each) { return std::isfinite(each); })) {
    steps.lift = s.step(Over::kNothing, {rows_of(s.law)}, {s.output(lifted(s.law, floors))});
  }
  steps.compare = s.step(Over::kNothing, {s.near.mean, rows_of(s.law)}, {s.whole(moves)});
}

// Rounding would leave a state a little room about an exact reading, so that is pinned.
Exprs draw_rows(const GuideLayout& layout, const Normal& law, const ExprMatrix& slope,
                const ExprMatrix& pins, const std::vector<bool>& is_determined) {
  Exprs rows(layout.centre);
  ExprMatrix covariance = law.covariance;
  const auto pin = [&](std::size_t i) { return pins.empty() ? Exprs(2) : pins[i]; };
  for (std::size_t i = 0; i < covariance.size(); ++i) {
    for (std::size_t j = 0; j < covariance.size(); ++j) {
      covariance[i][j] = select(pin(i)[0] + pin(j)[0], 0, covariance[i][j]);
    }
  }
  const ExprMatrix root = root_of_semidefinite(covariance, is_determined);
  for (std::size_t i = 0; i < root.size(); ++i) {
    rows[layout.intercept + i] = select(pin(i)[0], pin(i)[1], law.mean[i]);
    for (std::size_t j = 0; j < slope[i].size(); ++j) {
      rows[layout.slope + i * layout.n_states + j] = select(pin(i)[0], 0, slope[i][j]);
    }
    std::copy_n(root[i].begin(), i + 1, &rows[layout.root + i * layout.width]);
  }
  return rows;
}

Formulas next_draw(Symbols s, const Kernel& kernel, const LinearFlow& flow, Drawn drawn) {
  const Traits& traits = s.equations.traits();
  const GuideLayout layout(traits, drawn);
  ExprMatrix responses;
  for (int k = 0; k < traits.n_noises && drawn == Drawn::kIncrements; ++k) {
    responses.push_back(s.inputs.vector());
  }
  const ExprMatrix from{rows_of(kernel), rows_of(flow), s.before.mean, flatten(s.pins),
                        flatten(responses)};
  if (drawn == Drawn::kStates) {
    const ExprMatrix slope = kernel.slope * flow.transition;
    const Normal law{kernel.law.mean - slope * s.before.mean, kernel.law.covariance};
    return s.step(Over::kNothing, from, {s.whole(draw_rows(layout, law, slope, s.pins, {}))});
  }
  if (drawn == Drawn::kFlowNoise) {
    responses = transpose(root_of_semidefinite(flow.covariance));
    responses.erase(responses.begin(), responses.begin() + traits.n_effects);
  }
  const ExprMatrix felt = responses * kernel.message.stiffness;
  const ExprMatrix slope = -1 * (felt * flow.transition);
  const Normal law{responses * kernel.message.pull - slope * s.before.mean,
                   identity(felt.size()) + -1 * (felt * transpose(responses))};
  return s.step(Over::kNothing, from, {s.whole(draw_rows(layout, law, slope, {}, {}))});
}

}  // namespace

int count_drawn(Drawn drawn, const Traits& traits) {
  if (drawn == Drawn::kStates) return traits.n_states();
  return drawn == Drawn::kIncrements ? traits.n_noises : traits.n_moving();
}

Recursions::Recursions(Equations& equations) {
  Symbols s(equations);
  const Traits& traits = equations.traits();
  const Start first = approximate_start(equations, s.near, s.scalar);
  start = s.step(Over::kStarts, {rows_of(s.near)},
                 {s.output(first.law), s.whole({equations.log_prior()})});
  at_starts = make_steps(s, Over::kStarts, first.stand_ins);
  const std::vector<StandIn> readings = approximate_readings(equations, s.near);
  at_rows = make_steps(s, Over::kRows, readings);
  Exprs tangents;
  for (const StandIn& reading : readings) tangents = join({tangents, reading.direction});
  reads_near = std::any_of(readings.begin(), readings.end(), [&](const StandIn& reading) {
    const Expr precision = reading.cavity.empty() ? reading.factor.precision : 0;
    return depends_on(join({reading.direction, {precision}}), rows_of(s.near));
  });
  is_exact = traits.is_linear() && !reads_near && at_starts.remove.n_outputs() == 0 &&
             at_rows.remove.n_outputs() == 0 && !depends_on(rows_of(first.law), rows_of(s.near));

  const Transition gap = linearise_transition(equations, s.before, s.near, s.sensitivity);
  const LinearFlow after_events = add_flow_steps(s, gap, *this);
  LinearFlow flow = after_events;
  if (traits.has_events) {
    const LinearFlow leap = linearise_events(equations, s.before);
    const LinearFlow joined{flow.transition * leap.transition,
                            flow.transition * leap.shift + flow.shift, flow.covariance};
    add_events = s.step(Over::kGaps, {rows_of(s.before), rows_of(flow)}, {rows_of(joined)});
    flow = s.inputs.like(joined);
  }
  const Normal predicted = moved(s.law, flow);
  predict = s.step(Over::kNothing, {rows_of(s.law), rows_of(flow)},
                   {s.output(traits.is_linear() ? predicted : lifted(predicted, traits.floors))});
  const Kernel kernel = add_smoother_steps(s, flow, after_events, *this);
  if (!depends_on(join({gap.to_left.pull, gap.to_right.pull}), rows_of(s.sensitivity))) sense = {};

  const Dynamics dynamics = equations.dynamics(s.near.mean, equations.time());
  add_iteration_steps(s, join({tangents, flatten(dynamics.jacobian), flatten(dynamics.noise)}),
                      *this);
  ExprMatrix responses;
  ExprMatrix inner = flow.covariance;
  for (int k = 0; k < traits.n_noises; ++k) {
    const Exprs& response = responses.emplace_back(s.inputs.vector());
    inner = inner + outer(-1 * response, response);
  }
  weigh_inner_noise = s.step(Over::kNothing, {rows_of(kernel), rows_of(flow), flatten(responses)},
                             {s.whole({dot(flatten(kernel.message.stiffness), flatten(inner))})});
  expand = s.step(Over::kNothing, {rows_of(s.law)}, {s.whole(rows_of(s.law))});
  make_first_draw = [s, &traits](Drawn drawn) {
    const Exprs rows = draw_rows({traits, drawn}, s.law, ExprMatrix(traits.n_states()), s.pins,
                                 traits.starts_fixed);
    return s.step(Over::kNothing, {rows_of(s.law), flatten(s.pins)}, {s.whole(rows)});
  };
  make_next_draw = [s, kernel, flow](Drawn drawn) { return next_draw(s, kernel, flow, drawn); };
}

}  // namespace sdebridge

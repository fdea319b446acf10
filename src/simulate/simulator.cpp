#include "simulate/simulator.h"

#include "bridge/scheme.h"
#include "model/failure.h"
#include "model/linear_flow.h"
#include "simulate/brownian.h"

namespace sdebridge {
namespace {

// Steps, as a share of 1 / rate, that put the error of a mean or a variance near 0.1%.
constexpr double kHeunStep = 0.06;
constexpr double kEulerStep = 0.003;
// A jump in time shows in no rate, and nor does a bound.
constexpr double kStepsAroundJumps = 256;
constexpr double kMostStepsPerGap = 1e6;
constexpr double kMostConfinedSteps = 4096;
// Past this, an exact flow takes the place of steps. Short of it, a seed keeps its paths.
constexpr double kMostLinearSteps = 1024;

double working_level(const Equations& equations, const Barrier& barrier) {
  require(barrier.state < equations.n_states(), "the watched state is unknown");
  if (barrier.state < 0) return 0;
  return equations.traits().states[barrier.state].working_value(barrier.level);
}

// A square-root coordinate is reflected at zero. Its drift is singular there, so it is read no
// nearer than a step's own spread.
Exprs tamed(const Equations& equations, Exprs x, Expr time, Expr h) {
  const ExprMatrix noise = equations.dynamics(x, time).noise;
  for (std::size_t i = 0; i < x.size(); ++i) {
    if (!equations.traits().states[i].square_root) continue;
    x[i] = max(abs(x[i]), 0.5 * sqrt(h * dot(noise[i], noise[i])));
  }
  return x;
}

// (x, normals, survival) to (x, survival). Heun's step has weak order 2 for additive noise.
Function compile_step(Equations& equations, int watched, double level,
                      const std::vector<Coordinate>& ranges) {
  const Exprs x = equations.lanes(equations.n_states());
  const Exprs normals = equations.lanes(equations.n_states());
  const Exprs survival = equations.lanes(1);
  const Exprs scalars = equations.lanes(2);
  const Expr h = scalars[1];
  const Gap step{{}, {}, scalars[0], h, 1};

  const auto confined = [&](Exprs state) {
    for (std::size_t i = 0; i < ranges.size(); ++i) {
      if (!equations.traits().states[i].is_clamped()) state[i] = max(state[i], ranges[i].lower);
      state[i] = min(state[i], ranges[i].upper);
    }
    return state;
  };
  const Dynamics here = equations.dynamics(tamed(equations, x, step.start, h), step.time(0));
  const ExprMatrix root = semidefinite_root(here.noise);
  Exprs next = x + h * here.drift + root * (sqrt(h) * normals);
  if (equations.traits().additive_noise) {
    const Exprs ahead =
        equations.dynamics(tamed(equations, confined(next), step.start, h), step.time(1)).drift;
    next = next + (0.5 * h) * (ahead - here.drift);
  }
  next = confined(next);
  for (std::size_t i = 0; i < x.size(); ++i) {
    if (equations.traits().states[i].square_root) next[i] = abs(next[i]);
  }
  Expr stays = 1;
  if (watched >= 0) {
    // A Brownian bridge between the two points.
    const Expr margins = max(x[watched] - level, 0) * max(next[watched] - level, 0);
    stays = select(margins, 1 - exp(-2 * margins / (h * dot(root[watched], root[watched]))), 0);
  }
  return equations.function({x, normals, survival}, {next, {survival[0] * stays}}, scalars);
}

// (x, normals) to x across a whole gap, where that has a closed form.
std::optional<Function> compile_leap(Equations& equations) {
  const Traits& traits = equations.traits();
  const Exprs x = equations.states();
  if (!traits.linear_dynamics ||
      !is_diagonal(equations.moving_dynamics(equations.moving(x), equations.time()).jacobian)) {
    return {};
  }
  const Exprs normals = equations.lanes(equations.n_states());
  const LinearFlow flow = equations.exact_flow(equations.gap());
  Exprs end = join({{x.begin(), x.begin() + traits.n_effects},
                    flow.transition * equations.moving(x) + flow.shift +
                        root_of_semidefinite(flow.covariance) * equations.moving(normals)});
  for (std::size_t i = 0; i < end.size(); ++i) {
    if (traits.states[i].square_root) end[i] = abs(end[i]);
  }
  return equations.function({x, normals}, {end});
}

Function compile_jump(Equations& equations) {
  const Exprs x = equations.lanes(equations.n_states());
  const auto [state, is_in_range] = equations.jump(x);
  return equations.function({x}, {state, {is_in_range}});
}

Function compile_rate(Equations& equations) {
  const Exprs x = equations.lanes(equations.n_states());
  const Exprs time = equations.lanes(1);
  return equations.function({x}, {{equations.rate(x, time[0], Resolving::kDrift)}}, time);
}

}  // namespace

Simulator::Simulator(Equations& equations, const Grid& grid, const Parameters& parameters,
                     const Barrier& barrier, const std::vector<Coordinate>& ranges, double fineness,
                     int paths, const Kernels& kernels)
    : grid_(&grid),
      coordinates_(equations.traits().states),
      d_(equations.n_states()),
      paths_(paths),
      watched_(barrier.state),
      level_(working_level(equations, barrier)),
      has_events_(equations.traits().has_events),
      is_confined_(!ranges.empty()),
      step_times_rate_(fineness * (equations.traits().additive_noise ? kHeunStep : kEulerStep)),
      fewest_steps_(equations.traits().jumps_in_time || is_confined_ ? kStepsAroundJumps / fineness
                                                                     : 1),
      step_function_(compile_step(equations, watched_, level_, ranges)),
      rate_function_(compile_rate(equations)),
      jump_function_(compile_jump(equations)),
      jump_(jump_function_, grid.gaps(), kernels),
      step_(step_function_, grid.gaps(), kernels),
      rate_(rate_function_, grid.gaps(), kernels),
      states_(d_, paths),
      next_(d_, paths),
      normals_(d_, paths),
      rates_(1, paths),
      survival_(1, paths) {
  require(fineness > 0, "the fineness is not positive");
  for (Evaluator* each : {&jump_, &step_, &rate_}) each->set_parameters(parameters);
  // A barrier and a range have to be watched all the way.
  if (watched_ < 0 && !is_confined_) leap_function_ = compile_leap(equations);
  if (leap_function_)
    leap_.emplace(*leap_function_, grid.gaps(), kernels).set_parameters(parameters);
}

void Simulator::start(ConstRows natural_states) {
  for (int state = 0; state < d_; ++state) {
    std::transform(natural_states[state], natural_states[state] + paths_, states_[state],
                   [&](double x) { return coordinates_[state].working_value(x); });
  }
  for (int i = 0; i < paths_; ++i) {
    survival_[0][i] = watched_ < 0 || states_[watched_][i] > level_ ? 1 : 0;
  }
}

// Accurate for the typical path, and stable for the fastest unless that is far out of line.
double Simulator::longest_step(int node, double time) {
  constexpr double kStableStep = 0.5;
  constexpr double kOutOfLine = 100;
  rate_(Span::at(node, paths_), {states_.from()}, {rates_.from()}, {&time, 1});
  double* rates = rates_[0];
  double* end = std::remove_if(rates, rates + paths_, [](double r) { return !std::isfinite(r); });
  if (end == rates) return INFINITY;
  double* typical = rates + (end - rates) * 3 / 4;
  std::nth_element(rates, typical, end);
  // Any path that is about to reach a bound is out of line, and needs no help to stay there.
  if (is_confined_)
    return std::max(step_times_rate_ / *typical, grid_->gap(node) / kMostConfinedSteps);
  const double fastest = *std::max_element(typical, end);
  const double accurate = step_times_rate_ / std::max(*typical, fastest / kOutOfLine / kOutOfLine);
  return std::max(std::min(accurate, kStableStep / fastest), accurate / kOutOfLine);
}

void Simulator::jump(int node) {
  const Rows is_in_range = rates_.from();
  jump_(Span::at(node, paths_), {states_.from()}, {next_.from(), is_in_range});
  std::swap(states_, next_);
  if (std::count(is_in_range[0], is_in_range[0] + paths_, 1) < paths_) {
    throw Failure("event", "", grid_->end_row(node - 1) - 1);
  }
}

double Simulator::allowed_step(int node, double time) {
  const double gap = grid_->gap(node);
  return std::max(std::min(longest_step(node, time), gap / fewest_steps_), gap / kMostStepsPerGap);
}

void Simulator::take_step(int node, double time, double length, Context& context) {
  const std::array<double, 2> scalars{time, length};
  step_(Span::at(node, paths_), {states_.from(), normals_.from(), survival_.from()},
        {next_.from(), survival_.from()}, {scalars.data(), 1});
  arrive(node, context);
}

void Simulator::arrive(int node, Context& context) {
  std::swap(states_, next_);
  context.count(padded(paths_));
  for (int i = 0; i < d_; ++i) {
    if (!std::all_of(states_[i], states_[i] + paths_, [](double x) { return std::isfinite(x); })) {
      throw Failure("simulation", "", grid_->first_row(node));
    }
  }
}

bool Simulator::leaps(int node) {
  return leap_ && grid_->gap(node) > kMostLinearSteps * allowed_step(node, grid_->time(node - 1));
}

void Simulator::leap(int node, Context& context) {
  if (!leap_) return;
  (*leap_)(Span::at(node, paths_), {states_.from(), normals_.from()}, {next_.from()});
  arrive(node, context);
}

void Simulator::cross_gap(int node, Context& context) {
  if (has_events_) jump(node);
  if (leaps(node)) {
    context.stream().fill(Distribution::kNormal, normals_[0], d_ * padded(paths_));
    return leap(node, context);
  }
  const double gap = grid_->gap(node);
  double elapsed = 0;
  for (double steps_left = 2; steps_left > 1;) {
    const double time = grid_->time(node - 1) + elapsed;
    steps_left = std::ceil((gap - elapsed) / allowed_step(node, time));
    const double length = (gap - elapsed) / steps_left;
    context.stream().fill(Distribution::kNormal, normals_[0], d_ * padded(paths_));
    take_step(node, time, length, context);
    elapsed += length;
  }
}

void Simulator::cross_gap_by_halves(int node, const Kernels& kernels, Context& context) {
  if (has_events_) jump(node);
  const double gap = grid_->gap(node);
  BrownianPaths noise(d_ * padded(paths_), kernels, context.stream());
  if (leaps(node)) {
    noise.advance(1, normals_[0]);
    return leap(node, context);
  }
  for (double time = grid_->time(node - 1), elapsed = 0; !noise.is_finished();) {
    const double length =
        gap * noise.advance(allowed_step(node, time + elapsed) / gap, normals_[0]);
    take_step(node, time + elapsed, length, context);
    elapsed += length;
  }
}

}  // namespace sdebridge

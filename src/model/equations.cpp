#include "model/equations.h"

#include <algorithm>

#include "model/calculus.h"
#include "model/failure.h"
#include "model/geometry.h"
#include "model/ito.h"
#include "model/stationary.h"

namespace sdebridge {
namespace {

Exprs instantiate_all(const std::vector<Formula>& formulas, const Exprs& names) {
  Exprs exprs;
  for (const Formula& formula : formulas) exprs.push_back(instantiate(formula, names));
  return exprs;
}

}  // namespace

Equations::Equations(const Specification& specification)
    : specification_(specification), time_(graph_.input(kWithSite)), gap_(graph_.input(kWithSite)) {
  require(!specification.states.empty() && specification.n_covariates >= 0, "it has no state");
  traits_.n_effects = specification.n_effects;
  require(
      traits_.n_effects >= 0 && traits_.n_effects < static_cast<int>(specification.states.size()),
      "no state moves");
  for (const auto& [coordinate, fixed] : specification.parameters) {
    require(coordinate.lower < coordinate.upper, "bounds are out of order");
    if (!fixed) {
      parameters_.push_back(graph_.input(kWithParameters));
      traits_.parameters.push_back(coordinate);
    }
    natural_parameters_.push_back(fixed ? Expr(*fixed) : coordinate.natural(parameters_.back()));
  }
  for (const StateSpecification& state : specification.states) {
    require(state.coordinate.lower < state.coordinate.upper, "bounds are out of order");
    require(!state.noise.empty() && state.noise.size() == specification.states[0].noise.size(),
            "the noise is not a matrix");
    require(state.initial.arguments.empty() == (state.initial.family == "stationary"),
            "an initial law has no arguments");
    traits_.states.push_back(state.coordinate);
    traits_.starts_fixed.push_back(state.initial.family == "fixed");
  }
  data_ =
      site_values(specification.n_covariates + static_cast<int>(specification.observations.size()));
  state_ = lanes(n_states());
  clock_ = graph_.input(kWithLane);
  derive_dynamics();
  derive_traits();
  unknown_readings_ = site_values(static_cast<int>(specification.observations.size()));
  for (int i = 0; i < n_states(); ++i) {
    require(starts_stationary(i) == (i >= traits_.n_effects && starts_stationary(n_states() - 1)),
            "only some states are stationary");
  }
  if (starts_stationary(n_states() - 1)) derive_stationary_laws();
}

Exprs Equations::names(const Exprs& state, Expr time) const {
  Exprs natural;
  for (int i = 0; i < n_states(); ++i) natural.push_back(traits_.states[i].natural(state[i]));
  return join({natural, natural_parameters_, data_, {time}});
}

// Returns whether the state's noise is then free of the states.
bool Equations::choose_coordinate(int i) {
  const Exprs plain = lanes(n_states());
  const Exprs noise = instantiate_all(specification_.states[i].noise,
                                      join({plain, natural_parameters_, data_, {clock_}}));
  Coordinate& coordinate = traits_.states[i];
  Coordinate root = coordinate;
  root.square_root = coordinate.has_lower() && !coordinate.has_upper();
  // The root serves if it frees the noise of this state, whatever the others do. A state with no
  // noise takes it too, which bends the flows of an epidemic less.
  // So does one whose noise can take it to its bound, where a logarithm could not follow.
  if (becomes_constant(noise, {plain[i]}, 0, root) ||
      (root.square_root && vanishes_slowly(noise, plain[i], root.lower))) {
    coordinate = root;
  }
  // The noise of a flow from another compartment does not vanish when this one is empty.
  const double lower = specification_.states[i].range.lower;
  if (!coordinate.is_bounded() && depends_on(noise, moving(plain))) coordinate.clamp = lower;
  if (!coordinate.is_logarithmic()) traits_.floors[i] = coordinate.square_root ? 0 : lower;
  return becomes_constant(noise, moving(plain), i - traits_.n_effects, coordinate);
}

void Equations::derive_dynamics() {
  const int first = traits_.n_effects;
  std::vector<bool> is_constant(n_states());
  traits_.floors.assign(n_states(), -INFINITY);
  for (int i = first; i < n_states(); ++i) is_constant[i] = choose_coordinate(i);
  ExprMatrix& noise = dynamics_.noise;
  for (int i = first; i < n_states(); ++i) {
    // Constant noise can be read off at any state.
    const Exprs at = is_constant[i] ? join({effects(), Exprs(traits_.n_moving(), 1)}) : state_;
    noise.push_back(instantiate_all(specification_.states[i].noise, names(at, clock_)));
    for (Expr& entry : noise.back()) entry = divide_by_slope(entry, traits_.states[i], at[i]);
    const Expr drift = instantiate(specification_.states[i].drift, names(state_, clock_));
    dynamics_.drift.push_back(ito_drift(drift, noise.back(), traits_.states[i], state_[i]));
    dynamics_.jacobian.push_back(gradient(dynamics_.drift.back(), moving(state_)));
  }
  dynamics_.root = is_lower_triangular(noise) ? noise : cholesky(noise * transpose(noise));

  joint_ = {join({Exprs(first), dynamics_.drift}),
            ExprMatrix(first, Exprs(noise[0].size())),
            ExprMatrix(first, Exprs(n_states())),
            {}};
  joint_.noise.insert(joint_.noise.end(), noise.begin(), noise.end());
  for (const Exprs& row : dynamics_.root) joint_.root.push_back(join({Exprs(first), row}));
  for (const Expr drift : joint_.drift) joint_.jacobian.push_back(gradient(drift, state_));
}

void Equations::derive_traits() {
  const Exprs plain = lanes(n_states());
  const Exprs written = join({plain, natural_parameters_, data_, {clock_}});
  Exprs drift;
  Exprs noise;
  for (const StateSpecification& state : specification_.states) {
    drift.push_back(instantiate(state.drift, written));
    noise = join({noise, instantiate_all(state.noise, written)});
  }
  Exprs observed;
  for (const Law& law : specification_.observations) {
    for (const Formula& argument : law.arguments) {
      observed.push_back(instantiate(with_smooth_densities(argument), written));
    }
  }
  require(!jumps(join({drift, noise}), join({plain, parameters_})) && !jumps(observed, parameters_),
          "it jumps with a state or a parameter");

  const Exprs root = flatten(dynamics_.noise);
  const Exprs x = moving(state_);
  traits_.lacks_noise = dynamics_.noise[0].size() < x.size() || has_full_rank(dynamics_).is(0.0);
  traits_.noise_varies = depends_on(root, state_);
  traits_.noise_has_time = depends_on(root, {clock_});
  traits_.additive_noise = !depends_on(root, x) && !traits_.noise_has_time;
  traits_.noise_commutes = commutes(dynamics_.noise, x);
  traits_.linear_dynamics = traits_.additive_noise && !depends_on(flatten(dynamics_.jacobian), x) &&
                            !depends_on(dynamics_.drift, {clock_});
  traits_.jointly_linear = traits_.linear_dynamics && !traits_.noise_varies &&
                           !depends_on(flatten(joint_.jacobian), state_);
  traits_.n_noises = static_cast<int>(dynamics_.noise[0].size());
  traits_.smooth_drift = switches(drift, plain).empty();
  traits_.smooth_noise = switches(noise, plain).empty();
  traits_.smooth_observations = !jumps(observed, plain);
  traits_.has_kinks = !switches(join({drift, noise, observed}), plain).empty();
  traits_.has_events = !specification_.events.empty();
  for (const Expr after : jump(state_).state) {
    if (depends_on(gradient(after, state_), state_)) traits_.linear_events = false;
  }
  int column = specification_.n_covariates;
  for (const auto& [family, arguments] : specification_.observations) {
    if (family == "exact") {
      require(arguments.size() == 1, "an exact reading has no state");
      const Expr read = instantiate(arguments[0], written);
      const auto state =
          std::find_if(plain.begin(), plain.end(), [&](Expr x) { return x.same_as(read); });
      require(state != plain.end(), "an exact reading is not of a state");
      traits_.exact_readings.push_back({static_cast<int>(state - plain.begin()), column});
    }
    ++column;
  }
  traits_.jumps_in_time = jumps(join({drift, noise}), {clock_});
  for (const Expr parameter : parameters_) {
    traits_.in_noise.push_back(depends_on(noise, {parameter}));
  }
}

bool Equations::starts_stationary(int i) const {
  return specification_.states[i].initial.family == "stationary";
}

void Equations::derive_stationary_laws() {
  const auto has_root = [](const Coordinate& state) { return state.square_root; };
  if (!traits_.linear_dynamics ||
      std::any_of(traits_.states.begin(), traits_.states.end(), has_root)) {
    throw Failure("nonlinear");
  }
  const Exprs x = moving(state_);
  stationary_ =
      stationary_laws({dynamics_.jacobian, substitute(dynamics_.drift, x, Exprs(x.size())),
                       dynamics_.noise * transpose(dynamics_.noise)},
                      x);
}

Dynamics Equations::at(const Dynamics& dynamics, const Exprs& state, Expr time) const {
  const Exprs inputs = join({state.size() < state_.size() ? moving(state_) : state_, {clock_}});
  const auto at = [&](const Exprs& exprs) {
    return substitute(exprs, inputs, join({state, {time}}));
  };
  const auto matrix_at = [&](const ExprMatrix& a) { return unflatten(at(flatten(a)), a.size()); };
  return {at(dynamics.drift), matrix_at(dynamics.noise), matrix_at(dynamics.root),
          matrix_at(dynamics.jacobian)};
}

Dynamics Equations::dynamics(const Exprs& state, Expr time) const {
  return at(joint_, state, time);
}

Dynamics Equations::moving_dynamics(const Exprs& state, Expr time) const {
  return at(dynamics_, state, time);
}

LinearFlow Equations::exact_flow(Expr time) const {
  require(traits_.linear_dynamics, "the dynamics are not linear");
  const Dynamics origin = moving_dynamics(Exprs(traits_.n_moving()), time_);
  const ExprMatrix columns = transpose(origin.noise);
  return linear_flow(
      {origin.jacobian, origin.drift, origin.noise * columns, (1 / sqrt(time)) * columns}, time);
}

Jump Equations::jump(const Exprs& state) const {
  // Of the distance to a bound, this much is always left, so that an approximation can go on.
  constexpr double kLeft = 1e-12;
  const Exprs known = names(state, time_);
  Jump result{state, 1};
  int column = specification_.n_covariates - static_cast<int>(specification_.events.size());
  for (const auto& [i, formula] : specification_.events) {
    require(column >= 0 && i >= traits_.n_effects && i < n_states(), "an event is unknown");
    const Coordinate& coordinate = traits_.states[i];
    const Coordinate& range = specification_.states[i].range;
    const Expr happens = data_[column++];
    Expr value = instantiate(formula, known);
    const Expr is_in_range = select(apply(Op::kIsPresent, value),
                                    1 - less(value, range.lower) - less(range.upper, value), 0);
    result.is_in_range *= select(happens, is_in_range, 1);
    const double lower = coordinate.lower;
    const double upper = coordinate.upper;
    if (coordinate.has_lower()) value = max(value, lower + kLeft * (known[i] - lower));
    if (coordinate.has_upper()) value = min(value, upper - kLeft * (upper - known[i]));
    result.state[i] = select(happens, coordinate.working(value), result.state[i]);
  }
  return result;
}

Expr Equations::rate(const Exprs& state, Expr time, Resolving resolving) const {
  const Expr here = rate_of_change(dynamics_, moving(state_), clock_, resolving);
  return substitute({here}, join({state_, {clock_}}), join({state, {time}}))[0];
}

std::vector<Reading> Equations::readings(const Exprs& state) const {
  const Exprs known = names(state, time_);
  std::vector<Reading> readings;
  int column = specification_.n_covariates;
  for (const auto& [family, arguments] : specification_.observations) {
    const Expr value = data_[column++];
    if (family != "exact") readings.push_back({family, value, instantiate_all(arguments, known)});
  }
  return given_those_present(readings, unknown_readings_);
}

Expr Equations::log_jacobian(const ExactReading& reading) const {
  const Coordinate& coordinate = traits_.states[reading.state];
  const Expr value = data_[reading.column];
  return select(apply(Op::kIsPresent, value), -log(coordinate.slope(coordinate.working(value))), 0);
}

Reading Equations::initial_law(const Exprs& state, int i) const {
  const Exprs known = names(state, time_);
  const auto& [family, arguments] = specification_.states[i].initial;
  return {family, known[i], instantiate_all(arguments, known)};
}

Expr Equations::log_observation_density(const Exprs& state) const {
  Expr sum = 0;
  for (const auto& [family, y, arguments] : readings(state)) {
    sum += select(apply(Op::kIsPresent, y), log_density(family, y, arguments), 0);
  }
  for (const ExactReading& reading : traits_.exact_readings) sum += log_jacobian(reading);
  for (int i = 0; i < n_states(); ++i) {
    const Coordinate& range = specification_.states[i].range;
    if (traits_.states[i].is_bounded() || !range.is_bounded()) continue;
    const Expr value = traits_.states[i].natural(state[i]);
    sum = select(less(value, range.lower) + less(range.upper, value), -INFINITY, sum);
  }
  return sum;
}

Expr Equations::log_prior() const {
  const Expr sum = instantiate(specification_.log_prior, names(state_, time_));
  require((sum.varies() & ~kWithParameters) == 0, "a prior uses more than the parameters");
  return sum;
}

Expr Equations::log_initial_density(const Exprs& state) const {
  Expr sum = log_prior();
  for (int i = 0; i < n_states(); ++i) {
    if (traits_.starts_fixed[i]) continue;
    if (starts_stationary(i)) {
      const auto [centre, spread] = initial_extent(state, i);
      sum += log_density("normal", state[i], {centre, spread});
      continue;
    }
    const auto [family, x, arguments] = initial_law(state, i);
    sum += log_density(family, x, arguments) + log(traits_.states[i].slope(state[i]));
  }
  return sum;
}

bool Equations::starts_normal(int i) const {
  const Coordinate& coordinate = traits_.states[i];
  const std::string& family = specification_.states[i].initial.family;
  if (starts_stationary(i)) return true;
  if (family == "normal") return !coordinate.is_bounded();
  return family == "lognormal" && coordinate.is_logarithmic() && coordinate.lower == 0 &&
         !coordinate.has_upper();
}

Extent Equations::initial_extent(const Exprs& state, int i) const {
  if (starts_stationary(i)) {
    const auto [centre, spread] = stationary_[i - traits_.n_effects];
    const Exprs there = substitute({centre, spread}, state_, state);
    return {there[0], there[1]};
  }
  const auto [family, value, arguments] = initial_law(state, i);
  require(!depends_on(arguments, {state.begin() + i, state.end()}),
          "an initial law uses a later state");
  if (traits_.starts_fixed[i]) return {traits_.states[i].working(arguments[0]), 0};
  const Extent natural = extent(family, arguments);
  if (starts_normal(i)) return {arguments[0], arguments[1]};
  const Expr centre = traits_.states[i].working(natural.centre);
  return {centre, natural.spread / traits_.states[i].slope(centre)};
}

std::vector<Extent> Equations::initial_extents() const {
  std::vector<Extent> extents;
  Exprs centres(n_states());
  Exprs spreads(n_states());
  for (int i = 0; i < n_states(); ++i) {
    const auto [centre, spread] = initial_extent(state_, i);
    Exprs parts = diagonal(spreads) * gradient(centre, state_);
    parts.push_back(spread);
    const Exprs found = substitute({centre, sqrt(dot(parts, parts))}, state_, centres);
    extents.push_back({centres[i] = found[0], spreads[i] = found[1]});
  }
  return extents;
}

Function Equations::function(const ExprMatrix& inputs, const ExprMatrix& outputs,
                             const Exprs& scalars, const Exprs& more_columns) const {
  return compile({parameters_, join({columns(), more_columns}), scalars, inputs, outputs});
}

}  // namespace sdebridge

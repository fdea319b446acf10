// A model as expressions in working coordinates, from which every function is compiled.
#ifndef SDEBRIDGE_MODEL_EQUATIONS_H_
#define SDEBRIDGE_MODEL_EQUATIONS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "model/algebra.h"
#include "model/density.h"
#include "model/function.h"
#include "model/linear_flow.h"
#include "model/linked_readings.h"
#include "model/specification.h"

namespace sdebridge {

// dX = drift dt + noise dW.
struct Dynamics {
  Exprs drift;
  ExprMatrix noise;
  ExprMatrix root;      // Of noise * noise', lower-triangular.
  ExprMatrix jacobian;  // Of the drift.
};

// A column of the data that is one of the states, read without error.
struct ExactReading {
  int state;
  int column;
};

// The states just after any events at the start of a gap.
struct Jump {
  Exprs state;  // Held just inside the bounds.
  Expr is_in_range;
};

// What a step has to be short against: the noise, for a bridge to be a fair guess at the path; or
// only the drift, for a path that is moved forwards.
enum class Resolving : std::uint8_t { kNoise, kDrift };

// What the algorithms need to know about a model besides its functions.
struct Traits {
  std::vector<Coordinate> states;
  std::vector<double> floors;          // The least working value of each, or minus infinity.
  std::vector<Coordinate> parameters;  // The free ones.
  std::vector<bool> starts_fixed;      // Per state.
  int n_effects = 0;                   // The first states, which never move.
  bool noise_varies = false;           // With any state.
  bool jointly_linear = false;         // The dynamics are, in the effects and the rest together.
  // The rest of what is said of the dynamics takes the effects as known.
  bool additive_noise = false;   // It is free of state and time.
  bool lacks_noise = false;      // Its rank is below the number of states, by its form alone.
  bool linear_dynamics = false;  // Noise and Jacobian are constant, and time has no part.
  bool smooth_drift = false;     // Its Jacobian is continuous in states and parameters.
  bool smooth_noise = false;     // Likewise.
  bool noise_commutes = false;   // Its columns do, as vector fields.
  bool noise_has_time = false;
  bool smooth_observations = false;  // They do not jump with the state.
  bool has_kinks = false;            // Or jumps: in the states, in dynamics or observations.
  bool jumps_in_time = false;
  bool has_events = false;
  bool linear_events = true;
  std::vector<ExactReading> exact_readings;
  int n_noises = 0;
  std::vector<bool> in_noise;  // Per free parameter.

  bool is_linear() const { return jointly_linear && linear_events; }
  // At a kink the trapezoid's Jacobian factor jumps, and its gradient would be wrong. Noise that
  // does not commute has a curvature, whose cost grows as the fourth power of the states.
  bool allows_trapezoid() const {
    constexpr int kMostCurvedStates = 3;
    const bool has_geometry =
        smooth_noise && !noise_has_time && (noise_commutes || n_moving() <= kMostCurvedStates);
    return smooth_drift && (additive_noise || has_geometry);
  }
  int n_states() const { return static_cast<int>(states.size()); }
  int n_moving() const { return n_states() - n_effects; }
  int n_parameters() const { return static_cast<int>(parameters.size()); }
};

class Equations {
 public:
  explicit Equations(const Specification& specification);

  const Traits& traits() const { return traits_; }
  int n_states() const { return traits_.n_states(); }

  // The inputs that all functions share. Sites supply the time, the gap, then the data's columns.
  const Exprs& parameters() const { return parameters_; }
  Exprs columns() const { return join({{time_, gap_}, data_}); }
  Expr time() const { return time_; }
  Expr gap() const { return gap_; }
  Exprs lanes(int count) { return graph_.inputs(count, kWithLane); }
  Exprs site_values(int count) { return graph_.inputs(count, kWithSite); }

  // Inputs for all the states, of which those for the effects are always the same.
  Exprs states() { return join({effects(), lanes(traits_.n_moving())}); }
  Exprs moving(const Exprs& state) const { return {state.end() - traits_.n_moving(), state.end()}; }

  Dynamics dynamics(const Exprs& state, Expr time) const;
  // Of the states that move. If `state` has only those, the effects are the inputs of states().
  Dynamics moving_dynamics(const Exprs& state, Expr time) const;
  // Of linear dynamics, for the states that move, with their responses to standardised increments.
  // The effects are the inputs of states().
  LinearFlow exact_flow(Expr time) const;
  Jump jump(const Exprs& state) const;  // On gaps.
  // How fast the path changes its course, per unit of time. It sets the steps.
  Expr rate(const Exprs& state, Expr time, Resolving resolving) const;

  std::vector<Reading> readings(const Exprs& state) const;  // Other than the exact ones.
  Expr column(int index) const { return data_[index]; }
  // What the density of a reading has over that of its working value.
  Expr log_jacobian(const ExactReading& reading) const;
  Reading initial_law(const Exprs& state, int i) const;  // Unless it is stationary.
  Expr log_observation_density(const Exprs& state) const;
  Expr log_initial_density(const Exprs& state) const;  // Of the random components, with the prior.
  Expr log_prior() const;
  // Given the earlier ones in `state`. A fixed start is its own centre, and has no spread.
  Extent initial_extent(const Exprs& state, int i) const;
  bool starts_normal(int i) const;              // In its working coordinate.
  std::vector<Extent> initial_extents() const;  // Roughly, over all values of the others.

  // Compiles with the shared parameters and columns, followed by `more_columns`.
  Function function(const ExprMatrix& inputs, const ExprMatrix& outputs, const Exprs& scalars = {},
                    const Exprs& more_columns = {}) const;

 private:
  Exprs effects() const { return {state_.begin(), state_.begin() + traits_.n_effects}; }
  Dynamics at(const Dynamics& dynamics, const Exprs& state, Expr time) const;
  Exprs names(const Exprs& state, Expr time) const;
  bool choose_coordinate(int i);
  void derive_dynamics();
  void derive_traits();
  void derive_stationary_laws();
  bool starts_stationary(int i) const;

  const Specification& specification_;
  Graph graph_;
  Traits traits_;
  Exprs parameters_;
  Exprs natural_parameters_;
  Expr time_;
  Expr gap_;
  Exprs data_;
  Exprs state_;  // With clock_, the point at which dynamics_ is written.
  Expr clock_;
  Dynamics dynamics_;  // Of the states that move.
  Dynamics joint_;
  std::vector<Extent> stationary_;  // Of the states that move, if they start so.
  Exprs unknown_readings_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_EQUATIONS_H_

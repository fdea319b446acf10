// A model as expressions in working coordinates, from which every function is compiled.
#ifndef SDEBRIDGE_MODEL_EQUATIONS_H_
#define SDEBRIDGE_MODEL_EQUATIONS_H_

#include <vector>

#include "model/algebra.h"
#include "model/density.h"
#include "model/function.h"
#include "model/specification.h"

namespace sdebridge {

// dX = drift dt + root dW, with a lower-triangular root.
struct Dynamics {
  Exprs drift;
  ExprMatrix root;
  ExprMatrix jacobian;  // Of the drift.
};

// What the algorithms need to know about a model besides its functions.
struct Traits {
  std::vector<Coordinate> states;
  std::vector<Coordinate> parameters;  // The free ones.
  std::vector<bool> starts_fixed;      // Per state.
  bool additive_noise = false;         // It depends on neither state nor time.
  bool smooth_drift = false;           // Its Jacobian is continuous in states and parameters.
  bool smooth_observations = false;    // They do not jump with the state.
  bool has_kinks = false;              // In the states, anywhere in the dynamics or observations.
  bool jumps_in_time = false;
  std::vector<bool> in_noise;  // Per free parameter.

  int n_states() const { return static_cast<int>(states.size()); }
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

  Dynamics dynamics(const Exprs& state, Expr time) const;
  // How fast the path changes its course, per unit of time. It sets the steps.
  Expr rate(const Exprs& state, Expr time) const;

  Expr log_observation_density(const Exprs& state) const;
  Expr log_initial_density(const Exprs& state) const;  // Of the random components.
  std::vector<Extent> initial_extents() const;         // A fixed start is its own centre.

  // Compiles with the shared parameters and columns, followed by `more_columns`.
  Function function(const ExprMatrix& inputs, const ExprMatrix& outputs, const Exprs& scalars = {},
                    const Exprs& more_columns = {}) const;

 private:
  Exprs names(const Exprs& state, Expr time) const;
  bool make_noise_constant(int i);
  void derive_dynamics();
  void derive_traits();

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
  Dynamics dynamics_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_EQUATIONS_H_

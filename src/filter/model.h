// Everything compiled from a model, and a model joined to its data.
#ifndef SDEBRIDGE_FILTER_MODEL_H_
#define SDEBRIDGE_FILTER_MODEL_H_

#include <memory>
#include <string>

#include "bridge/bridge.h"
#include "filter/proposal.h"

namespace sdebridge {

struct Method {
  std::string bridge = "auto";  // Or trapezoid, euler, guided or girsanov.
  Auxiliary auxiliary;
  bool auxiliary_proposal = false;  // In place of the blind one.
};

// Read-only once made, so threads share it.
class Model {
 public:
  Model(const Specification& specification, const Method& method, const Kernels& kernels)
      : Model(Equations(specification), method, kernels) {}

  int n_states() const { return traits.n_states(); }
  int n_parameters() const { return traits.n_parameters(); }

  const Kernels& kernels;
  Traits traits;
  std::string bridge_name;
  Bridge bridge;
  Proposal guided_proposal;
  Proposal unguided_proposal;

  // On rows: (x, log-weight) to the log-weight, and x to the gradients in parameters and x.
  Function observation;
  Function observation_gradient;
  // On starts: (x, log-weight) to (x with its fixed states set, log-weight).
  Function initial;
  // (x, the rest of the path's gradient in x) to the gradients in parameters and x.
  Function initial_gradient;
  Function initial_centre;  // Nothing to x.
  // On gaps: x to (Equations::rate, each state's noise per root of time, the part of that which
  // the states before it do not share).
  Function pace;
  // On gaps: (x, a share of the gap) to (the drift at that time in units of the noise, the least
  // rate at which a state forgets itself).
  Function pull;
  // Two columns of (log-weight, its gradients) to that of the sum of the two weights.
  Function mix;

 private:
  Model(Equations&& equations, const Method& method, const Kernels& kernels);
};

std::string default_bridge(const Traits& traits);

// Cheap to copy, apart from the guide.
struct Problem {
  const Model* model;
  std::shared_ptr<const Grid> grid;
  Lanes guide;  // See GuideLayout. Empty for the unguided proposal.

  const Proposal& proposal() const {
    return guide.empty() ? model->unguided_proposal : model->guided_proposal;
  }
};

// One trajectory, with a lane per node: its end points, and the noise of the gap before each.
struct Path {
  Path(const Problem& problem, int level)
      : states(problem.model->n_states(), problem.grid->n_nodes()),
        noise(n_noise_rows(level, problem.model->n_states()), problem.grid->n_nodes()) {}

  Lanes states;
  Lanes noise;
  // More noise for the same end points. A gap's density is then the mean over all its noises, so
  // its gradient is a weighted mean with the same expectation and much less variance.
  std::vector<Lanes> alternatives;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_MODEL_H_

// Everything compiled from a model, and a model joined to its data.
#ifndef SDEBRIDGE_FILTER_PROBLEM_H_
#define SDEBRIDGE_FILTER_PROBLEM_H_

#include <memory>
#include <string>

#include "bridge/bridge.h"
#include "filter/proposal.h"
#include "gaussian/guide.h"

namespace sdebridge {

// What the paper's bridge and proposal need besides the model.
struct Method {
  Auxiliary auxiliary;
  bool auxiliary_proposal = false;  // In place of the blind one.
};

// Read-only once made, so threads share it.
class Model {
 public:
  // The scheme is one of linear, trapezoid, euler, guided, girsanov, forward and flow.
  Model(Equations& equations, const std::string& scheme, const Method& method,
        const Kernels& kernels);

  int n_states() const { return traits.n_states(); }
  int n_parameters() const { return traits.n_parameters(); }

  // Of one step and one row, roughly.
  double count_operations() const;

  const Kernels& kernels;
  Traits traits;
  Bridge bridge;
  Drawn drawn;  // By its guide.
  Proposal guided_proposal;
  Proposal unguided_proposal;

  // On rows: (x, log-weight) to the log-weight, and x to the log-density and its gradients in
  // parameters and x.
  Function observation;
  Function observation_gradient;
  // On starts: (x, log-weight) to (x with its fixed states set, log-weight).
  Function initial;
  // (x, the rest of the path's gradient in x) to the gradients in parameters and x.
  Function initial_gradient;
  // Two columns of (log-weight, its gradients) to that of the sum of the two weights.
  Function mix;
};

// Cheap to copy.
struct Problem {
  const Model* model;
  std::shared_ptr<const Grid> grid;
  std::shared_ptr<const Guide> guide;  // May be null, unless the scheme runs forward.
  bool follows_guide = false;          // Otherwise it only gives control variates.
  // For a scheme that runs forward: the rising nodes before which conditional filters resample.
  // Were that left to their weights, coupled sides would part whenever they chose differently.
  std::vector<int> resampled;

  const Proposal& proposal() const {
    return follows_guide ? model->guided_proposal : model->unguided_proposal;
  }
  // The gaps, with the guide's rows as further columns if proposals follow it.
  Sites guided_gaps() const {
    Sites sites = grid->gaps();
    for (int row = 0; follows_guide && row < guide->layout.rows; ++row) {
      sites.columns.push_back(guide->table[row]);
    }
    return sites;
  }
};

// The draws in a bundle. More than the usual particles would mostly repeat each other.
constexpr int kBundled = 16;
// The paths that one backward pass draws by Metropolis steps. Each takes two of its lanes.
constexpr int kBackwardPaths = kBundled / 2;

// One trajectory, with a lane per node: its end points, and the noise of the gap before each.
struct Path {
  Path(const Problem& problem, int level)
      : states(problem.model->n_states(), problem.grid->n_nodes()),
        noise(problem.model->bridge.noise_rows(level), problem.grid->n_nodes()) {
    const Bridge& bridge = problem.model->bridge;
    if (!bridge.runs_forward()) return;
    const std::ptrdiff_t nodes = problem.grid->n_nodes();
    bundled_states = Lanes(nodes * problem.model->n_states(), kBundled);
    bundled_noise = Lanes(nodes * bridge.noise_rows(level), kBundled);
    bundled_weights = Lanes(problem.grid->n_series(), kBundled);
  }

  int n_draws() const {
    return bundled_states.empty() ? 1 + static_cast<int>(companions.size()) : kBundled;
  }
  // The states of one draw at a node, in the first lane.
  ConstRows draw(int number, int node, int n_states) const {
    if (!bundled_states.empty())
      return bundled_states.from(std::ptrdiff_t{node} * n_states, number);
    return (number == 0 ? states : companions[number - 1].states).from(0, node);
  }
  ConstRows draw_noise(int number, int node, int rows) const {
    if (!bundled_states.empty()) return bundled_noise.from(std::ptrdiff_t{node} * rows, number);
    return (number == 0 ? noise : companions[number - 1].noise).from(0, node);
  }

  Lanes states;
  Lanes noise;
  // More noise for the same end points. A gap's density is then the mean over all its noises, so
  // its gradient is a weighted mean with the same expectation and much less variance.
  std::vector<Lanes> alternatives;
  // Other draws from the same sweep, each as good as this one.
  std::vector<Path> companions;
  // A scheme that runs forward has a whole bundle of draws from the smoother instead, a lane each:
  // the states and the noise of each node. Only the first states of a series are needed to replay
  // it.
  Lanes bundled_states;
  Lanes bundled_noise;
  Lanes bundled_weights;  // By series. They are even unless the filter is coupled.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_PROBLEM_H_

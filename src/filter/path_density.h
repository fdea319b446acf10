// The log-density of a whole path and the data, and its exact gradient.
//
// Given a path the gaps are independent, so here the lanes are gaps and rows, not particles.
#ifndef SDEBRIDGE_FILTER_PATH_DENSITY_H_
#define SDEBRIDGE_FILTER_PATH_DENSITY_H_

#include <vector>

#include "filter/problem.h"
#include "numeric/context.h"

namespace sdebridge {

// The derivatives in the end points are kept by factor, with a lane per node. Those in a fixed
// start are zero, since they count towards the parameters.
struct Gradient {
  double log_density;              // With each gap's summed over its noises.
  std::vector<double> parameters;  // The paper's H.
  Lanes observed;                  // Of the node's observations.
  Lanes left;                      // Of its gap, in the node before.
  Lanes right;                     // Of its gap or its initial law, in the node itself.
};

class PathDensity {
 public:
  PathDensity(const Problem& problem, int level, Context& context);

  void set_parameters(const Parameters& parameters);

  const Gradient& gradient(const Path& path);  // Valid until the next call.

  // The end points of the last path, with its fixed starts at the current parameters.
  const Lanes& states() const { return states_; }

 private:
  void load(const Path& path);
  void add_gap_gradients(const Path& path);
  void add_observation_gradients();
  void add_initial_gradients();
  void average_over_noises(const Path& path, Span span);
  void add_to_parameters(ConstRows terms, int lanes);

  const Grid* grid_;
  const Traits* traits_;
  Context* context_;
  double cost_;
  BridgeRunner bridge_;
  Evaluator mix_;
  Evaluator observation_gradient_;
  Evaluator initial_;
  Evaluator initial_gradient_;

  Lanes states_;
  Lanes previous_;  // At each node, the states of the one before.
  Lanes at_rows_;
  Lanes at_starts_;
  Lanes log_initial_;
  Lanes spare_;
  Lanes by_state_;
  Lanes by_parameter_;
  Lanes by_gap_;  // As BridgeRunner::add_gradient() lays them out.
  Lanes by_other_noise_;
  Lanes mixed_;
  Gradient gradient_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_PATH_DENSITY_H_

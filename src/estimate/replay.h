// Draws from the smoother, kept as a guide's innovations and replayed under any parameters.
//
// With the guide as a map T from innovations to paths, a draw's weight is the density of its path
// and the data, times the determinant of T. A lane is a draw.
#ifndef SDEBRIDGE_ESTIMATE_REPLAY_H_
#define SDEBRIDGE_ESTIMATE_REPLAY_H_

#include "filter/problem.h"

namespace sdebridge {

// At most Evaluator::kBlock draws, in a whole number of vectors.
struct Bundle {
  Bundle(const Problem& problem, int level, int lanes);

  // Takes one of the draws of a path that follows the problem's guide.
  void set(int lane, const Problem& problem, const Path& path, int number);

  int lanes;
  int noise_rows;  // Of a gap, as its scheme takes them.
  Lanes innovations;
  Lanes noise;

  // From the last replay.
  Lanes drawn;  // By node, where that is not the states.
  Lanes states;
  Lanes log_weights;  // By series.
};

class Replay {
 public:
  Replay(const Problem& problem, int level);

  void set_parameters(const Parameters& parameters);
  void forward(const Table& guide, Bundle& bundle);
  // Adds the gradient of the sum of weight * log-weight, in the parameters and in the guide.
  // `weights` is by series.
  void reverse(const Table& guide, const Bundle& bundle, const Lanes& weights, VectorXd& gradient,
               double* guide_adjoints);

 private:
  int count(int node) const;  // Of the numbers that the node draws.
  void draw(const double* rows, int node, const Bundle& bundle, Rows drawn, double* log_weights);
  void draw_back(const double* rows, int node, const Bundle& bundle, const double* weights,
                 ConstRows adjoint, double* row_adjoints);
  void add(double scale, const double* row, double* total, int lanes) const;

  const Model* model_;
  std::shared_ptr<const Grid> grid_;
  GuideLayout layout_;
  int d_;
  int p_;
  BridgeRunner steps_;
  Evaluator initial_;
  Evaluator initial_gradient_;
  Evaluator observation_;
  Evaluator observation_gradient_;

  Lanes ones_;
  Lanes totals_;  // As BridgeRunner::add_gradient() lays them out.
  Lanes terms_;
  Lanes adjoint_;  // The gradient in a node's states, with the later innovations held.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_REPLAY_H_

// Forward simulation of the model, with steps that follow how fast it moves.
#ifndef SDEBRIDGE_SIMULATE_SIMULATOR_H_
#define SDEBRIDGE_SIMULATE_SIMULATOR_H_

#include <optional>

#include "model/equations.h"
#include "model/grid.h"
#include "numeric/context.h"

namespace sdebridge {

// Watches for one state falling below a level.
struct Barrier {
  int state = -1;  // None if negative.
  double level = 0;
};

class Simulator {
 public:
  // A smaller `fineness` takes proportionally shorter steps. `ranges` is empty, or has one for each
  // state of equations that have no bounds of their own. A path is then kept within them.
  Simulator(Equations& equations, const Grid& grid, const Parameters& parameters,
            const Barrier& barrier, const std::vector<Coordinate>& ranges, double fineness,
            int paths, const Kernels& kernels);
  Simulator(const Simulator&) = delete;

  const Lanes& states() const { return states_; }  // In working coordinates.
  // Each path's chance, given its steps, of having stayed above the barrier.
  const double* survival() const { return survival_[0]; }

  void start(ConstRows natural_states);
  void cross_gap(int node, Context& context);
  // The same in somewhat more steps, along Brownian paths that do not depend on those steps.
  void cross_gap_by_halves(int node, const Kernels& kernels, Context& context);

 private:
  void jump(int node);
  double longest_step(int node, double time);
  double allowed_step(int node, double time);
  void take_step(int node, double time, double length, Context& context);
  bool leaps(int node);
  void leap(int node, Context& context);
  void arrive(int node, Context& context);

  const Grid* grid_;
  std::vector<Coordinate> coordinates_;
  int d_;
  int paths_;
  int watched_;
  double level_;
  bool has_events_;
  bool is_confined_;
  double step_times_rate_;
  double fewest_steps_;
  Function step_function_;
  Function rate_function_;
  Function jump_function_;
  std::optional<Function> leap_function_;
  std::optional<Evaluator> leap_;
  Evaluator jump_;
  Evaluator step_;
  Evaluator rate_;
  Lanes states_;
  Lanes next_;
  Lanes normals_;
  Lanes rates_;
  Lanes survival_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_SIMULATE_SIMULATOR_H_

// A scheme compiled into functions, and the loops that run them over a gap at one level.
#ifndef SDEBRIDGE_BRIDGE_BRIDGE_H_
#define SDEBRIDGE_BRIDGE_BRIDGE_H_

#include <array>
#include <optional>
#include <vector>

#include "bridge/scheme.h"
#include "model/grid.h"
#include "model/limits.h"
#include "numeric/stream.h"

namespace sdebridge {

struct Bridge {
  // A step is compiled for each place in a gap, which lets its zeros and ones simplify.
  enum Place { kOnly, kFirst, kMiddle, kLast, kPlaces };

  Bridge(Equations& equations, const Scheme& scheme);

  bool runs_forward() const { return noise == Noise::kIncrements; }
  // The noise of a gap has `width` rows for each inner point, and for the innovations if it has
  // any.
  int noise_rows(int level) const { return ((1 << level) - (runs_forward() ? 0 : 1)) * width; }

  Noise noise;
  bool is_exact;
  int width;
  int n_effects;
  int n_carried = 0;
  std::vector<int> carried_logarithms;  // The rows of the carry that are such states.
  std::array<Function, kPlaces> forward;
  std::array<Function, kPlaces> reverse;
};

// Fresh noise. A path is drawn as a Brownian bridge, which its proposal then drives.
void draw_noise(const Bridge& bridge, int level, int lanes, const Kernels& kernels, Stream& stream,
                Rows noise);

// The same Brownian path at every other point: the noise of the level below.
void coarsen_noise(const Bridge& bridge, int coarse_level, int lanes, ConstRows fine, Rows coarse);

struct GapValues {
  ConstRows left;
  ConstRows noise;
  ConstRows right;
};

class BridgeRunner {
 public:
  BridgeRunner(const Bridge& bridge, const Grid& grid, int level, int most_lanes,
               const Kernels& kernels);

  void set_parameters(const Parameters& parameters);

  void add_log_weight(Span span, const GapValues& gap, double* log_weight);

  // For a scheme that runs forward: where the steps lead.
  void move(Span span, const GapValues& gap, Rows end);

  // add_log_weight(), but slow: a path that runs off to infinity gets -Inf. A NaN is then the
  // model's own.
  void add_log_weight_carefully(Span span, const GapValues& gap, double* log_weight);

  // Adds the log-weight to the first row of `totals`, and to the next its gradients, with the noise
  // held fixed, in the parameters, the left end and the right. At most Evaluator::kBlock lanes.
  // A scheme that runs forward has no weight, and passes back the `adjoint` of where it leads.
  void add_gradient(Span span, const GapValues& gap, Rows totals, ConstRows adjoint = {});

 private:
  using Evaluators = std::array<std::optional<Evaluator>, Bridge::kPlaces>;

  Evaluators make_evaluators(const std::array<Function, Bridge::kPlaces>& functions) const;
  Bridge::Place place(int step) const;
  ConstRows noise_at(const GapValues& gap, int point) const;
  void advance(int step, Span span, const GapValues& gap, ConstRows carry, Rows next,
               double* log_weight);

  const Bridge* bridge_;
  const Grid* grid_;
  const Kernels* kernels_;
  int steps_;
  Parameters parameters_;
  std::vector<std::array<double, 2>> step_scalars_;
  Evaluators forward_;
  Evaluators reverse_;  // Made on first use, like history_.
  std::array<Lanes, 2> carries_;
  Lanes no_weight_;
  Lanes history_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_BRIDGE_BRIDGE_H_

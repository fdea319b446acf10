// The steps of a Kalman filter and smoother on the linearised model.
//
// The arguments of each are rows of tables. `near` is the law about which a node is linearised.
#ifndef SDEBRIDGE_GAUSSIAN_RECURSIONS_H_
#define SDEBRIDGE_GAUSSIAN_RECURSIONS_H_

#include <cstdint>

#include "gaussian/tape.h"

namespace sdebridge {

// What a guide draws at a node. At the start of a series it is always the states.
enum class Drawn : std::uint8_t {
  kStates,
  kIncrements,  // The gap's Brownian increments, in units of their spread.
  kFlowNoise    // The noise of an exact flow, in the units of its covariance's root.
};

int count_drawn(Drawn drawn, const Traits& traits);

// The rows of a guide at a node. It draws intercept + slope * (the states before) + root *
// innovations, where matrices are stored by row.
//
// The twist exp(y' pull - y' stiffness y / 2), with y the states less the centre, stands in for the
// data still to come.
struct GuideLayout {
  GuideLayout(const Traits& traits, Drawn drawn)
      : n_states(traits.n_states()),
        width(std::max(n_states, count_drawn(drawn, traits))),
        slope(width),
        root(slope + width * n_states),
        centre(root + width * width),
        pull(centre + n_states),
        stiffness(pull + n_states),
        rows(stiffness + triangle_size(n_states)) {}

  int n_states;
  int width;
  int intercept = 0;
  int slope;
  int root;
  int centre;  // The rows before this one make the draw.
  int pull;
  int stiffness;
  int rows;
};

// For the stand-ins of the rows, or for those of the initial law.
struct StandInSteps {
  // (near, cavities) to (factors, the log of their scales, their message, what that leaves out).
  Formulas fit;
  // (near, law, the factors in it, the last cavities) to cavities. The scalar is their damping.
  Formulas remove;
  Formulas absorb;  // (law, factors) to (law, a log-likelihood term for each factor).
};

struct Recursions {
  explicit Recursions(Equations& equations);

  bool is_exact;    // The model is linear and Gaussian.
  bool reads_near;  // Some reading's factor rests on `near`, as a tangent to its predictor does.

  Formulas start;  // near, if the scalar is not zero, to (the initial law, the log-prior).
  StandInSteps at_starts;
  StandInSteps at_rows;

  // (near at each end, sensitivity) to (flow, a message to each end). If `integrate` exists, an
  // equation stands in the flow's place, and is integrated over a share of the gap.
  Formulas transition;
  Formulas measure;  // An equation to its flow_size().
  Formulas integrate;
  Formulas doubling;    // A flow to that over twice the time.
  Formulas add_events;  // If there are events: (near before them, flow) to the flow from there.
  Formulas predict;     // (law, flow) to law.

  // (flow, near before, near, the node's own message, that of later data) to (kernel, the message
  // to the node before, a log-likelihood term). At a start, the first two are the initial law and
  // the kernel is the smoothed law.
  Formulas step_back;
  Formulas step_back_to_start;
  Formulas step_forward;  // (kernel, flow, near before, law before) to the smoothed law.

  // The scalar of these two is the share of the change that is taken.
  Formulas
      relinearise;   // (near, law, pins) to near. A pin is whether a state is read, and as what.
  Formulas lift;     // A law to one whose means are above their floors, if any state has one.
  Formulas sense;    // As for step_forward, then (flow after events, the last sensitivity).
  Formulas compare;  // Two laws to the move between their means, in standard deviations.

  Formulas expand;  // A law, or a message, with all its entries.
  // Over a share of the gap: near at each end to the responses to its increments. And (flow,
  // responses) to those over twice the time.
  Formulas respond;
  Formulas double_responses;
  // (kernel, flow, responses) to how much the data say of the noise that the increments leave out.
  Formulas weigh_inner_noise;
  // The rows of a guide that make the draw, for each kind: from (law, pins) at a start, and then
  // from (kernel, flow, near before, pins, responses).
  std::function<Formulas(Drawn)> make_first_draw;
  std::function<Formulas(Drawn)> make_next_draw;
  std::map<Drawn, std::pair<Formulas, Formulas>> draws;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_RECURSIONS_H_

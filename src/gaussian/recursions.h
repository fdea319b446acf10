// The steps of a Kalman filter and smoother on the linearised model, compiled with a lane for each
// value of the parameters.
#ifndef SDEBRIDGE_GAUSSIAN_RECURSIONS_H_
#define SDEBRIDGE_GAUSSIAN_RECURSIONS_H_

#include "model/equations.h"

namespace sdebridge {

// The rows of a guide, which has a lane per node. A node draws `width` numbers, as
// intercept + slope * (the states before) + root * innovations. Those are its states or, for a
// scheme that runs forward, the Brownian increments of its gap in units of their spread; at the
// start of a series they are always the states. Matrices are stored by row.
//
// The twist exp(y' pull - y' stiffness y / 2), with y the states less the centre, stands in for the
// data still to come.
struct GuideLayout {
  GuideLayout(int n_states, int width)
      : n_states(n_states),
        width(width),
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

// A normal is stored as its mean and the lower triangle of its covariance. The other groups of rows
// are only passed from one function to the next.
struct Recursions {
  Recursions(Equations& equations, bool for_increments);

  // A normal law and a message both have this many rows, a message after its centre.
  int law_rows() const { return n_states + triangle_size(n_states); }
  int message_rows() const { return n_states + law_rows(); }

  int n_states;
  int n_increments;  // Zero unless the guide is for them.
  GuideLayout layout;
  int flow_rows;
  int kernel_rows;  // A kernel starts with its message.
  int factor_rows = 0;
  bool is_exact = false;          // The model is linear and Gaussian.
  bool reads_exactly = false;     // The readings are, and so need no cavity.
  bool splits_a_reading = false;  // Into a factor for each of several states.

  // On starts: (a message, the law to linearise near, if the scalar is not zero) to (a flow from
  // nowhere to the initial law, a log-likelihood term).
  Function start;
  // On gaps: the laws at both ends to (the flow over a share of the gap, its flow_size(), its
  // nonlinearity, a log-likelihood term).
  Function transition;
  // On gaps, if there are events: the law before them to that after, and (that first law, the flow
  // from after them) to the flow from before.
  Function jump;
  Function join_jump;
  // If the noise varies with the states. A law to the flow that spreads a point into it. On gaps:
  // (the message about the predicted mean, the flow, the mean before, the message before) to (the
  // noise's own message, the two together). And (law, the noise's message, mean, term) to (law,
  // term).
  Function as_flow;
  Function learn_from_noise;
  Function absorb_noise;
  // For a guide, whose draws must move with the noise. The first three inputs of learn_from_noise
  // to (the flow with that slope, what is left of the noise's message). And two messages to one.
  Function tilt_by_noise;
  Function add_message;
  // These three take a gap's flow, and leave out the entries that it never changes.
  Function doubling;  // A flow to that over twice the time.
  Function predict;   // (law, flow) to law.
  Function open_gap_kernel;
  Function predict_first;  // For any flow, as is open_kernel.
  Function combine;        // (law, message) to law.
  // On rows: (filter, cavity, law to linearise near) to (filter, cavity, factors, term).
  Function observe;
  Function observe_roughly;  // With no term.
  Function open_kernel;      // (flow, message, the law before) to a kernel.
  Function close_kernel;     // (kernel, factors) to a kernel.
  // A kernel to the rows of a guide that make the draw, at the start of a series and after it.
  Function first_draw;
  Function next_draw;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_RECURSIONS_H_

// What one measurement of the score and the information says about the way to the top.
#ifndef SDEBRIDGE_ESTIMATE_SLOPE_H_
#define SDEBRIDGE_ESTIMATE_SLOPE_H_

#include "estimate/information.h"

namespace sdebridge {

// A little curvature is added in every direction, so that steps and their noise stay finite where
// the likelihood is level.
class Slope {
 public:
  Slope(const Traits& traits, const VectorXd& parameters, const Measurement& at);

  // Newton's step on the working scale, shortened by `damping` and where it would be wild.
  VectorXd step(double damping) const;

  // Is the top within this many standard errors, for all that the noise can tell?
  bool is_within(double standard_errors) const;
  bool is_precise() const;
  bool is_shapeless() const;  // The curvature is mostly noise.
  bool is_peak() const;
  bool is_level() const;

  const VectorXd& reach() const { return reach_; }
  const VectorXd& flat_direction() const { return flat_direction_; }

 private:
  using Flags = Eigen::Array<bool, Eigen::Dynamic, 1>;

  Flags is_bounded_;
  VectorXd scales_;
  VectorXd reach_;
  VectorXd score_;
  MatrixXd curvature_;
  VectorXd caution_;         // Damping for the parameters whose step is mostly noise.
  VectorXd flat_direction_;  // About which the data say least; empty if they say enough.

  // Newton's step in units of reach, its squared length in standard errors, and their noises.
  VectorXd move_;
  VectorXd move_error_;
  double distance_;
  double noise_;
  double curvature_error_;  // Relative, in the standard errors.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_SLOPE_H_

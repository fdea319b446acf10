// The gradient H of a path, less a control variate with mean zero.
//
// For any vector field V, V . grad log pi + div V has mean zero under the smoother pi (Stein's
// identity). Each parameter gets the linear V that carries a Gaussian stand-in for pi along as the
// parameter moves. Were pi Gaussian, the end points would then add no variance at all.
#ifndef SDEBRIDGE_ESTIMATE_SCORER_H_
#define SDEBRIDGE_ESTIMATE_SCORER_H_

#include <vector>

#include "estimate/expansion.h"

namespace sdebridge {

inline Parameters as_parameters(const VectorXd& values) {
  return {values.data(), values.data() + values.size()};
}

// V_j(x) = strength * C * (slopes_j + curvatures_j (x - mean) / 2), with C the inverse of what
// `factor` factors. With a strength of zero the rest may be empty.
struct ControlVariates {
  double strength = 0;
  VectorXd mean;
  Band factor;
  MatrixXd slopes;      // A column per parameter.
  MatrixXd curvatures;  // A flattened Band per parameter.
  VectorXd divergences;
};

// The distances over which the path density changes.
struct Scales {
  VectorXd state_steps;
  VectorXd parameters;   // Standard errors, were the path and the other parameters known.
  MatrixXd correlation;  // The information in the whole path, in units of those.
};

Scales measure_scales(PathDensity& density, const Traits& traits, const VectorXd& parameters,
                      const std::vector<Path>& paths, const VectorXd& state_steps);

// A smooth function of the parameters, at full strength.
ControlVariates fit_control_variates(PathDensity& density, const VectorXd& parameters,
                                     const std::vector<Path>& paths, const Scales& scales,
                                     int n_nodes);

class Scorer {
 public:
  Scorer(const Problem& problem, int level, Context& context);

  PathDensity& density() { return density_; }
  void set_parameters(const VectorXd& parameters);

  const VectorXd& score(const Path& path, const ControlVariates& variates);
  // For the last path scored: the variates at full strength, and V for one parameter.
  const VectorXd& variates() const { return variates_; }
  VectorXd field(const ControlVariates& variates, Eigen::Index parameter) const;

 private:
  PathDensity density_;
  int n_states_;
  VectorXd offset_;    // x - mean.
  VectorXd response_;  // C * grad log pi.
  Band products_;
  VectorXd variates_;
  VectorXd score_;
};

// Sets the strength that does best on these paths, which is below one far from a Gaussian.
void choose_strength(ControlVariates& variates, Scorer& scorer, const std::vector<Path>& paths,
                     const Scales& scales);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_SCORER_H_

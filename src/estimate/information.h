// The score and the observed information at one value of the parameters.
//
// With A the adjusted score and V_j the field of parameter j, Stein's identity turns Louis' into
// J_ij = -E[(d/dtheta_j + V_j . grad) A_i] - Cov(A_i, A_j). The variates are fitted afresh at each
// displaced theta, so for a Gaussian smoother neither term has any variance.
#ifndef SDEBRIDGE_ESTIMATE_INFORMATION_H_
#define SDEBRIDGE_ESTIMATE_INFORMATION_H_

#include <vector>

#include "estimate/survey.h"

namespace sdebridge {

// Matrices and scores are in units of Scales::parameters.
struct Measurement {
  Scales scales;
  VectorXd score;
  MatrixXd score_variance;  // Of that estimate.
  MatrixXd information;
  MatrixXd covariance;  // Its inverse, with the signs of the eigenvalues dropped.
  bool is_concave;
  VectorXd relative_errors;  // The simulation error of each standard error.
};

// A chain at fixed parameters, with the variates that suit it.
class TunedChain {
 public:
  TunedChain(const Problem& problem, const FilterSettings& settings, const VectorXd& parameters,
             const VectorXd& state_steps, int fitting_paths, Context& context);

  const ControlVariates& variates() const { return variates_; }

  int n_draws() const { return static_cast<int>(scores_.size()); }
  void draw_until(int total);
  Measurement measurement() const;

 private:
  VectorXd displaced(Eigen::Index parameter) const;
  void fit_displaced_variates();

  const Problem* problem_;
  VectorXd parameters_;
  Filter filter_;
  Scorer scorer_;
  std::vector<Path> fitting_paths_;
  Scales scales_;
  ControlVariates variates_;
  std::vector<ControlVariates> displaced_variates_;
  std::vector<VectorXd> scores_;
  std::vector<MatrixXd> slopes_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_INFORMATION_H_

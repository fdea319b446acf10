// The score and the observed information at one value of the parameters.
//
// With A the adjusted score and V_j the field of parameter j, Stein's identity turns Louis' into
// J_ij = -E[(d/dtheta_j + V_j . grad) A_i] - Cov(A_i, A_j). The variates are fitted afresh at each
// displaced theta, so for a Gaussian smoother neither term has any variance.
#ifndef SDEBRIDGE_ESTIMATE_INFORMATION_H_
#define SDEBRIDGE_ESTIMATE_INFORMATION_H_

#include <functional>
#include <vector>

#include "estimate/survey.h"

namespace sdebridge {

// Matrices and scores are in units of Scales::parameters.
struct Measurement {
  Scales scales;
  VectorXd score;
  MatrixXd score_variance;  // Of that estimate.
  MatrixXd plain_moments;   // The second moments of the gradient without variates.
  MatrixXd information;
  MatrixXd covariance;  // Its inverse, with the signs of the eigenvalues dropped.
  bool is_concave;
  std::vector<MatrixXd> batch_informations;

  // The largest relative simulation error of a standard error, were `inverse` the covariance.
  double relative_error(const MatrixXd& inverse) const;
};

// Side chains, each on a stream of its own, so that the number of threads changes nothing.
struct Branches {
  int threads;
  std::function<Context(int branch, const Poll&)> context;
  Poll poll;  // For the calling thread.
};

// A chain at fixed parameters, with the variates that suit it.
class TunedChain {
 public:
  TunedChain(const Problem& problem, const FilterSettings& settings, const VectorXd& parameters,
             const VectorXd& state_steps, int fitting_paths, Context& context);

  const ControlVariates& variates() const { return variates_; }

  int n_draws() const { return static_cast<int>(draws_.size()); }
  void draw_until(int total);
  Measurement measurement() const;

  // Draws until each standard error has a relative simulation error below `accuracy`.
  Measurement measure_to(double accuracy, int most_draws, const Branches& branches);

 private:
  struct Draw {
    VectorXd score;
    VectorXd plain_score;
    MatrixXd slope;
  };

  void add_draws(Filter& filter, Scorer& scorer, int total, std::vector<Draw>& draws) const;
  void draw_on_branches(int count, const Branches& branches);
  VectorXd displaced(Eigen::Index parameter) const;
  void fit_displaced_variates();

  const Problem* problem_;
  FilterSettings settings_;
  Context* context_;
  double step_;
  VectorXd parameters_;
  Filter filter_;
  Scorer scorer_;
  std::vector<Path> fitting_paths_;
  Scales scales_;
  ControlVariates variates_;
  std::vector<ControlVariates> displaced_variates_;
  std::vector<Draw> draws_;
  int n_branches_ = 0;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_INFORMATION_H_

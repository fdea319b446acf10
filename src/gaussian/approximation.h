// The Gaussian approximation to all the series together: its likelihood, its means and its guides.
#ifndef SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_
#define SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_

#include <optional>

#include "gaussian/effects.h"

namespace sdebridge {

// `points` always has a column for each value of the parameters.
class Approximation {
 public:
  explicit Approximation(Smoother smoother, std::optional<EffectIntegral> effects = {})
      : smoother_(std::move(smoother)), effects_(std::move(effects)) {}

  const Grid& grid() const { return smoother_.grid(); }
  const Traits& traits() const { return smoother_.traits(); }
  const GuideLayout& layout() const { return smoother_.layout(); }

  // Less `caution` times the nonlinearity of the drift, where the approximation may be too high.
  VectorXd log_likelihoods(const MatrixXd& points, double caution = 0);
  // Each node's share of those, in a row of its own.
  MatrixXd log_likelihood_terms(const MatrixXd& points);
  // The standard error of each parameter, were the others known.
  VectorXd conditional_errors(const VectorXd& parameters);

  // The smoothed means, with a lane per node.
  Lanes means(const VectorXd& parameters);
  void filtered_laws(const VectorXd& parameters, const LawTaker& take);
  // Calls `take` with a series, a point's number, and a table that has that series' guide there.
  void guides(const MatrixXd& points, Horizon horizon,
              const std::function<void(int, int, const Lanes&)>& take);

 private:
  std::vector<EffectLaw> effect_laws(int series, const MatrixXd& points);

  Smoother smoother_;
  std::optional<EffectIntegral> effects_;  // Unless the smoother can treat them as states.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_

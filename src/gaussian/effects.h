// Laplace's integral over each series' random effects, of the approximate likelihood given them.
//
// One normal law for effects and states together is poor where an effect multiplies a state or a
// noise. Given the effects, the approximation is as good as that of a model without any.
#ifndef SDEBRIDGE_GAUSSIAN_EFFECTS_H_
#define SDEBRIDGE_GAUSSIAN_EFFECTS_H_

#include <vector>

#include "gaussian/smoother.h"

namespace sdebridge {

// A model in which the effects are the last parameters. Its likelihood includes their density.
struct GivenEffects {
  GivenEffects(const Specification& whole, Equations& joint);

  int n_effects;
  Specification specification;
  Equations equations;
  Recursions recursions;
  Function extents;  // On starts: the centres of the effects' laws, then their spreads.
};

class EffectIntegral {
 public:
  EffectIntegral(const GivenEffects& model, const std::shared_ptr<const Grid>& grid,
                 const Kernels& kernels, Poll poll);

  // One for each column. The search is quickest for points that are near the last.
  std::vector<EffectLaw> laws(int series, const MatrixXd& points);
  // As a smoother's.
  VectorXd log_likelihoods(int series, const MatrixXd& points, double caution);
  MatrixXd log_likelihood_terms(int series, const MatrixXd& points);

 private:
  struct Search;
  std::vector<Search> cold_starts(int series, const MatrixXd& points);
  void climb(int series, const MatrixXd& points, std::vector<Search*> searches);

  int q_;
  double step_;       // Of a difference, in conditional standard deviations.
  MatrixXd stencil_;  // A column for each move.
  Smoother smoother_;
  Evaluator extents_;
};

// Gives the effects of one series this law in the table of a guide.
void impose_effects(const EffectLaw& law, const Grid& grid, int series, const GuideLayout& layout,
                    Lanes& table);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_EFFECTS_H_

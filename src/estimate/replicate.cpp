#include "estimate/replicate.h"

namespace sdebridge {
namespace {

using Eigen::Index;

// The stochastic approximation of one level.
class Approximation {
 public:
  Approximation(const Problem& problem, int level, const Recipe& recipe, Context& context)
      : traits_(&problem.model->traits),
        recipe_(&recipe),
        scorer_(problem, level, context),
        parameters_(as_parameters(recipe.start)),
        total_(VectorXd::Zero(recipe.start.size())),
        step_(recipe.start.size()) {
    scorer_.density().set_parameters(parameters_);
  }

  const Parameters& parameters() const { return parameters_; }

  void update(const Path& path, int n) {
    const VectorXd& score = scorer_.score(path, recipe_->variates);
    if (!score.allFinite()) diverge();
    if (recipe_->report == Report::kScore) {
      total_ += score;
      return;
    }
    step_ = recipe_->gain.lazyProduct(score) / (n + recipe_->offset);
    total_ +=
        step_ / std::max(1.0, step_.cwiseAbs().cwiseQuotient(recipe_->largest_step).maxCoeff());
    for (Index j = 0; j < total_.size(); ++j) {
      constexpr double kFarthestLog = 30;
      parameters_[j] = recipe_->start[j] + total_[j];
      if (traits_->parameters[j].is_bounded() && std::abs(total_[j]) > kFarthestLog) diverge();
    }
    scorer_.density().set_parameters(parameters_);
  }

  VectorXd report(int n) const {
    if (recipe_->report == Report::kScore) return total_ / n;
    // With Newton's gain, theta_n has covered n / (n + offset) of the way to the maximum.
    const double stretch = recipe_->report == Report::kEstimate ? 1 + recipe_->offset / n : 1;
    VectorXd values = recipe_->start + stretch * total_;
    for (Index j = 0; j < values.size(); ++j) {
      values[j] = traits_->parameters[j].natural_value(values[j]);
    }
    return values;
  }

 private:
  [[noreturn]] void diverge() const {
    Failure failure("diverged");
    failure.parameters = parameters_;
    throw failure;
  }

  const Traits* traits_;
  const Recipe* recipe_;
  Scorer scorer_;
  Parameters parameters_;
  VectorXd total_;  // Of the steps, or of the scores.
  VectorXd step_;
};

void start_chain(Filter& filter, const Problem& problem, FilterSettings settings,
                 const Recipe& recipe, Context& context) {
  filter.set_parameters(as_parameters(recipe.start));
  if (recipe.filtered_start) {
    filter.start();
  } else {
    settings.particles = 1;
    Filter single(problem, settings, context);
    single.set_parameters(as_parameters(recipe.start));
    single.start();
    for (int side = 0; side < filter.n_sides(); ++side) filter.path(side) = single.path(side);
  }
  for (int sweep = 0; sweep < recipe.burn_in; ++sweep) filter.sweep();
}

}  // namespace

MatrixXd run_replicate(const Problem& problem, FilterSettings settings, const Recipe& recipe,
                       const std::vector<int>& lengths, Context& context) {
  if (recipe.averages_noise && problem.model->bridge.noise != Noise::kPath) {
    settings.noise_pairs = kNoisePairs;
  }
  Filter filter(problem, settings, context);
  start_chain(filter, problem, settings, recipe, context);
  std::vector<Approximation> sides;
  sides.reserve(2);
  for (int side = 0; side < filter.n_sides(); ++side) {
    sides.emplace_back(problem, settings.level - side, recipe, context);
  }

  MatrixXd reports(recipe.start.size(), lengths.size());
  int n = 0;
  for (Index column = 0; column < reports.cols(); ++column) {
    require(lengths[column] > n, "run lengths do not rise");
    while (n < lengths[column]) {
      ++n;
      filter.sweep();
      for (int side = 0; side < filter.n_sides(); ++side) {
        sides[side].update(filter.path(side), n);
        if (recipe.report != Report::kScore) filter.set_parameters(side, sides[side].parameters());
      }
    }
    reports.col(column) = sides[0].report(n);
    if (settings.coupled) reports.col(column) -= sides[1].report(n);
  }
  return reports;
}

}  // namespace sdebridge

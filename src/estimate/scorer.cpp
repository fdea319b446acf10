#include "estimate/scorer.h"

#include <algorithm>

namespace sdebridge {
namespace {

using Eigen::Index;
using Flat = Eigen::Map<const VectorXd>;

VectorXd mean_gradient(PathDensity& density, const VectorXd& parameters,
                       const std::vector<Path>& paths) {
  density.set_parameters(as_parameters(parameters));
  VectorXd sum = VectorXd::Zero(parameters.size());
  for (const Path& path : paths) sum += Flat(density.gradient(path).parameters.data(), sum.size());
  return sum / static_cast<double>(paths.size());
}

VectorXd moved(VectorXd parameters, Index j, double step) {
  parameters[j] += step;
  return parameters;
}

}  // namespace

Scales measure_scales(PathDensity& density, const Traits& traits, const VectorXd& parameters,
                      const std::vector<Path>& paths, const VectorXd& state_steps) {
  constexpr int kAttempts = 6;
  constexpr double kStep = 1e-4;
  const Index p = parameters.size();
  const VectorXd gradient = mean_gradient(density, parameters, paths);
  Scales scales{state_steps, VectorXd(p), MatrixXd(p, p)};
  for (Index j = 0; j < p; ++j) {
    // An unbounded parameter may be in any units, so its step and its scale are found in turn.
    const bool is_bounded = traits.parameters[j].is_bounded();
    const double fallback = is_bounded || parameters[j] == 0 ? 1 : std::abs(parameters[j]);
    double scale = fallback;
    for (int attempt = 0; attempt < kAttempts; ++attempt) {
      const double tried = scale;
      scales.correlation.col(j) =
          (gradient - mean_gradient(density, moved(parameters, j, kStep * tried), paths)) /
          (kStep * tried);
      const double curvature = std::abs(scales.correlation(j, j));
      scale = curvature == 0
                  ? fallback
                  : (std::isfinite(curvature) ? 1 / std::sqrt(curvature) : tried * kStep);
      if (is_bounded) scale = std::min(scale, 1.0);
      if (std::abs(std::log10(scale / tried)) < 1.5) break;
    }
    scales.parameters[j] = scale;
  }
  const MatrixXd scaled =
      scales.parameters.asDiagonal() * scales.correlation * scales.parameters.asDiagonal();
  scales.correlation = (scaled + scaled.transpose()) / 2;
  density.set_parameters(as_parameters(parameters));
  return scales;
}

ControlVariates fit_control_variates(PathDensity& density, const VectorXd& parameters,
                                     const std::vector<Path>& paths, const Scales& scales,
                                     int n_nodes) {
  constexpr double kStep = 1e-2;
  const auto expand = [&](const VectorXd& at) {
    density.set_parameters(as_parameters(at));
    return Expansion(density, paths, scales.state_steps, n_nodes);
  };
  Expansion here = expand(parameters);
  const VectorXd slope = here.slope();
  const Band curvature = here.curvature();
  here.make_concave();

  const Index p = parameters.size();
  ControlVariates variates{1,
                           slope,
                           band_factor(here.curvature()),
                           MatrixXd(slope.size(), p),
                           MatrixXd(curvature.size(), p),
                           VectorXd(p)};
  band_solve(variates.factor, variates.mean);
  const Band covariance = band_inverse(variates.factor);
  for (Index j = 0; j < p; ++j) {
    const double step = kStep * scales.parameters[j];
    const Expansion there = expand(moved(parameters, j, step));
    const Band bend = (curvature - there.curvature()) / step;
    variates.slopes.col(j) = (there.slope() - slope) / step + band_product(bend, variates.mean);
    variates.curvatures.col(j) = Flat(bend.data(), bend.size());
    variates.divergences[j] = band_trace(covariance, bend) / 2;
  }
  variates.mean += here.point;
  density.set_parameters(as_parameters(parameters));
  return variates;
}

Scorer::Scorer(const Problem& problem, int level, Context& context)
    : density_(problem, level, context),
      n_states_(problem.model->n_states()),
      offset_(Index{n_states_} * problem.grid->n_nodes()),
      response_(offset_.size()),
      products_(2 * n_states_, offset_.size()),
      variates_(VectorXd::Zero(problem.model->n_parameters())),
      score_(variates_.size()) {}

void Scorer::set_parameters(const VectorXd& parameters) {
  density_.set_parameters(as_parameters(parameters));
}

const VectorXd& Scorer::score(const Path& path, const ControlVariates& variates) {
  const Gradient& gradient = density_.gradient(path);
  score_ = Flat(gradient.parameters.data(), score_.size());
  if (variates.strength == 0) return score_;

  stack(density_.states(), n_states_, offset_);
  offset_ -= variates.mean;
  stack(gradient, n_states_, response_);
  band_solve(variates.factor, response_);
  band_outer_product(offset_, response_, products_);
  const Flat products(products_.data(), products_.size());
  for (Index j = 0; j < score_.size(); ++j) {
    variates_[j] = variates.slopes.col(j).dot(response_) +
                   variates.curvatures.col(j).dot(products) / 2 + variates.divergences[j];
  }
  score_ += variates.strength * variates_;
  return score_;
}

VectorXd Scorer::field(const ControlVariates& variates, Index parameter) const {
  if (variates.strength == 0) return VectorXd::Zero(offset_.size());
  const Eigen::Map<const Band> bend(variates.curvatures.col(parameter).data(), products_.rows(),
                                    products_.cols());
  VectorXd field = variates.slopes.col(parameter) + band_product(bend, offset_) / 2;
  band_solve(variates.factor, field);
  return variates.strength * field;
}

void choose_strength(ControlVariates& variates, Scorer& scorer, const std::vector<Path>& paths,
                     const Scales& scales) {
  MatrixXd scores(scales.parameters.size(), paths.size());
  MatrixXd controls = scores;
  for (Index i = 0; i < scores.cols(); ++i) {
    scores.col(i) = scorer.score(paths[i], variates).cwiseProduct(scales.parameters);
    controls.col(i) = scorer.variates().cwiseProduct(scales.parameters);
  }
  controls.colwise() -= controls.rowwise().mean().eval();
  const double best = 1 - scores.cwiseProduct(controls).sum() / controls.squaredNorm();
  // Near one, the regression's own noise would cost more than it saves.
  constexpr double kNearlyGaussian = 0.8;
  variates.strength = best > kNearlyGaussian ? 1 : (best > 0 ? best : 0);
}

}  // namespace sdebridge

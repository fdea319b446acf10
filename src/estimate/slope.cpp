#include "estimate/slope.h"

#include "numeric/symmetric.h"

namespace sdebridge {
namespace {

using Eigen::Index;

constexpr double kLargestMove = 1.5;  // Of a bounded parameter, on its working scale.
constexpr double kNear = 0.3;         // In standard errors.
constexpr double kLevelGain = 0.01;   // In log-likelihood.
// The information, in units of reach, that says nothing: a logarithm's standard error of three.
constexpr double kFlat = 1.0 / 9;
// Towards a boundary the gains fade as at a peak, but Newton's step in a logarithm does not.
constexpr double kSettledMove = 0.1;

VectorXd least_informed(const MatrixXd& information) {
  const Spectrum parts = spectrum(information);
  if (parts.values[0] > kFlat) return {};
  // A lone parameter is the simpler explanation, where several directions are level.
  Index lone = 0;
  if (information.diagonal().cwiseAbs().minCoeff(&lone) < kFlat) {
    return VectorXd::Unit(information.rows(), lone);
  }
  // A large negative value is noise in a direction that is well determined.
  Index least = 0;
  parts.values.cwiseAbs().minCoeff(&least);
  return parts.vectors.col(least) / parts.vectors.col(least).cwiseAbs().maxCoeff();
}

// Parameters that enter only through one combination tie their gradients together on every path.
// The information shows that only on the very crest of their ridge, if it is curved.
VectorXd redundant_direction(const Measurement& at) {
  const VectorXd units = at.plain_moments.diagonal().cwiseSqrt().cwiseInverse();
  if (!units.allFinite()) return {};
  const Spectrum parts = spectrum(units.asDiagonal() * at.plain_moments * units.asDiagonal());
  VectorXd direction = parts.vectors.col(0).cwiseProduct(units);
  // Gradients that the path does not enter are tied too, but then the likelihood is curved.
  const double curvature = direction.dot(at.information.lazyProduct(direction));
  const double apart = direction.cwiseAbs2().dot(at.information.diagonal());
  if (parts.values[0] > 1e-13 || std::abs(curvature) > 0.1 * apart) return {};
  return direction;
}

}  // namespace

Slope::Slope(const Traits& traits, const VectorXd& parameters, const Measurement& at)
    : is_bounded_(parameters.size()), scales_(at.scales.parameters), score_(at.score) {
  for (Index j = 0; j < parameters.size(); ++j) is_bounded_[j] = traits.parameters[j].is_bounded();
  reach_ = is_bounded_.select(1.0, parameters.array().abs().max(10 * scales_.array()));
  const VectorXd units = reach_.cwiseQuotient(scales_);
  flat_direction_ = least_informed(units.asDiagonal() * at.information * units.asDiagonal());
  if (const VectorXd tied = redundant_direction(at); tied.size() > 0) {
    flat_direction_ = tied.cwiseQuotient(units);
    flat_direction_ /= flat_direction_.cwiseAbs().maxCoeff();
  }

  const Spectrum parts = spectrum(at.information);
  curvature_ = parts.with_values(parts.values.cwiseAbs());
  curvature_.diagonal() += kFlat / 2 * units.cwiseAbs2().cwiseInverse();
  const MatrixXd root = root_of_inverse(curvature_);
  const MatrixXd covariance = root.lazyProduct(root.transpose());
  const MatrixXd spread = at.score_variance.lazyProduct(covariance);
  const VectorXd newton = covariance.lazyProduct(score_);
  move_ = newton.cwiseQuotient(units);
  move_error_ =
      covariance.cwiseProduct(spread).colwise().sum().transpose().cwiseSqrt().cwiseQuotient(units);
  distance_ = score_.dot(newton);
  noise_ = spread.trace();
  // A gradient that is all noise then moves a parameter by about a quarter of its reach.
  caution_ = 4 * at.score_variance.diagonal().cwiseSqrt().cwiseQuotient(units);
  curvature_error_ = at.relative_error(covariance);
}

VectorXd Slope::step(double damping) const {
  MatrixXd curvature = curvature_;
  curvature.diagonal().array() +=
      damping + caution_.array() * (move_error_.array() > kSettledMove).cast<double>();
  for (double extra = 1e-3;; extra *= 2) {
    const MatrixXd root = root_of_inverse(curvature);
    const VectorXd white = root.transpose().lazyProduct(score_);
    VectorXd step = root.lazyProduct(white).cwiseProduct(scales_);
    const Flags is_wild = is_bounded_ && step.array().abs() > kLargestMove;
    if (!is_wild.any()) return step;
    curvature.diagonal() += is_wild.select(extra * scales_.array().square(), 0.0).matrix();
  }
}

bool Slope::is_within(double standard_errors) const {
  return distance_ < standard_errors * standard_errors + 2.5 * noise_;
}

bool Slope::is_precise() const {
  const bool is_flat = flat_direction_.size() > 0;
  return noise_ < static_cast<double>(score_.size()) * kNear * kNear / 4 &&
         curvature_error_ < (is_flat ? 0.25 : 0.12) &&
         (is_flat || (!is_bounded_ || move_error_.array() < kSettledMove).all());
}

bool Slope::is_shapeless() const { return curvature_error_ > 0.3; }

bool Slope::is_peak() const {
  return flat_direction_.size() == 0 && is_within(kNear) &&
         (!is_bounded_ || move_.array().abs() < kSettledMove + 1.5 * move_error_.array()).all();
}

bool Slope::is_level() const {
  return flat_direction_.size() > 0 && is_within(std::sqrt(2 * kLevelGain));
}

}  // namespace sdebridge

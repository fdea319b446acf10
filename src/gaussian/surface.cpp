#include "gaussian/surface.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <cmath>

namespace sdebridge {
namespace {

using Eigen::Index;

// The distance over which a correction's slope is trusted, on the search scale; and that for its
// curvature, in standard errors, which a bending ridge soon leaves behind.
constexpr double kSlopeReach = 3;
constexpr double kCurvatureReach = 4;

double unbend(double value, double knee, double rate) {
  const double inside = rate * (value - knee);
  return std::isfinite(knee) ? knee + (inside + std::log(-std::expm1(-inside))) / rate : value;
}

// Times exp(-s^2), where s is the quadratic form of `metric` in `move`.
Expansion faded(const Expansion& f, const MatrixXd& metric, const VectorXd& move) {
  const VectorXd pull = metric.lazyProduct(move);
  const double s = move.dot(pull);
  const double fade = std::exp(-s * s);
  if (!(fade > 0)) return {0, VectorXd::Zero(move.size()), 0 * metric};
  const VectorXd slope = -4 * s * pull;  // Of the fade's logarithm.
  const MatrixXd bend = (16 * s * s - 8) * pull.lazyProduct(pull.transpose()) - 4 * s * metric;
  const MatrixXd cross = slope.lazyProduct(f.gradient.transpose());
  return {fade * f.value, fade * (f.gradient + f.value * slope),
          fade * (f.hessian + cross + cross.transpose() + f.value * bend)};
}

}  // namespace

MatrixXd SearchScale::to_working(MatrixXd points) const {
  for (Index k = 0; k < points.cols(); ++k) {
    for (Index j = 0; j < points.rows(); ++j) {
      points(j, k) = unbend(unbend(points(j, k) * unit[j], high[j], -1), low[j], power[j]);
    }
  }
  return points;
}

std::optional<Expansion> differentiate(const std::function<VectorXd(const MatrixXd&)>& heights,
                                       const VectorXd& at, const VectorXd& centre,
                                       const VectorXd& steps, Curvature curvature) {
  const Index n = at.size();
  const bool is_whole = curvature == Curvature::kWhole;
  const Index count = is_whole ? n * (n + 1) / 2 : n;
  const Index backward = curvature == Curvature::kNone ? 0 : count;
  const auto for_each_pair = [&](const auto& visit) {
    for (Index j = 0, move = n; j < n && is_whole; ++j) {
      for (Index i = 0; i < j; ++i) visit(i, j, move++);
    }
  };
  MatrixXd moves = MatrixXd::Zero(n, count);
  moves.diagonal() = steps;
  for_each_pair(
      [&](Index i, Index j, Index move) { moves.col(move) = moves.col(i) + moves.col(j); });
  MatrixXd points = centre.replicate(1, count + backward + 2);
  points.leftCols(count) += moves;
  points.middleCols(count, backward) -= moves.leftCols(backward);
  points.rightCols(1) = at;

  const VectorXd values = heights(points);
  if (!values.allFinite()) return {};
  const VectorXd rises = values.array() - values[count + backward];
  Expansion found{values[count + backward + 1], rises.head(n).cwiseQuotient(steps),
                  MatrixXd::Zero(n, n)};
  if (backward == 0) return found;
  const VectorXd bends = rises.head(count) + rises.segment(count, count);
  found.gradient -= bends.head(n).cwiseQuotient(2 * steps);
  found.hessian.diagonal() = bends.head(n).cwiseQuotient(steps.cwiseAbs2());
  for_each_pair([&](Index i, Index j, Index move) {
    found.hessian(i, j) = found.hessian(j, i) =
        (bends[move] - bends[i] - bends[j]) / (2 * steps[i] * steps[j]);
  });
  return found;
}

Expansion Correction::expand(const VectorXd& point) const {
  const VectorXd move = point - at;
  const VectorXd rise = hessian.lazyProduct(move);
  Expansion sum = faded({move.dot(rise) / 2, rise, hessian},
                        information / (kCurvatureReach * kCurvatureReach), move);
  sum.value += gradient.dot(move);
  sum.gradient += gradient;
  return faded(sum, MatrixXd::Identity(at.size(), at.size()) / (kSlopeReach * kSlopeReach), move);
}

MatrixXd positive_inverse(const MatrixXd& matrix, double least) {
  if (matrix.size() == 0) return matrix;
  const Eigen::SelfAdjointEigenSolver<MatrixXd> parts(matrix);
  const VectorXd inverses = parts.eigenvalues().cwiseAbs().cwiseMax(least).cwiseInverse();
  const MatrixXd scaled = parts.eigenvectors() * inverses.asDiagonal();
  return scaled.lazyProduct(parts.eigenvectors().transpose());
}

std::optional<VectorXd> solve_definite(const MatrixXd& matrix, const VectorXd& right) {
  const Eigen::LLT<MatrixXd> root(matrix);
  if (root.info() != Eigen::Success) return {};
  return root.solve(right);
}

}  // namespace sdebridge

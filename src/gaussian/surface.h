// The arithmetic that the search in R/surface.R takes at every step, on its own scale.
#ifndef SDEBRIDGE_GAUSSIAN_SURFACE_H_
#define SDEBRIDGE_GAUSSIAN_SURFACE_H_

#include <functional>
#include <optional>

#include "gaussian/smoother.h"

namespace sdebridge {

// See R/coordinates.R.
struct SearchScale {
  MatrixXd to_working(MatrixXd points) const;

  VectorXd low;
  VectorXd high;
  VectorXd power;
  VectorXd unit;
};

struct Expansion {
  double value;
  VectorXd gradient;
  MatrixXd hessian;
};

// How much of the Hessian is measured. With none, the differences are forward and not central.
enum class Curvature : std::uint8_t { kNone, kDiagonal, kWhole };

// The value at `at`, and derivatives at `centre` by differences. `heights` is called once, with a
// column for each point.
std::optional<Expansion> differentiate(const std::function<VectorXd(const MatrixXd&)>& heights,
                                       const VectorXd& at, const VectorXd& centre,
                                       const VectorXd& steps, Curvature curvature);

// The measured error of the approximate likelihood near `at`. Further off it fades.
struct Correction {
  Expansion expand(const VectorXd& point) const;

  VectorXd at;
  VectorXd gradient;
  MatrixXd hessian;
  MatrixXd information;
};

// The inverse of a symmetric matrix, once each eigenvalue is made positive and at least `least`.
MatrixXd positive_inverse(const MatrixXd& matrix, double least);

// Nothing unless the matrix is positive definite.
std::optional<VectorXd> solve_definite(const MatrixXd& matrix, const VectorXd& right);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_SURFACE_H_

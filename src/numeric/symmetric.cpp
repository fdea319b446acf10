#include "numeric/symmetric.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <cmath>

namespace sdebridge {

Eigen::MatrixXd Spectrum::with_values(const Eigen::VectorXd& replaced) const {
  return (vectors * replaced.asDiagonal()).eval().lazyProduct(vectors.transpose());
}

Spectrum spectrum(const Eigen::MatrixXd& matrix) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(matrix);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Eigen::MatrixXd positive_part(const Eigen::MatrixXd& matrix) {
  if (matrix.size() == 1) return matrix.cwiseMax(0);
  const Spectrum parts = spectrum(matrix);
  // Taking the negative part away spares the rest any rounding.
  return matrix - parts.with_values(parts.values.cwiseMin(0));
}

Eigen::MatrixXd root_of_inverse(const Eigen::MatrixXd& matrix) {
  // With rows and columns reversed, the inverse of the upper factor comes out lower.
  const Eigen::LLT<Eigen::MatrixXd> factor(matrix.reverse().eval());
  Eigen::MatrixXd root = Eigen::MatrixXd::Identity(matrix.rows(), matrix.cols());
  factor.matrixU().solveInPlace(root);
  if (factor.info() != Eigen::Success) root.fill(NAN);
  return root.reverse();
}

}  // namespace sdebridge

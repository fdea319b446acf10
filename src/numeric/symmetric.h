// Small dense symmetric matrices. Eigen's solvers are slow to compile, so only this file has them.
#ifndef SDEBRIDGE_NUMERIC_SYMMETRIC_H_
#define SDEBRIDGE_NUMERIC_SYMMETRIC_H_

#include <Eigen/Core>

namespace sdebridge {

struct Spectrum {
  Eigen::VectorXd values;  // Rising.
  Eigen::MatrixXd vectors;

  // The matrix with these vectors and other values.
  Eigen::MatrixXd with_values(const Eigen::VectorXd& replaced) const;
};

Spectrum spectrum(const Eigen::MatrixXd& matrix);

// Drops the negative eigenvalues.
Eigen::MatrixXd positive_part(const Eigen::MatrixXd& matrix);

// The lower Cholesky factor of the inverse; NaN unless the matrix is positive definite.
Eigen::MatrixXd root_of_inverse(const Eigen::MatrixXd& matrix);

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_SYMMETRIC_H_

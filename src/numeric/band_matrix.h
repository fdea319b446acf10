// Symmetric band matrices. Eigen's sparse solvers lack the entries of the inverse needed here.
#ifndef SDEBRIDGE_NUMERIC_BAND_MATRIX_H_
#define SDEBRIDGE_NUMERIC_BAND_MATRIX_H_

#include <Eigen/Core>

namespace sdebridge {

// Entry (r, c) of a Band holds entry (c + r, c) of the matrix, and zero past the last row.
using Band = Eigen::MatrixXd;
using BandView = Eigen::Ref<const Band>;

Eigen::VectorXd band_product(const BandView& band, const Eigen::VectorXd& x);

// The band B for which sum(A * B), entry by entry, is x' A y for any band A.
void band_outer_product(const Eigen::VectorXd& x, const Eigen::VectorXd& y, Band& out);

// The trace of the product of two matrices.
double band_trace(const BandView& a, const BandView& b);

// L D L', with 1 / D in the first row and L below it. Pivots lost to rounding are kept positive.
Band band_factor(Band band);

// Overwrites x with the solution of the factored system.
void band_solve(const Band& factor, Eigen::VectorXd& x);

// The entries of the inverse that lie in the band, by Takahashi's recursion.
Band band_inverse(const Band& factor);

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_BAND_MATRIX_H_

// Linear algebra on expressions, unrolled into scalar operations, so that zeros cost nothing.
#ifndef SDEBRIDGE_MODEL_ALGEBRA_H_
#define SDEBRIDGE_MODEL_ALGEBRA_H_

#include <initializer_list>
#include <vector>

#include "model/expression.h"

namespace sdebridge {

using ExprMatrix = std::vector<Exprs>;  // By row.

Exprs operator+(Exprs a, const Exprs& b);
Exprs operator-(Exprs a, const Exprs& b);
Exprs operator*(Expr scale, Exprs a);
Expr dot(const Exprs& a, const Exprs& b);
Exprs join(std::initializer_list<Exprs> parts);

ExprMatrix operator+(ExprMatrix a, const ExprMatrix& b);
ExprMatrix operator*(Expr scale, ExprMatrix a);
Exprs operator*(const ExprMatrix& a, const Exprs& x);
ExprMatrix operator*(const ExprMatrix& a, const ExprMatrix& b);
ExprMatrix diagonal(const Exprs& entries);
ExprMatrix identity(std::size_t size);
ExprMatrix outer(const Exprs& a, const Exprs& b);
ExprMatrix transpose(const ExprMatrix& a);
Exprs flatten(const ExprMatrix& a);
ExprMatrix unflatten(const Exprs& entries, std::size_t rows);
bool is_lower_triangular(const ExprMatrix& a);  // Square too.
bool is_diagonal(const ExprMatrix& a);

// A symmetric matrix is stored as its lower triangle, by row.
constexpr int triangle_size(int size) { return size * (size + 1) / 2; }
Exprs lower_triangle(const ExprMatrix& a);
ExprMatrix symmetric(const Exprs& lower_triangle);

// L D L', for a matrix that may be singular. L has ones on its diagonal.
struct Factors {
  ExprMatrix lower;
  Exprs pivots;
};
// A row that is determined by those before it gets a pivot of exactly zero.
Factors factor_semidefinite(const ExprMatrix& a, const std::vector<bool>& is_determined = {});

ExprMatrix cholesky(const ExprMatrix& covariance);
ExprMatrix root_of_semidefinite(const ExprMatrix& a, const std::vector<bool>& is_determined = {});
// A triangular matrix with the same product with its transpose, even if that is singular.
ExprMatrix semidefinite_root(const ExprMatrix& noise);
Exprs solve_lower(const ExprMatrix& lower, Exprs x);
Expr determinant(ExprMatrix a);  // Without pivoting: for matrices near the identity.
Expr log_determinant_lower(const ExprMatrix& lower);  // Of its absolute value.

// The log-density at `residual` of a normal with mean 0 and covariance `scale` * root * root'.
Expr log_normal_density(const Exprs& residual, const ExprMatrix& root, Expr scale);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_ALGEBRA_H_

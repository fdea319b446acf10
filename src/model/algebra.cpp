#include "model/algebra.h"

#include "numeric/special.h"

namespace sdebridge {

using std::size_t;

Exprs operator+(Exprs a, const Exprs& b) {
  for (size_t i = 0; i < a.size(); ++i) a[i] += b[i];
  return a;
}

Exprs operator-(Exprs a, const Exprs& b) {
  for (size_t i = 0; i < a.size(); ++i) a[i] -= b[i];
  return a;
}

Exprs operator*(Expr scale, Exprs a) {
  for (Expr& entry : a) entry *= scale;
  return a;
}

Expr dot(const Exprs& a, const Exprs& b) {
  Expr sum = 0;
  for (size_t i = 0; i < a.size(); ++i) sum += a[i] * b[i];
  return sum;
}

Exprs join(std::initializer_list<Exprs> parts) { return flatten(ExprMatrix(parts)); }

ExprMatrix operator+(ExprMatrix a, const ExprMatrix& b) {
  for (size_t i = 0; i < a.size(); ++i) a[i] = a[i] + b[i];
  return a;
}

ExprMatrix operator*(Expr scale, ExprMatrix a) {
  for (Exprs& row : a) row = scale * row;
  return a;
}

Exprs operator*(const ExprMatrix& a, const Exprs& x) {
  Exprs product;
  for (const Exprs& row : a) product.push_back(dot(row, x));
  return product;
}

ExprMatrix operator*(const ExprMatrix& a, const ExprMatrix& b) {
  const ExprMatrix columns = transpose(b);
  ExprMatrix product;
  for (const Exprs& row : a) product.push_back(columns * row);
  return product;
}

ExprMatrix diagonal(const Exprs& entries) {
  ExprMatrix matrix(entries.size(), Exprs(entries.size()));
  for (size_t i = 0; i < entries.size(); ++i) matrix[i][i] = entries[i];
  return matrix;
}

ExprMatrix identity(size_t size) { return diagonal(Exprs(size, 1)); }

ExprMatrix outer(const Exprs& a, const Exprs& b) {
  ExprMatrix product;
  for (const Expr entry : a) product.push_back(entry * b);
  return product;
}

ExprMatrix transpose(const ExprMatrix& a) {
  ExprMatrix columns(a[0].size());
  for (const Exprs& row : a) {
    for (size_t j = 0; j < row.size(); ++j) columns[j].push_back(row[j]);
  }
  return columns;
}

Exprs flatten(const ExprMatrix& a) {
  Exprs entries;
  for (const Exprs& row : a) entries.insert(entries.end(), row.begin(), row.end());
  return entries;
}

ExprMatrix unflatten(const Exprs& entries, size_t rows) {
  ExprMatrix matrix(rows);
  for (size_t i = 0; i < entries.size(); ++i) {
    matrix[i / (entries.size() / rows)].push_back(entries[i]);
  }
  return matrix;
}

bool is_lower_triangular(const ExprMatrix& a) {
  for (size_t i = 0; i < a.size(); ++i) {
    if (a[i].size() != a.size()) return false;
    for (size_t j = i + 1; j < a.size(); ++j) {
      if (!a[i][j].is(0.0)) return false;
    }
  }
  return true;
}

bool is_diagonal(const ExprMatrix& a) {
  return is_lower_triangular(a) && is_lower_triangular(transpose(a));
}

Exprs lower_triangle(const ExprMatrix& a) {
  Exprs entries;
  for (size_t i = 0; i < a.size(); ++i) {
    for (size_t j = 0; j <= i; ++j) entries.push_back(a[i][j]);
  }
  return entries;
}

ExprMatrix symmetric(const Exprs& lower_triangle) {
  ExprMatrix a;
  for (auto entry = lower_triangle.begin(); entry != lower_triangle.end();) {
    Exprs row;
    for (Exprs& above : a) row.push_back(above.emplace_back(*entry++));
    row.push_back(*entry++);
    a.push_back(row);
  }
  return a;
}

Factors factor_semidefinite(const ExprMatrix& a, const std::vector<bool>& is_determined) {
  // A pivot below this share of its diagonal entry is lost to rounding.
  constexpr double kRounding = 1e-15;
  Factors factors{identity(a.size()), Exprs(a.size())};
  Exprs inverses(a.size());
  for (size_t i = 0; i < a.size(); ++i) {
    Exprs scaled(a.size());  // Row i of L D.
    for (size_t j = 0; j < i; ++j) {
      scaled[j] = a[i][j] - dot(scaled, factors.lower[j]);
      factors.lower[i][j] = scaled[j] * inverses[j];
    }
    if (!is_determined.empty() && is_determined[i]) continue;
    const Expr pivot = max(a[i][i] - dot(scaled, factors.lower[i]), kRounding * abs(a[i][i]));
    factors.pivots[i] = pivot;
    inverses[i] = select(pivot, 1 / pivot, 0);
  }
  return factors;
}

ExprMatrix cholesky(const ExprMatrix& covariance) {
  ExprMatrix lower = diagonal(Exprs(covariance.size()));
  for (size_t i = 0; i < lower.size(); ++i) {
    for (size_t j = 0; j <= i; ++j) {
      const Expr rest = covariance[i][j] - dot(lower[i], lower[j]);
      lower[i][j] = i == j ? sqrt(rest) : rest / lower[j][j];
    }
  }
  return lower;
}

ExprMatrix root_of_semidefinite(const ExprMatrix& a, const std::vector<bool>& is_determined) {
  auto [lower, pivots] = factor_semidefinite(a, is_determined);
  for (Exprs& row : lower) {
    for (size_t j = 0; j < row.size(); ++j) row[j] *= select(pivots[j], sqrt(pivots[j]), 0);
  }
  return lower;
}

ExprMatrix semidefinite_root(const ExprMatrix& noise) {
  return is_lower_triangular(noise) ? noise : root_of_semidefinite(noise * transpose(noise));
}

Exprs solve_lower(const ExprMatrix& lower, Exprs x) {
  for (size_t i = 0; i < x.size(); ++i) {
    for (size_t j = 0; j < i; ++j) x[i] -= lower[i][j] * x[j];
    x[i] = x[i] / lower[i][i];
  }
  return x;
}

Expr determinant(ExprMatrix a) {
  Expr product = 1;
  for (size_t i = 0; i < a.size(); ++i) {
    product *= a[i][i];
    for (size_t j = i + 1; j < a.size(); ++j) a[j] = a[j] - (a[j][i] / a[i][i]) * a[i];
  }
  return product;
}

Expr log_determinant_lower(const ExprMatrix& lower) {
  Expr sum = 0;
  for (size_t i = 0; i < lower.size(); ++i) sum += log(abs(lower[i][i]));
  return sum;
}

Expr log_normal_density(const Exprs& residual, const ExprMatrix& root, Expr scale) {
  const Exprs white = solve_lower(root, residual);
  const Expr constant = 0.5 * static_cast<double>(white.size()) * log(2 * kPi * scale);
  return (-0.5 / scale) * dot(white, white) - (constant + log_determinant_lower(root));
}

}  // namespace sdebridge

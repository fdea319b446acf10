#include "numeric/band_matrix.h"

#include <algorithm>
#include <cstdlib>

namespace sdebridge {
namespace {

using Eigen::Index;

template <typename Matrix>
Index height(const Matrix& band, Index column) {
  return std::min(band.rows(), band.cols() - column);
}

}  // namespace

Eigen::VectorXd band_product(const BandView& band, const Eigen::VectorXd& x) {
  Eigen::VectorXd product = Eigen::VectorXd::Zero(x.size());
  for (Index c = 0; c < band.cols(); ++c) {
    product[c] += band(0, c) * x[c];
    for (Index r = 1; r < height(band, c); ++r) {
      product[c] += band(r, c) * x[c + r];
      product[c + r] += band(r, c) * x[c];
    }
  }
  return product;
}

void band_outer_product(const Eigen::VectorXd& x, const Eigen::VectorXd& y, Band& out) {
  for (Index c = 0; c < out.cols(); ++c) {
    out(0, c) = x[c] * y[c];
    for (Index r = 1; r < out.rows(); ++r) {
      out(r, c) = r < height(out, c) ? x[c] * y[c + r] + x[c + r] * y[c] : 0;
    }
  }
}

double band_trace(const BandView& a, const BandView& b) {
  return 2 * a.cwiseProduct(b).sum() - a.row(0).dot(b.row(0));
}

Band band_factor(Band band) {
  constexpr double kSmallestPivot = 1e-14;
  const Eigen::VectorXd diagonal = band.row(0);
  for (Index c = 0; c < band.cols(); ++c) {
    const double inverse = 1 / std::max(band(0, c), kSmallestPivot * diagonal[c]);
    for (Index r = 1; r < height(band, c); ++r) {
      const double multiplier = band(r, c) * inverse;
      for (Index s = r; s < height(band, c); ++s) band(s - r, c + r) -= multiplier * band(s, c);
      band(r, c) = multiplier;
    }
    band(0, c) = inverse;
  }
  return band;
}

void band_solve(const Band& factor, Eigen::VectorXd& x) {
  for (Index c = 0; c < factor.cols(); ++c) {
    for (Index r = 1; r < height(factor, c); ++r) x[c + r] -= factor(r, c) * x[c];
  }
  for (Index c = factor.cols() - 1; c >= 0; --c) {
    x[c] *= factor(0, c);
    for (Index r = 1; r < height(factor, c); ++r) x[c] -= factor(r, c) * x[c + r];
  }
}

Band band_inverse(const Band& factor) {
  Band inverse = Band::Zero(factor.rows(), factor.cols());
  for (Index c = factor.cols() - 1; c >= 0; --c) {
    inverse(0, c) = factor(0, c);
    for (Index r = 1; r < height(factor, c); ++r) {
      for (Index s = 1; s < height(factor, c); ++s) {
        inverse(r, c) -= factor(s, c) * inverse(std::abs(r - s), c + std::min(r, s));
      }
      inverse(0, c) -= factor(r, c) * inverse(r, c);
    }
  }
  return inverse;
}

}  // namespace sdebridge

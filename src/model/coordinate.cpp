#include "model/coordinate.h"

#include <algorithm>

namespace sdebridge {
namespace {

// A root that strays below zero is held here, where the slopes of its formulas are still finite.
constexpr double kSmallestRoot = 1e-20;

double plogis(double z) { return 1 / (1 + std::exp(-z)); }

template <typename T>
T to_natural(const Coordinate& coordinate, T z, double smallest_root) {
  using std::exp;
  using std::max;
  if (coordinate.square_root) {
    const T root = max(z, T(smallest_root));
    return coordinate.lower + root * root;
  }
  if (coordinate.is_clamped()) return max(z, T(coordinate.clamp + smallest_root * smallest_root));
  if (!coordinate.has_upper()) return coordinate.has_lower() ? coordinate.lower + exp(z) : z;
  if (!coordinate.has_lower()) return coordinate.upper - exp(-z);
  return coordinate.lower + (coordinate.upper - coordinate.lower) * plogis(z);
}

template <typename T>
T to_working(const Coordinate& coordinate, T x) {
  using std::log;
  using std::sqrt;
  if (coordinate.square_root) return sqrt(x - coordinate.lower);
  if (!coordinate.has_upper()) return coordinate.has_lower() ? log(x - coordinate.lower) : x;
  if (!coordinate.has_lower()) return -log(coordinate.upper - x);
  return log((x - coordinate.lower) / (coordinate.upper - x));
}

}  // namespace

Expr Coordinate::natural(Expr working) const { return to_natural(*this, working, kSmallestRoot); }

// A number has no slope to keep finite, so it may stand on the bound itself.
double Coordinate::natural_value(double working) const { return to_natural(*this, working, 0); }

Expr Coordinate::working(Expr natural) const { return to_working(*this, natural); }

double Coordinate::working_value(double natural) const { return to_working(*this, natural); }

Exprs Coordinate::slope_factors(Expr working) const {
  if (square_root) return {2, max(working, kSmallestRoot)};
  if (!has_upper()) return {has_lower() ? exp(working) : 1};
  if (!has_lower()) return {exp(-working)};
  return {upper - lower, plogis(working), 1 - plogis(working)};
}

Expr Coordinate::slope(Expr working) const {
  Expr product = 1;
  for (const Expr factor : slope_factors(working)) product *= factor;
  return product;
}

Expr Coordinate::bend(Expr working) const {
  if (square_root) return 1 / max(working, kSmallestRoot);
  if (!has_upper()) return has_lower() ? 1 : 0;
  return has_lower() ? 1 - 2 * plogis(working) : -1;
}

}  // namespace sdebridge

#include "numeric/special.h"

#include <cmath>
#include <unsupported/Eigen/SpecialFunctions>

namespace sdebridge {
namespace {

// std::lgamma(), and Eigen's with it, may write the sign to a global that all threads share.
// Nothing here reads that sign, so the value is right even where there is no lgamma_r().
double log_gamma(double x) {
#ifdef __GLIBC__
  int sign = 0;
  return lgamma_r(x, &sign);
#else
  return std::lgamma(x);
#endif
}

double trigamma(double x) {
  if (!(x <= 0)) return Eigen::numext::zeta(2.0, x);
  // Eigen would count up from a negative x one by one.
  return std::pow(kPi / std::sin(kPi * x), 2) - Eigen::numext::zeta(2.0, 1 - x);
}

double log_normal_cdf(double x) {
  // erfc() underflows soon after this, and the asymptotic series has all its digits.
  constexpr double kFarTail = -35;
  const double tail = 0.5 * std::erfc(std::abs(x) / std::sqrt(2.0));
  if (!(x < kFarTail)) return x < 0 ? std::log(tail) : std::log1p(-tail);
  const double z = 1 / (x * x);
  return std::log1p(-z * (1 - 3 * z * (1 - 5 * z * (1 - 7 * z * (1 - 9 * z))))) - 0.5 * x * x -
         std::log(-x * std::sqrt(2 * kPi));
}

}  // namespace

ScalarFunction scalar_function(Op op) {
  switch (op) {
    case Op::kSin:
      return [](double x) { return std::sin(x); };
    case Op::kCos:
      return [](double x) { return std::cos(x); };
    case Op::kLgamma:
      return log_gamma;
    case Op::kDigamma:
      return [](double x) { return Eigen::numext::digamma(x); };
    case Op::kLogNormalCdf:
      return log_normal_cdf;
    default:
      return trigamma;
  }
}

}  // namespace sdebridge

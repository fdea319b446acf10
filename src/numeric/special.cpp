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
    default:
      return trigamma;
  }
}

}  // namespace sdebridge

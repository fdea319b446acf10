#include "numeric/special.h"

#include <cmath>
#include <unsupported/Eigen/SpecialFunctions>

namespace sdebridge {
namespace {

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
    case Op::kLgamma:  // Eigen's, since std::lgamma writes its sign to a global.
      return [](double x) { return Eigen::numext::lgamma(x); };
    case Op::kDigamma:
      return [](double x) { return Eigen::numext::digamma(x); };
    default:
      return trigamma;
  }
}

}  // namespace sdebridge

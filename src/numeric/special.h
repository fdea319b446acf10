// The operations that have no vector kernel.
#ifndef SDEBRIDGE_NUMERIC_SPECIAL_H_
#define SDEBRIDGE_NUMERIC_SPECIAL_H_

#include "numeric/kernels.h"

namespace sdebridge {

constexpr double kPi = 3.14159265358979323846;

using ScalarFunction = double (*)(double);

// For kSin, kCos, the gamma functions and kLogNormalCdf. All are safe to call from any thread.
ScalarFunction scalar_function(Op op);

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_SPECIAL_H_

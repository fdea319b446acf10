#include <cmath>
#include <cstring>
#include <limits>

#include "numeric/kernels.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

// Two lanes, which every 64-bit processor has.
constexpr int kWidth = 2;
using Pack = double __attribute__((vector_size(kWidth * sizeof(double))));
inline Pack square_root(Pack x) { return Pack{std::sqrt(x[0]), std::sqrt(x[1])}; }

#include "numeric/pack_math.inc"
// The kernels build on the functions above.
#include "numeric/pack_kernels.inc"

}  // namespace

const Kernels& baseline_kernels() {
  static constexpr Kernels kKernels{"baseline", run, broadcast, combine, exponentiate, draw};
  return kKernels;
}

}  // namespace sdebridge

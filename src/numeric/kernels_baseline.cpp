#if defined(__aarch64__)
#include <arm_neon.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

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
inline Pack square_root(Pack x) {
#if defined(__aarch64__)
  return vsqrtq_f64(x);
#elif defined(__SSE2__)
  return _mm_sqrt_pd(x);
#else
  return Pack{std::sqrt(x[0]), std::sqrt(x[1])};
#endif
}

#include "numeric/pack_math.inc"
// The kernels build on the functions above.
#include "numeric/pack_kernels.inc"

}  // namespace

const Kernels& baseline_kernels() {
  static constexpr Kernels kKernels{"baseline", run,          run_single,   broadcast,
                                    combine,    weighted_dot, exponentiate, draw};
  return kKernels;
}

}  // namespace sdebridge

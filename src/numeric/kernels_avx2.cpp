#include "numeric/kernels.h"

#ifdef SDEBRIDGE_AVX
#include <immintrin.h>

#include <cmath>
#include <cstring>
#include <limits>

#include "numeric/special.h"

namespace sdebridge {
namespace {

// Only this unnamed namespace uses the wider instructions, so the linker cannot hand them to code
// that runs on every processor.
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

constexpr int kWidth = 4;
using Pack = double __attribute__((vector_size(kWidth * sizeof(double))));
inline Pack square_root(Pack x) { return _mm256_sqrt_pd(x); }

#include "numeric/pack_math.inc"
// The kernels build on the functions above.
#include "numeric/pack_kernels.inc"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

}  // namespace

const Kernels& avx2_kernels() {
  static constexpr Kernels kKernels{"avx2",  run,          run_single,   broadcast,
                                    combine, weighted_dot, exponentiate, draw};
  return kKernels;
}

}  // namespace sdebridge
#endif  // SDEBRIDGE_AVX

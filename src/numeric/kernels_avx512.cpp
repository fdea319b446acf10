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
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,fma")
#endif

constexpr int kWidth = 8;
using Pack = double __attribute__((vector_size(kWidth * sizeof(double))));
inline Pack square_root(Pack x) { return _mm512_maskz_sqrt_pd(0xff, x); }
#define SDEBRIDGE_SCALE(x, whole) _mm512_maskz_scalef_pd(0xff, x, whole)

#include "numeric/pack_math.inc"
// The kernels build on the functions above.
#include "numeric/pack_kernels.inc"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

}  // namespace

const Kernels& avx512_kernels() {
  static constexpr Kernels kKernels{"avx512", run,          run_single,   broadcast,
                                    combine,  weighted_dot, exponentiate, draw};
  return kKernels;
}

}  // namespace sdebridge
#endif  // SDEBRIDGE_AVX

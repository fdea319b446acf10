#include "numeric/kernels.h"

namespace sdebridge {

std::vector<const Kernels*> available_kernels() {
  std::vector<const Kernels*> builds;
#ifdef SDEBRIDGE_AVX
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
      builds.push_back(&avx512_kernels());
    }
    builds.push_back(&avx2_kernels());
  }
#endif
  builds.push_back(&baseline_kernels());
  return builds;
}

}  // namespace sdebridge

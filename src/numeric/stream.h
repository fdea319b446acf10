// Random streams. A stream belongs to a piece of work, never to a thread.
#ifndef SDEBRIDGE_NUMERIC_STREAM_H_
#define SDEBRIDGE_NUMERIC_STREAM_H_

#include <array>
#include <cstdint>

#include "numeric/kernels.h"

namespace sdebridge {

// One independent sequence per distribution, fixed by the seed and the stream's number.
class Stream {
 public:
  Stream(const Kernels& kernels, std::uint64_t seed, std::uint64_t number);

  void fill(Distribution distribution, double* out, int count);

  double uniform() {
    Sequence& sequence = sequences_[static_cast<int>(Distribution::kUniform)];
    if (sequence.used == kBuffered) refill(Distribution::kUniform);
    return sequence.values[sequence.used++];
  }

 private:
  static constexpr int kBuffered = 256;
  struct Sequence {
    GeneratorState state{};
    std::array<double, kBuffered> values{};
    int used = kBuffered;
  };

  void refill(Distribution distribution);

  const Kernels* kernels_;
  std::array<Sequence, 3> sequences_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_STREAM_H_

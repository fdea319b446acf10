#include "numeric/stream.h"

#include <algorithm>

namespace sdebridge {
namespace {

// Steele, Lea and Flood's SplitMix64, which xoshiro's authors advise for seeding.
std::uint64_t split_mix(std::uint64_t& state) {
  std::uint64_t z = state += 0x9e3779b97f4a7c15;
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
  return z ^ (z >> 31);
}

}  // namespace

Stream::Stream(const Kernels& kernels, std::uint64_t seed, std::uint64_t number)
    : kernels_(&kernels) {
  std::uint64_t key = split_mix(seed) ^ number;
  key = split_mix(key);
  for (Sequence& sequence : sequences_) {
    for (auto& word : sequence.state) {
      for (std::uint64_t& lane : word) lane = split_mix(key);
    }
  }
}

void Stream::refill(Distribution distribution) {
  Sequence& sequence = sequences_[static_cast<int>(distribution)];
  kernels_->draw(distribution, sequence.state, sequence.values.data(), kBuffered);
  sequence.used = 0;
}

void Stream::fill(Distribution distribution, double* out, int count) {
  Sequence& sequence = sequences_[static_cast<int>(distribution)];
  while (count > 0) {
    if (sequence.used == kBuffered) refill(distribution);
    const int taken = std::min(count, kBuffered - sequence.used);
    out = std::copy_n(sequence.values.begin() + sequence.used, taken, out);
    sequence.used += taken;
    count -= taken;
  }
}

}  // namespace sdebridge

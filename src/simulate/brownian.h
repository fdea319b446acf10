// Brownian paths over one gap that are the same however finely they are read (Levy's construction).
// So two scenarios share their noise, even if one of them takes shorter steps.
#ifndef SDEBRIDGE_SIMULATE_BROWNIAN_H_
#define SDEBRIDGE_SIMULATE_BROWNIAN_H_

#include <cstdint>
#include <vector>

#include "numeric/stream.h"

namespace sdebridge {

class BrownianPaths {
 public:
  // Takes one number from `stream`, which fixes all `count` paths.
  BrownianPaths(int count, const Kernels& kernels, Stream& stream);

  bool is_finished() const { return pending_.empty(); }
  // Moves on by a power of a half of the gap that is at most `longest`, and returns that share.
  // `normals` gets the increments over their standard deviation.
  double advance(double longest, double* normals);

 private:
  struct Interval {
    std::uint64_t number;  // The gap is 1, and the halves of n are 2n and 2n + 1.
    double share;
    std::vector<double> normals;
  };

  std::vector<double> draw(std::uint64_t number) const;

  int count_;
  const Kernels* kernels_;
  std::uint64_t seed_;
  std::vector<Interval> pending_;  // The next in time is last.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_SIMULATE_BROWNIAN_H_

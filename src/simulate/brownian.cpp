#include "simulate/brownian.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdebridge {

BrownianPaths::BrownianPaths(int count, const Kernels& kernels, Stream& stream)
    : count_(count),
      kernels_(&kernels),
      seed_(static_cast<std::uint64_t>(std::ldexp(stream.uniform(), 53))) {
  pending_.push_back({1, 1, draw(0)});
}

std::vector<double> BrownianPaths::draw(std::uint64_t number) const {
  std::vector<double> normals(count_);
  Stream(*kernels_, seed_, number).fill(Distribution::kNormal, normals.data(), count_);
  return normals;
}

double BrownianPaths::advance(double longest, double* normals) {
  const double root_half = std::sqrt(0.5);
  while (pending_.back().share > longest) {
    Interval& later = pending_.back();
    Interval earlier{2 * later.number, later.share / 2, draw(later.number)};
    for (int i = 0; i < count_; ++i) {
      const double whole = later.normals[i];
      later.normals[i] = root_half * (whole - earlier.normals[i]);
      earlier.normals[i] = root_half * (whole + earlier.normals[i]);
    }
    later.number = earlier.number + 1;
    later.share = earlier.share;
    pending_.push_back(std::move(earlier));
  }
  const double share = pending_.back().share;
  std::copy_n(pending_.back().normals.begin(), count_, normals);
  pending_.pop_back();
  return share;
}

}  // namespace sdebridge

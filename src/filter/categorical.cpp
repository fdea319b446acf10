#include "filter/categorical.h"

#include <algorithm>
#include <numeric>

namespace sdebridge {

double Categorical::set_log_weights(const double* log_weights, const Kernels& kernels) {
  const double largest = kernels.exponentiate(log_weights, weights(), size());
  accumulate();
  return largest;
}

void Categorical::accumulate() {
  std::partial_sum(weights(), weights() + size(), cumulative_.begin());
}

double Categorical::effective_size() const {
  return total() * total() / std::inner_product(weights(), weights() + size(), weights(), 0.0);
}

void MaximalCoupling::set(const Categorical& first, const Categorical& second) {
  const double first_scale = 1 / first.total();
  const double second_scale = 1 / second.total();
  for (int i = 0; i < shared_.size(); ++i) {
    const double a = first.weights()[i] * first_scale;
    const double b = second.weights()[i] * second_scale;
    const double shared = std::min(a, b);
    shared_.weights()[i] = shared;
    first_rest_.weights()[i] = a - shared;
    second_rest_.weights()[i] = b - shared;
  }
  for (Categorical* part : {&shared_, &first_rest_, &second_rest_}) part->accumulate();
}

std::pair<int, int> MaximalCoupling::draw(Stream& stream) const {
  // Rounding can leave equal laws a total just under one, with nothing over to draw from.
  const bool nothing_over = first_rest_.total() == 0 || second_rest_.total() == 0;
  if (stream.uniform() < shared_.total() || nothing_over) {
    const int both = shared_.quantile(stream.uniform());
    return {both, both};
  }
  const int first = first_rest_.quantile(stream.uniform());
  return {first, second_rest_.quantile(stream.uniform())};
}

}  // namespace sdebridge

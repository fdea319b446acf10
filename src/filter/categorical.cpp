#include "filter/categorical.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace sdebridge {

double Categorical::set_log_weights(const double* log_weights, const Kernels& kernels) {
  const double largest = kernels.exponentiate(log_weights, weights(), size());
  accumulate();
  return largest;
}

void Categorical::set_mean(const Categorical& first, const Categorical& second) {
  for (int i = 0; i < size(); ++i) weights()[i] = first.probability(i) + second.probability(i);
  accumulate();
}

void Categorical::accumulate() {
  std::partial_sum(weights(), weights() + size(), cumulative_.begin());
}

double Categorical::effective_size() const {
  return total() * total() / std::inner_product(weights(), weights() + size(), weights(), 0.0);
}

void Categorical::draw_evenly(double last, int* draws) const {
  const int n = size();
  const int turn = std::clamp(static_cast<int>(last * n), 0, n - 1);
  const double offset = last * n - turn;
  const double density = n / total();
  // A search would branch at random. So each particle notes the first point that lies past it, and
  // a point's draw is the number of particles that it has passed.
  std::fill_n(draws, n, 0);
  for (int index = 0; index + 1 < n && cumulative_[index] < total(); ++index) {
    // Neither end of the circle may fall on a particle with no weight.
    const int past =
        cumulative_[index] == 0 ? 0 : static_cast<int>(cumulative_[index] * density - offset + 1);
    if (past < n) draws[past] = index + 1;
  }
  for (int i = 1, passed = draws[0]; i < n; ++i) draws[i] = passed = std::max(passed, draws[i]);
  std::rotate(draws, draws + turn + 1, draws + n);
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

void OrderedCoupling::set(int side, const Categorical& law, const double* state) {
  std::vector<int>& order = orders_[side];
  std::iota(order.begin(), order.end(), 0);
  // A particle with no weight may have no state either.
  const auto weighty = std::partition(order.begin(), order.end(), [&](int i) {
    return law.weights()[i] > 0 && !std::isnan(state[i]);
  });
  std::sort(order.begin(), weighty, [&](int i, int j) { return state[i] < state[j]; });
  for (int i = 0; i < law.size(); ++i) laws_[side].weights()[i] = law.weights()[order[i]];
  laws_[side].accumulate();
}

std::pair<int, int> OrderedCoupling::draw(Stream& stream) const {
  const double u = stream.uniform();
  return {orders_[0][laws_[0].quantile(u)], orders_[1][laws_[1].quantile(u)]};
}

void OrderedCoupling::draw_evenly(int side, double u, int kept, int* draws) const {
  const std::vector<int>& order = orders_[side];
  const Categorical& law = laws_[side];
  const auto rank = static_cast<int>(std::find(order.begin(), order.end(), kept) - order.begin());
  const double last = kept < 0 ? u : law.point_in(rank, u);
  law.draw_evenly(last, draws);
  // So a slot has the same rank on both sides, wherever each has its kept particle.
  const int others = law.size() - 1;
  std::rotate(draws, draws + others - std::min(static_cast<int>(last * law.size()), others),
              draws + others);
  for (int i = 0; i < law.size(); ++i) draws[i] = order[draws[i]];
}

}  // namespace sdebridge

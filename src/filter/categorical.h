// Draws of a particle's index by its weight, alone or coupled with another set's.
#ifndef SDEBRIDGE_FILTER_CATEGORICAL_H_
#define SDEBRIDGE_FILTER_CATEGORICAL_H_

#include <array>
#include <utility>
#include <vector>

#include "numeric/stream.h"

namespace sdebridge {

class Categorical {
 public:
  explicit Categorical(int size) : weights_(1, size), cumulative_(size) {}

  // Returns the largest log-weight. Unless that is finite, nothing may be drawn.
  double set_log_weights(const double* log_weights, const Kernels& kernels);

  void set_mean(const Categorical& first, const Categorical& second);

  // For weights written through weights().
  void accumulate();

  int size() const { return static_cast<int>(cumulative_.size()); }
  double* weights() { return weights_[0]; }
  const double* weights() const { return weights_[0]; }
  double total() const { return cumulative_.back(); }
  double probability(int index) const { return weights()[index] / total(); }
  double effective_size() const;

  // The inverse of the distribution function, by a search without branches.
  int quantile(double u) const {
    const double target = u * total();
    int below = 0;
    for (int width = size(); width > 1; width -= width / 2) {
      below += cumulative_[below + width / 2 - 1] < target ? width / 2 : 0;
    }
    return below;
  }

  // Systematic draws: the quantiles at `last` and at equal steps from it, round the unit circle.
  // The draw at `last` comes last, and each draw has the law if `last` is uniform.
  void draw_evenly(double last, int* draws) const;
  // The point at a share `u` of the way through the probability of one index.
  double point_in(int index, double u) const {
    return (cumulative_[index] - (1 - u) * weights()[index]) / total();
  }

 private:
  Lanes weights_;
  std::vector<double> cumulative_;
};

// The paper's Algorithm 3: two draws that agree as often as their laws allow.
class MaximalCoupling {
 public:
  explicit MaximalCoupling(int size) : shared_(size), first_rest_(size), second_rest_(size) {}

  void set(const Categorical& first, const Categorical& second);
  std::pair<int, int> draw(Stream& stream) const;

 private:
  Categorical shared_;
  Categorical first_rest_;
  Categorical second_rest_;
};

// Two draws at one quantile of a state. Where they differ they are neighbours, so two filters stay
// close even once they have parted.
class OrderedCoupling {
 public:
  explicit OrderedCoupling(int size)
      : laws_{Categorical(size), Categorical(size)},
        orders_{std::vector<int>(size), std::vector<int>(size)} {}

  void set(int side, const Categorical& law, const double* state);
  std::pair<int, int> draw(Stream& stream) const;
  // One side's systematic draws from the uniform `u`, given that the last is `kept` unless that is
  // negative. The others rise with the state.
  void draw_evenly(int side, double u, int kept, int* draws) const;

 private:
  std::array<Categorical, 2> laws_;
  std::array<std::vector<int>, 2> orders_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_CATEGORICAL_H_

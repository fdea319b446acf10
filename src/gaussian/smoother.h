// The Gaussian approximation of the smoother, and the approximate likelihood that comes with it.
//
// A pass forward is a Kalman filter. The first linearises along its own way, and each later one
// about the smoothed laws of the one before. The number of passes is fixed, so the result is a
// smooth function of the parameters alone. A linear Gaussian model takes one pass, and is exact.
#ifndef SDEBRIDGE_GAUSSIAN_SMOOTHER_H_
#define SDEBRIDGE_GAUSSIAN_SMOOTHER_H_

#include <Eigen/Core>
#include <functional>
#include <memory>

#include "gaussian/recursions.h"
#include "model/grid.h"
#include "numeric/context.h"

namespace sdebridge {

using Eigen::MatrixXd;
using Eigen::VectorXd;

inline Parameters as_parameters(const VectorXd& values) {
  return {values.data(), values.data() + values.size()};
}

// How far ahead a guide looks. For filtering, that must be no further than the next row.
enum class Horizon : std::uint8_t { kAllData, kNextRow };

// `points` always has a column for each value of the parameters.
class Smoother {
 public:
  Smoother(const Recursions& recursions, const Traits& traits, std::shared_ptr<const Grid> grid,
           const Kernels& kernels, Poll poll);

  const Grid& grid() const { return *grid_; }
  const Traits& traits() const { return *traits_; }
  const GuideLayout& layout() const { return recursions_->layout; }

  // Less `caution` times the nonlinearity of the drift, where the approximation may be too high.
  VectorXd log_likelihoods(const MatrixXd& points, double caution = 0);
  // Each node's share of those, in a row of its own.
  MatrixXd log_likelihood_terms(const MatrixXd& points);
  // The smoothed means, with a lane per node.
  Lanes means(const VectorXd& parameters);
  // The filtered law at each node.
  void filtered_laws(const VectorXd& parameters,
                     const std::function<void(int, const VectorXd&, const MatrixXd&)>& take);
  // Calls `take` with each point's number and the table of its guide.
  void guides(const MatrixXd& points, Horizon horizon,
              const std::function<void(int, const Lanes&)>& take);

  // The standard error of each parameter, were the others known.
  VectorXd conditional_errors(const VectorXd& parameters);

 private:
  // Runs all the passes on as many points at a time as fit, and calls `then` with the first's
  // number.
  void in_blocks(const MatrixXd& points, const std::function<void(int)>& then);
  void narrow_tables();
  void run_passes();
  void forward(bool is_first);
  void cross_gap(int node, bool is_first);
  void observe(int node, bool is_first);
  void predict(int node, bool is_first);
  void backward(Horizon horizon, Lanes* draws, bool is_first = false, bool goes_half_way = false);
  void fill_kernel(int node, ConstRows flow, ConstRows before, Lanes& kernel, Evaluator& open);
  void look_back(int node);
  void learn_from_noise(int node, bool is_first);
  void fill_tilted_kernel(int node);
  void pin_exact_readings(Lanes& table) const;
  Span span(int site) const { return Span::at(site, lanes_); }
  void copy(ConstRows from, Rows to, int rows) const;

  Rows flow(int node) { return flows_.from(std::ptrdiff_t{node} * recursions_->flow_rows); }
  Rows filtered(int node) { return filtered_.from(std::ptrdiff_t{node} * recursions_->law_rows()); }
  Rows smoothed(int node) { return smoothed_.from(std::ptrdiff_t{node} * recursions_->law_rows()); }
  Rows message(int node) {
    return messages_.from(std::ptrdiff_t{node} * recursions_->message_rows());
  }
  Rows predicted(int node) {
    return predicted_.from(std::ptrdiff_t{node} * recursions_->law_rows());
  }
  Rows noise_message(int node) {
    return noise_messages_.from(std::ptrdiff_t{node} * recursions_->message_rows());
  }
  Rows factors(int row) { return factors_.from(std::ptrdiff_t{row} * recursions_->factor_rows); }

  const Recursions* recursions_;
  const Traits* traits_;
  std::shared_ptr<const Grid> grid_;
  const Kernels* kernels_;
  Poll poll_;
  int passes_;
  int capacity_;  // Of each table, in lanes.
  int lanes_ = 0;
  int doublings_ = 0;

  Evaluator start_;
  Evaluator transition_;
  Evaluator jump_;
  Evaluator join_jump_;
  Evaluator as_flow_;
  Evaluator learn_from_noise_;
  Evaluator absorb_noise_;
  Evaluator tilt_by_noise_;
  Evaluator add_message_;
  Evaluator doubling_;
  Evaluator predict_;
  Evaluator predict_first_;
  Evaluator combine_;
  Evaluator observe_;
  Evaluator open_kernel_;
  Evaluator open_gap_kernel_;
  Evaluator close_kernel_;
  Evaluator first_draw_;
  Evaluator next_draw_;

  Lanes flows_;
  Lanes filtered_;
  Lanes smoothed_;
  Lanes messages_;
  Lanes predicted_;  // These two are kept only if the noise varies.
  Lanes noise_messages_;
  Lanes factors_;
  Lanes terms_;
  Lanes earlier_terms_;
  Lanes nonlinearity_;
  Lanes parameters_;
  Lanes nothing_;  // A message that says nothing, or a law at the origin.
  Lanes term_;
  std::array<Lanes, 4> scratch_;  // Each holds a kernel, which is the largest value.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_SMOOTHER_H_

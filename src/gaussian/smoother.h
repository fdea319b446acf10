// The Gaussian approximation of one series' smoother, and the likelihood that comes with it.
//
// A pass forward is a Kalman filter. The first linearises along its own way, and each later one
// about the smoothed laws of the one before. The number of passes is fixed, so the result is a
// smooth function of the parameters alone. A linear Gaussian model takes one pass, and is exact.
#ifndef SDEBRIDGE_GAUSSIAN_SMOOTHER_H_
#define SDEBRIDGE_GAUSSIAN_SMOOTHER_H_

#include <Eigen/Core>
#include <array>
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

// The step of a difference, in standard errors. A long one passes over the roughness of kinks.
inline double difference_step(const Traits& traits) { return traits.has_kinks ? 0.4 : 0.03; }

// A column to each lane, with the last repeated as padding.
void fill_lanes(const Eigen::Ref<const MatrixXd>& points, Lanes& lanes);

// The normal law of a series' effects, given its data.
struct EffectLaw {
  VectorXd mode;
  MatrixXd root;       // Of the precision, lower-triangular.
  double log_density;  // Of the data and the mode together. NaN where the approximation fails.
};

// Takes a node, with its mean and its covariance.
using LawTaker = std::function<void(int, const VectorXd&, const MatrixXd&)>;

// `laws` has either none, or that of the effects at each point. `points` has a column for each.
class Smoother {
 public:
  Smoother(const Recursions& recursions, const Traits& traits, std::shared_ptr<const Grid> grid,
           const Kernels& kernels, Poll poll);

  const Grid& grid() const { return *grid_; }
  const Traits& traits() const { return *traits_; }
  const GuideLayout& layout() const { return recursions_->layout; }

  int capacity() const { return capacity_; }
  double table_values() const;

  // These are one series' parts of what an Approximation gives.
  VectorXd log_likelihoods(int series, const MatrixXd& points, double caution);
  MatrixXd log_likelihood_terms(int series, const MatrixXd& points);
  void fill_means(int series, const VectorXd& parameters, const std::vector<EffectLaw>& laws,
                  Lanes& means);
  void filtered_laws(int series, const VectorXd& parameters, const LawTaker& take);
  // Calls `then` with each point's number, once the table has its guide.
  void fill_guides(int series, const MatrixXd& points, const std::vector<EffectLaw>& laws,
                   Horizon horizon, Lanes& table, const std::function<void(int)>& then);

 private:
  // Runs all the passes on as many points at a time as fit, and calls `then` with the first's
  // number.
  void in_blocks(int series, const MatrixXd& points, const std::vector<EffectLaw>& laws,
                 const std::function<void(int)>& then);
  void pin_effects(const EffectLaw* laws);
  void narrow_tables();
  void run_passes();
  void forward(bool is_first, bool is_rough);
  void cross_gap(int node, bool is_first);
  void observe(int node, bool is_first, bool is_rough);
  bool repeats_gap(int node) const;
  void predict(int node, bool is_first);
  void backward(Horizon horizon, Lanes* draws, bool is_first = false, bool goes_half_way = false);
  void fill_kernel(int node, ConstRows flow, ConstRows before, Lanes& kernel, Evaluator& open);
  void look_back(int node);
  void learn_from_noise(int node, bool is_first);
  void fill_tilted_kernel(int node);
  void pin_exact_readings(Lanes& table) const;
  Span span(int site) const { return Span::at(site, lanes_); }
  void copy(ConstRows from, Rows to, int rows) const;

  // The tables hold one series at a time.
  Rows of_node(Lanes& table, int node, int rows) const {
    return table.from(std::ptrdiff_t{node - first_node_} * rows);
  }
  Rows flow(int node) { return of_node(flows_, node, recursions_->flow_rows); }
  Rows filtered(int node) { return of_node(filtered_, node, recursions_->law_rows()); }
  Rows smoothed(int node) { return of_node(smoothed_, node, recursions_->law_rows()); }
  Rows predicted(int node) { return of_node(predicted_, node, recursions_->law_rows()); }
  Rows message(int node) { return of_node(messages_, node, recursions_->message_rows()); }
  Rows noise_message(int node) {
    return of_node(noise_messages_, node, recursions_->message_rows());
  }
  Rows term(int node) { return of_node(terms_, node, 1); }
  Rows factors(int row) {
    return factors_.from(std::ptrdiff_t{row - grid_->first_row(first_node_)} *
                         recursions_->factor_rows);
  }

  const Recursions* recursions_;
  const Traits* traits_;
  std::shared_ptr<const Grid> grid_;
  const Kernels* kernels_;
  Poll poll_;
  int passes_;
  int capacity_;  // Of each table, in lanes.
  int lanes_ = 0;
  int doublings_ = 0;
  int first_node_ = 0;
  int end_node_ = 0;
  bool is_pinned_ = false;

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
  Evaluator observe_roughly_;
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
  Lanes pin_;
  Lanes term_;
  std::array<Lanes, 4> scratch_;  // Each holds a kernel, which is the largest value.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_SMOOTHER_H_

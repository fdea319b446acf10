#include "estimate/forward_scorer.h"

#include <algorithm>
#include <cmath>

namespace sdebridge {
namespace {

using Eigen::Index;

class ForwardScorer : public Scorer {
 public:
  ForwardScorer(const Problem& problem, int level, Context& context)
      : grid_(problem.grid.get()),
        guide_(problem.guide.get()),
        model_(problem.model),
        context_(&context),
        d_(model_->n_states()),
        q_(model_->bridge.width),
        p_(model_->n_parameters()),
        noise_rows_(model_->bridge.noise_rows(level)),
        cost_(std::ldexp(3.0 * grid_->n_nodes() * kBundled, level)),
        steps_(model_->bridge, *grid_, level, kBundled, model_->kernels),
        propose_(problem.proposal().next, problem.guided_gaps(), model_->kernels),
        initial_(model_->initial, grid_->starts(), model_->kernels),
        initial_gradient_(model_->initial_gradient, grid_->starts(), model_->kernels),
        observation_gradient_(model_->observation_gradient, grid_->rows(), model_->kernels),
        states_(Index{grid_->n_nodes()} * d_, kBundled),
        increments_(Index{grid_->n_nodes()} * q_, kBundled),
        totals_(1 + p_ + d_ + q_, kBundled),
        terms_(1 + p_ + d_, kBundled),
        adjoint_(d_, kBundled),
        innovations_(d_, kBundled),
        product_(1, kBundled),
        scores_{MatrixXd(p_, kBundled), VectorXd(kBundled)} {}

  void set_parameters(const Parameters& parameters) override {
    for (Evaluator* each : {&initial_, &initial_gradient_, &observation_gradient_}) {
      each->set_parameters(parameters);
    }
    steps_.set_parameters(parameters);
  }

  const Scores& score(const Path& path) override {
    context_->count(cost_);
    totals_.fill(0);
    for (int node = 0; node < grid_->n_nodes(); ++node) replay(path, node);
    for (int node = grid_->n_nodes() - 1; node >= 0; --node) {
      if (grid_->ends_series(node)) adjoint_.fill(0);
      differentiate_rows(node);
      if (grid_->starts_series(node)) {
        differentiate_start(node);
      } else {
        differentiate_gap(path, node);
      }
    }
    for (int lane = 0; lane < kBundled; ++lane) {
      scores_.log_densities[lane] = totals_[0][lane];
      for (int j = 0; j < p_; ++j) scores_.gradients(j, lane) = totals_[1 + j][lane];
      if (guide_->moves()) scores_.gradients.col(lane) += guide_->divergence;
    }
    return scores_;
  }

 private:
  static Span span(int site) { return Span::at(site, kBundled); }
  Rows states(int node) { return states_.from(Index{node} * d_); }
  Rows increments(int node) { return increments_.from(Index{node} * q_); }
  ConstRows noise(const Path& path, int node) const {
    return path.bundled_noise.from(Index{node} * noise_rows_);
  }
  void add(double scale, const double* row, double* total) const {
    model_->kernels.combine(scale, row, 1, total, total, kBundled);
  }

  void replay(const Path& path, int node) {
    if (grid_->starts_series(node)) {
      const int series = grid_->series(node);
      initial_(span(series), {path.bundled_states.from(Index{node} * d_), totals_.from()},
               {states(node), totals_.from()});
      return;
    }
    propose_(span(node), {states(node - 1), noise(path, node).from(noise_rows_ - q_)},
             {increments(node), terms_.from()});
    add(1, terms_[0], totals_[0]);
    steps_.move(span(node), {states(node - 1), noise(path, node), increments(node)}, states(node));
  }

  void differentiate_rows(int node) {
    for (int row = grid_->first_row(node); row < grid_->end_row(node); ++row) {
      observation_gradient_(span(row), {states(node)},
                            {terms_.from(), terms_.from(1), terms_.from(1 + p_)});
      for (int j = 0; j <= p_; ++j) add(1, terms_[j], totals_[j]);
      for (int i = 0; i < d_; ++i) add(1, terms_[1 + p_ + i], adjoint_[i]);
    }
  }

  void differentiate_gap(const Path& path, int node) {
    const Rows by_state = totals_.from(1 + p_);
    const Rows by_increment = by_state.from(d_);
    std::fill_n(by_state[0], (d_ + q_) * totals_.stride(), 0);
    steps_.add_gradient(span(node), {states(node - 1), noise(path, node), increments(node)},
                        totals_.from(), adjoint_.from());
    for (int i = 0; i < q_; ++i) {
      add(-1, increments(node)[i], by_increment[i]);
      for (int j = 0; j < d_; ++j) add(guide_->slope(node, i, j), by_increment[i], by_state[j]);
    }
    std::copy_n(by_state[0], d_ * totals_.stride(), adjoint_[0]);
    add_variates(node, q_, by_increment, noise(path, node).from(noise_rows_ - q_));
  }

  // A fixed start passes its adjoint to the parameters, and a random one to the guide.
  void differentiate_start(int node) {
    const Rows by_state = terms_.from(1 + p_);
    initial_gradient_(span(grid_->series(node)), {states(node), adjoint_.from()},
                      {terms_.from(1), by_state});
    for (int j = 1; j <= p_; ++j) add(1, terms_[j], totals_[j]);
    for (int i = 0; i < d_; ++i) {
      if (!model_->traits.starts_fixed[i]) add(1, adjoint_[i], by_state[i]);
    }
    for (int lane = 0; lane < kBundled; ++lane) {
      const ConstRows start = states(node).from(0, lane);
      guide_->standardise(node, d_, start, start, innovations_.from(0, lane));
    }
    add_variates(node, d_, by_state, innovations_.from());
  }

  void add_variates(int node, int count, ConstRows adjoint, ConstRows innovations) {
    if (!guide_->moves()) return;
    const GuideLayout& layout = guide_->layout;
    const auto add_entry = [&](int row, const double* weights) {
      const auto velocity = guide_->velocity_of(node, row);
      for (int j = 0; j < p_; ++j) add(velocity[j], weights, totals_[1 + j]);
    };
    const auto product = [&](const double* a, const double* b) {
      std::transform(a, a + kBundled, b, product_[0], std::multiplies<>());
      return product_[0];
    };
    for (int i = 0; i < count; ++i) {
      add_entry(layout.intercept + i, adjoint[i]);
      for (int j = 0; j < d_ && !grid_->starts_series(node); ++j) {
        add_entry(layout.slope + i * d_ + j, product(adjoint[i], states(node - 1)[j]));
      }
      for (int j = 0; j <= i; ++j) {
        add_entry(layout.root + i * layout.width + j, product(adjoint[i], innovations[j]));
      }
    }
  }

  const Grid* grid_;
  const Guide* guide_;
  const Model* model_;
  Context* context_;
  int d_;
  int q_;
  int p_;
  int noise_rows_;
  double cost_;
  BridgeRunner steps_;
  Evaluator propose_;
  Evaluator initial_;
  Evaluator initial_gradient_;
  Evaluator observation_gradient_;

  Lanes states_;
  Lanes increments_;
  Lanes totals_;  // As BridgeRunner::add_gradient() lays them out.
  Lanes terms_;
  Lanes adjoint_;  // The gradient in a node's states, with the later innovations held.
  Lanes innovations_;
  Lanes product_;
  Scores scores_;
};

}  // namespace

std::unique_ptr<Scorer> make_forward_scorer(const Problem& problem, int level, Context& context) {
  return std::make_unique<ForwardScorer>(problem, level, context);
}

}  // namespace sdebridge

#include "estimate/scorer.h"

#include "estimate/forward_scorer.h"
#include "filter/path_density.h"

namespace sdebridge {
namespace {

class BridgeScorer : public Scorer {
 public:
  BridgeScorer(const Problem& problem, int level, Context& context)
      : problem_(&problem),
        density_(problem, level, context),
        innovations_(problem.model->n_states(), 1),
        adjoint_(problem.model->n_states()),
        passed_back_(adjoint_.size()) {}

  void set_parameters(const Parameters& parameters) override {
    density_.set_parameters(parameters);
  }

  const Scores& score(const Path& path) override {
    const auto count = static_cast<Eigen::Index>(1 + path.companions.size());
    scores_.gradients.resize(problem_->model->n_parameters(), count);
    scores_.log_densities.resize(count);
    for (Eigen::Index k = 0; k < count; ++k) {
      const Gradient& gradient = density_.gradient(k == 0 ? path : path.companions[k - 1]);
      scores_.gradients.col(k) =
          Eigen::Map<const VectorXd>(gradient.parameters.data(), scores_.gradients.rows());
      scores_.log_densities[k] = gradient.log_density;
      if (problem_->guide != nullptr && problem_->guide->moves()) add_variates(gradient, k);
    }
    return scores_;
  }

 private:
  // The chain rule through the guide, from the last node back.
  void add_variates(const Gradient& gradient, Eigen::Index draw) {
    const Guide& guide = *problem_->guide;
    const GuideLayout& layout = guide.layout;
    const Lanes& states = density_.states();
    const int d = layout.n_states;
    auto score = scores_.gradients.col(draw);
    score += guide.divergence;
    passed_back_.setZero();
    for (int node = problem_->grid->n_nodes() - 1; node >= 0; --node) {
      const ConstRows before = states.from(0, std::max(node - 1, 0));
      guide.standardise(node, d, before, states.from(0, node), innovations_.from());
      for (int i = 0; i < d; ++i) {
        adjoint_[i] = passed_back_[i] + gradient.observed[i][node] + gradient.right[i][node];
        passed_back_[i] = gradient.left[i][node];
      }
      for (int i = 0; i < d; ++i) {
        score += adjoint_[i] * guide.velocity_of(node, layout.intercept + i);
        for (int j = 0; j < d; ++j) {
          passed_back_[j] += adjoint_[i] * guide.slope(node, i, j);
          score += (adjoint_[i] * *before[j]) * guide.velocity_of(node, layout.slope + i * d + j);
        }
        for (int j = 0; j <= i; ++j) {
          score +=
              (adjoint_[i] * innovations_[j][0]) * guide.velocity_of(node, layout.root + i * d + j);
        }
      }
    }
  }

  const Problem* problem_;
  PathDensity density_;
  Lanes innovations_;
  VectorXd adjoint_;  // The gradient in a node's states, with the later innovations held.
  VectorXd passed_back_;
  Scores scores_;
};

}  // namespace

std::unique_ptr<Scorer> make_scorer(const Problem& problem, int level, Context& context) {
  if (problem.model->bridge.runs_forward()) return make_forward_scorer(problem, level, context);
  return std::make_unique<BridgeScorer>(problem, level, context);
}

void transport(Path& path, const Problem& from, const Problem& to) {
  if (from.guide == nullptr || to.guide == nullptr || !from.guide->moves()) return;
  const Grid& grid = *from.grid;
  const int d = from.model->n_states();
  Lanes innovations(d, 1);
  if (from.model->bridge.runs_forward()) {
    // Its noise is the innovations already.
    for (int series = 0; series < grid.n_series(); ++series) {
      for (int lane = 0; lane < kBundled; ++lane) {
        const Rows start =
            path.bundled_states.from(std::ptrdiff_t{grid.first_node(series)} * d, lane);
        from.guide->standardise(grid.first_node(series), d, start, start, innovations.from());
        to.guide->draw(grid.first_node(series), d, start, innovations.from(), start);
      }
    }
    return;
  }
  for (Path& companion : path.companions) transport(companion, from, to);
  const Lanes old = path.states;
  Lanes explained(d, 1);
  for (int node = 0; node < grid.n_nodes(); ++node) {
    const int before = std::max(node - 1, 0);
    from.guide->standardise(node, d, old.from(0, before), old.from(0, node), innovations.from());
    to.guide->draw(node, d, path.states.from(0, before), innovations.from(),
                   path.states.from(0, node));
    if (!grid.starts_series(node)) continue;
    // A fixed start keeps whatever the guide's regression on the effects leaves of it.
    from.guide->draw(node, d, old.from(0, before), innovations.from(), explained.from());
    for (int i = 0; i < d; ++i) {
      if (from.model->traits.starts_fixed[i]) path.states[i][node] += old[i][node] - *explained[i];
    }
  }
}

}  // namespace sdebridge

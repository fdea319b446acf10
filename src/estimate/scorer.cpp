#include "estimate/scorer.h"

#include "estimate/replay.h"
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

  const VectorXd& score(const Path& path) override {
    const int p = problem_->model->n_parameters();
    score_.setZero(p);
    for (int k = 0; k < path.n_draws(); ++k) {
      const Gradient& gradient = density_.gradient(k == 0 ? path : path.companions[k - 1]);
      score_ += Eigen::Map<const VectorXd>(gradient.parameters.data(), p);
      if (problem_->guide != nullptr && problem_->guide->moves()) add_variates(gradient);
    }
    return score_ /= path.n_draws();
  }

 private:
  // The chain rule through the guide, from the last node back.
  void add_variates(const Gradient& gradient) {
    const Guide& guide = *problem_->guide;
    const GuideLayout& layout = guide.layout;
    const Lanes& states = density_.states();
    const int d = layout.n_states;
    score_ += guide.divergence;
    passed_back_.setZero();
    for (int node = problem_->grid->n_nodes() - 1; node >= 0; --node) {
      const ConstRows before = states.from(0, std::max(node - 1, 0));
      guide.standardise(node, d, before, states.from(0, node), innovations_.from());
      for (int i = 0; i < d; ++i) {
        adjoint_[i] = passed_back_[i] + gradient.observed[i][node] + gradient.right[i][node];
        passed_back_[i] = gradient.left[i][node];
      }
      for (int i = 0; i < d; ++i) {
        score_ += adjoint_[i] * guide.velocity_of(node, layout.intercept + i);
        for (int j = 0; j < d; ++j) {
          passed_back_[j] += adjoint_[i] * guide.slope(node, i, j);
          score_ += (adjoint_[i] * *before[j]) * guide.velocity_of(node, layout.slope + i * d + j);
        }
        for (int j = 0; j <= i; ++j) {
          score_ +=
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
  VectorXd score_;
};

// Steps that run forward are replayed, a lane for each draw.
class ForwardScorer : public Scorer {
 public:
  ForwardScorer(const Problem& problem, int level, Context& context)
      : problem_(&problem),
        context_(&context),
        cost_(std::ldexp(3.0 * problem.grid->n_nodes() * kBundled, level)),
        replay_(problem, level),
        bundle_(problem, level, kBundled) {}

  void set_parameters(const Parameters& parameters) override { replay_.set_parameters(parameters); }

  const VectorXd& score(const Path& path) override {
    const Guide& guide = *problem_->guide;
    context_->count(cost_);
    for (int lane = 0; lane < kBundled; ++lane) bundle_.set(lane, *problem_, path, lane);
    score_.setZero(problem_->model->n_parameters());
    guide_adjoints_.setZero(static_cast<Eigen::Index>(guide.draw_rows.values.size()));
    replay_.forward(guide.draw_rows, bundle_);
    replay_.reverse(guide.draw_rows, bundle_, path.bundled_weights, score_, guide_adjoints_.data());
    if (guide.moves()) score_ += guide.velocity.lazyProduct(guide_adjoints_);
    return score_;
  }

 private:
  const Problem* problem_;
  Context* context_;
  double cost_;
  Replay replay_;
  Bundle bundle_;
  VectorXd guide_adjoints_;
  VectorXd score_;
};

}  // namespace

std::unique_ptr<Scorer> make_scorer(const Problem& problem, int level, Context& context) {
  if (problem.model->bridge.runs_forward()) {
    return std::make_unique<ForwardScorer>(problem, level, context);
  }
  return std::make_unique<BridgeScorer>(problem, level, context);
}

}  // namespace sdebridge

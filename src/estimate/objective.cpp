#include "estimate/objective.h"

#include <algorithm>
#include <cmath>

#include "estimate/tuning.h"
#include "filter/filter.h"
#include "gaussian/transition.h"

namespace sdebridge {
namespace {

// In log-likelihood. So far down, passes may have found another mode of the states.
constexpr double kFarLower = 10;
// A draw with less of the weight may have been lost, and have no gradient.
constexpr double kNoWeight = 1e-12;

FilterSettings sweep_settings(const Sampling& sampling) {
  return {sampling.level, sampling.tuning.particles, false, true, sampling.tuning.metropolis};
}

// Draw k is in lane k of all the bundles together. Each chain's draws are side by side.
std::vector<Bundle> draw_bundles(const Problem& problem, const VectorXd& anchor,
                                 const Sampling& sampling, int per_sweep, Workers& workers) {
  const int count = padded(sampling.draws);
  require_memory(
      1.0 * count * problem.grid->n_nodes() *
          (3 * problem.guide->layout.width + problem.model->bridge.noise_rows(sampling.level)),
      "The draws");
  std::vector<Bundle> bundles;
  for (int first = 0; first < count; first += Evaluator::kBlock) {
    bundles.emplace_back(problem, sampling.level, std::min(Evaluator::kBlock, count - first));
  }
  workers.run(kChains, [&](int chain, Context& context) {
    Filter filter(problem, sweep_settings(sampling), context);
    filter.set_parameters(as_parameters(anchor));
    filter.start();
    for (int sweep = 1; sweep < sampling.burn_in; ++sweep) filter.sweep();
    const int each = count / kChains;
    for (int i = 0; i < each; ++i) {
      const int k = chain * each + i;
      const int taken = i % per_sweep;
      if (taken == 0) filter.sweep();
      bundles[k / Evaluator::kBlock].set(k % Evaluator::kBlock, problem, filter.path(),
                                         taken * filter.path().n_draws() / per_sweep);
    }
  });
  return bundles;
}

}  // namespace

Objective::Objective(Session& session, const VectorXd& anchor) : session_(&session) {
  const std::vector<int> pieces = session.enough_pieces(anchor);
  approximation_ = session.approximation(pieces);
  if (approximation_->is_exact()) return;
  about_ = approximation_->has_floors() ? approximation_->linearise(anchor, true)
                                        : session.linearisation(pieces, anchor);
}

Objective::Objective(Session& session, const VectorXd& anchor, const Sampling& sampling,
                     Workers& workers)
    : session_(&session),
      scheme_(sampling.tuning.scheme),
      approximation_(session.approximation(sampling.tuning.pieces)),
      about_(session.linearisation(sampling.tuning.pieces, anchor)) {
  require(sampling.draws > 0 && sampling.per_sweep > 0 && sampling.burn_in >= 0 &&
              sampling.level >= 0 && sampling.level <= kHighestLevel,
          "the sampling is out of range");
  Problem problem = session.problem(sampling.tuning, anchor);
  // Chains that do not follow the guide are still written in its innovations.
  if (problem.guide == nullptr) {
    problem.guide = make_guide(*approximation_, about_, anchor, problem.model->drawn);
  }
  if (problem.guide == nullptr) throw Failure("diverged");
  const int per_sweep =
      std::min(count_draws(problem, sweep_settings(sampling)), sampling.per_sweep);
  n_sweeps_ = kChains * ((padded(sampling.draws) / kChains - 1) / per_sweep + 1);
  std::vector<Bundle> bundles = draw_bundles(problem, anchor, sampling, per_sweep, workers);
  draws_.emplace(
      Draws{problem.model->drawn, Replay(problem, sampling.level), std::move(bundles), {}, {}});
  if (replay(anchor) && !traits().smooth_observations) held_guide_ = *draws_->guide;
  for (const Bundle& bundle : draws_->bundles) draws_->anchored.push_back(bundle.log_weights);
  draws_->weights = draws_->anchored;
}

double Objective::approximate(const VectorXd& parameters) {
  if (approximation_->is_exact()) return approximation_->filter(parameters);
  trial_ = about_;
  const double value = approximation_->smooth(parameters, trial_);
  if (value > value_about_ - kFarLower) {
    about_ = trial_;
    value_about_ = value;
  }
  return value;
}

double Objective::probe(const VectorXd& parameters) {
  if (approximation_->is_exact()) return approximation_->filter(parameters);
  return approximation_->run_pair(parameters, about_) ? approximation_->log_likelihood() : NAN;
}

double Objective::rough_value(const VectorXd& parameters) {
  if (approximation_->is_exact()) return approximation_->filter(parameters);
  trial_ = about_;
  return approximation_->smooth_roughly(parameters, trial_);
}

// Any map from innovations to paths is valid, so the passes need not settle.
bool Objective::replay(const VectorXd& parameters) {
  if (!held_guide_ && !approximation_->run_pair(parameters, about_)) return false;
  draws_->guide = held_guide_ ? &*held_guide_ : &approximation_->draw_rows(draws_->drawn);
  draws_->replay.set_parameters(as_parameters(parameters));
  for (Bundle& bundle : draws_->bundles) draws_->replay.forward(*draws_->guide, bundle);
  return true;
}

// Series are independent, so each has its own mean.
Evaluation Objective::reweigh() {
  Evaluation found{0, {}, 0};
  double unevenness = 0;
  for (int series = 0; series < approximation_->grid().n_series(); ++series) {
    const auto for_each_draw = [&](const auto& visit) {
      for (std::size_t b = 0; b < draws_->bundles.size(); ++b) {
        const Bundle& bundle = draws_->bundles[b];
        for (int lane = 0; lane < bundle.lanes; ++lane) {
          visit(bundle.log_weights[series][lane] - draws_->anchored[b][series][lane],
                draws_->weights[b][series][lane]);
        }
      }
    };
    double largest = -INFINITY;
    for_each_draw([&](double change, double& /*weight*/) { largest = std::fmax(largest, change); });
    double count = 0;
    double total = 0;
    for_each_draw([&](double change, double& weight) {
      total += weight = std::isnan(change) ? 0 : std::exp(change - largest);
      ++count;
    });
    double squares = 0;
    for_each_draw([&](double /*change*/, double& weight) {
      weight = weight > kNoWeight * total ? weight / total : 0;
      squares += weight * weight;
    });
    found.value += largest + std::log(total / count);
    unevenness += count * squares - 1;
  }
  found.share = 1 / (1 + unevenness);
  return found;
}

VectorXd Objective::weighted_gradient(const std::vector<Lanes>& weights, int first_bundle) {
  VectorXd direct = VectorXd::Zero(traits().n_parameters());
  const auto reverse = [&] {
    for (std::size_t b = 0; b < weights.size(); ++b) {
      draws_->replay.reverse(*draws_->guide, draws_->bundles[first_bundle + b], weights[b], direct,
                             draws_->guide->adjoints.data());
    }
  };
  if (held_guide_) {
    held_guide_->adjoints.assign(held_guide_->values.size(), 0);
    reverse();
    return direct;
  }
  const VectorXd through_guide = approximation_->gradient(reverse);
  return direct + through_guide;
}

Evaluation Objective::evaluate(const VectorXd& parameters, bool with_gradient) {
  Evaluation found;
  if (!draws_) {
    found.value = approximate(parameters);
  } else if (replay(parameters)) {
    found = reweigh();
  }
  if (std::isfinite(found.value) && with_gradient) {
    found.gradient = draws_ ? weighted_gradient(draws_->weights) : approximation_->gradient();
  }
  if (!std::isfinite(found.value) || !found.gradient.allFinite()) found.value = NAN;
  return found;
}

MatrixXd Objective::chain_gradients(const VectorXd& parameters) {
  require(draws_.has_value(), "there are no draws");
  if (std::isnan(evaluate(parameters, false).value)) throw Failure("diverged");
  MatrixXd gradients(parameters.size(), kChains);
  constexpr int kBlock = Evaluator::kBlock;
  int count = 0;
  for (const Bundle& bundle : draws_->bundles) count += bundle.lanes;
  const int each = count / kChains;
  for (int chain = 0; chain < kChains; ++chain) {
    const int first_bundle = chain * each / kBlock;
    std::vector<Lanes> weights(draws_->weights.begin() + first_bundle,
                               draws_->weights.begin() + ((chain + 1) * each - 1) / kBlock + 1);
    int draw = first_bundle * kBlock;
    for (Lanes& bundle : weights) {
      for (int lane = 0; lane < bundle.stride(); ++lane, ++draw) {
        const bool is_own = chain * each <= draw && draw < (chain + 1) * each;
        for (int series = 0; series < approximation_->grid().n_series(); ++series) {
          bundle[series][lane] *= is_own ? kChains : 0;
        }
      }
    }
    gradients.col(chain) = weighted_gradient(weights, first_bundle);
  }
  return gradients;
}

double Objective::wanted_pieces(const VectorXd& parameters) {
  const Grid& grid = approximation_->grid();
  if (!draws_ && has_exact_flow(traits())) return grid.n_rows();
  const Cuts cuts = session_->cuts(parameters, grid, about_.near);
  if (!draws_) return cuts.approximation.uncapped;
  const bool is_paired =
      has_inner_noise(scheme_, traits()) && approximation_->run_pair(parameters, about_);
  const Pieces pieces =
      sdebridge::wanted_pieces(scheme_, cuts, is_paired ? approximation_.get() : nullptr);
  return std::max(count_pieces(pieces.counts), pieces.uncapped);
}

}  // namespace sdebridge

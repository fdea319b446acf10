#include "estimate/information.h"

#include <algorithm>

#include "numeric/parallel.h"
#include "numeric/symmetric.h"

namespace sdebridge {
namespace {

using Eigen::Index;

constexpr int kPathsAtOnce = 8;
constexpr int kBatches = 32;

// In units of the scales. A short step would seldom cross a kink, and then count it many times.
double difference_step(const Traits& traits) { return traits.has_kinks ? 0.2 : 1e-3; }

FilterSettings with_noise_pairs(FilterSettings settings) {
  settings.noise_pairs = kNoisePairs;
  return settings;
}

}  // namespace

double Measurement::relative_error(const MatrixXd& inverse) const {
  VectorXd squares = VectorXd::Zero(score.size());
  for (const MatrixXd& batch : batch_informations) {
    const MatrixXd change = (batch - information).lazyProduct(inverse);
    squares += inverse.cwiseProduct(change).colwise().sum().cwiseAbs2();
  }
  const auto batches = static_cast<double>(batch_informations.size());
  return (squares / (batches * (batches - 1)))
      .cwiseSqrt()
      .cwiseQuotient(2 * inverse.diagonal())
      .maxCoeff();
}

TunedChain::TunedChain(const Problem& problem, const FilterSettings& settings,
                       const VectorXd& parameters, const VectorXd& state_steps, int fitting_paths,
                       Context& context)
    : problem_(&problem),
      settings_(with_noise_pairs(settings)),
      context_(&context),
      step_(difference_step(problem.model->traits)),
      parameters_(parameters),
      filter_(problem, settings_, context),
      scorer_(problem, settings.level, context) {
  filter_.set_parameters(as_parameters(parameters));
  fitting_paths_ = draw_paths(filter_, fitting_paths);
  const Traits& traits = problem.model->traits;
  scales_ = measure_scales(scorer_.density(), traits, parameters, fitting_paths_, state_steps);
  // Stein's identity needs a continuous density.
  if (!traits.smooth_observations) return;
  variates_ = fit_control_variates(scorer_.density(), parameters, fitting_paths_, scales_,
                                   problem.grid->n_nodes());
  choose_strength(variates_, scorer_, fitting_paths_, scales_);
}

VectorXd TunedChain::displaced(Index parameter) const {
  return parameters_ +
         step_ * scales_.parameters[parameter] * VectorXd::Unit(parameters_.size(), parameter);
}

void TunedChain::fit_displaced_variates() {
  displaced_variates_.resize(parameters_.size());
  for (Index j = 0; variates_.strength > 0 && j < parameters_.size(); ++j) {
    displaced_variates_[j] = fit_control_variates(scorer_.density(), displaced(j), fitting_paths_,
                                                  scales_, problem_->grid->n_nodes());
    displaced_variates_[j].strength = variates_.strength;
  }
}

// Paths are taken a few at a time, since each change of parameters has a cost of its own.
void TunedChain::add_draws(Filter& filter, Scorer& scorer, int total,
                           std::vector<Draw>& draws) const {
  const Index p = parameters_.size();
  while (static_cast<int>(draws.size()) < total) {
    const std::size_t first = draws.size();
    std::vector<Path> paths;
    std::vector<MatrixXd> fields;
    scorer.set_parameters(parameters_);
    for (int i = 0; i < kPathsAtOnce; ++i) {
      filter.sweep();
      paths.push_back(filter.path());
      const VectorXd& score = scorer.score(paths[i], variates_);
      const VectorXd plain = score - variates_.strength * scorer.variates();
      draws.push_back({score.cwiseProduct(scales_.parameters),
                       plain.cwiseProduct(scales_.parameters), MatrixXd(p, p)});
      fields.emplace_back(Index{problem_->grid->n_nodes()} * problem_->model->n_states(), p);
      for (Index j = 0; j < p; ++j) fields[i].col(j) = scorer.field(variates_, j);
    }
    for (Index j = 0; j < p; ++j) {
      scorer.set_parameters(displaced(j));
      for (int i = 0; i < kPathsAtOnce; ++i) {
        Path carried = paths[i];
        displace(carried, problem_->model->n_states(),
                 step_ * scales_.parameters[j] * fields[i].col(j));
        const VectorXd& score = scorer.score(carried, displaced_variates_[j]);
        Draw& draw = draws[first + i];
        draw.slope.col(j) = (score.cwiseProduct(scales_.parameters) - draw.score) / step_;
      }
    }
  }
}

void TunedChain::draw_until(int total) {
  if (displaced_variates_.empty()) fit_displaced_variates();
  add_draws(filter_, scorer_, total, draws_);
}

void TunedChain::draw_on_branches(int count, const Branches& branches) {
  constexpr int kBranches = 8;
  std::vector<std::vector<Draw>> drawn(kBranches);
  std::vector<double> work(kBranches);
  const auto run = [&](int i, const Poll& poll) {
    Context context = branches.context(n_branches_ + i, poll);
    Filter filter(*problem_, settings_, context);
    Scorer scorer(*problem_, settings_.level, context);
    filter.set_parameters(as_parameters(parameters_));
    filter.path() = fitting_paths_[fitting_paths_.size() * i / kBranches];
    add_draws(filter, scorer, count / kBranches, drawn[i]);
    work[i] = context.particle_steps();
  };
  run_tasks(kBranches, branches.threads, run, [&](const std::vector<int>&) { branches.poll(); });
  n_branches_ += kBranches;
  for (int i = 0; i < kBranches; ++i) {
    draws_.insert(draws_.end(), drawn[i].begin(), drawn[i].end());
    context_->count(work[i]);
  }
}

Measurement TunedChain::measure_to(double accuracy, int most_draws, const Branches& branches) {
  constexpr int kFewestDraws = 64;
  draw_until(kFewestDraws);
  for (;;) {
    Measurement at = measurement();
    const double excess = at.relative_error(at.covariance) / accuracy;
    if (!(excess > 1) || n_draws() >= most_draws) return at;
    // The error is itself noisy, so it is trusted for at most a fourfold rise.
    const double wanted = std::clamp(1.1 * excess * excess, 1.25, 4.0) * n_draws();
    const int more = static_cast<int>(std::min<double>(wanted, most_draws)) - n_draws();
    draw_on_branches(std::max(more, kFewestDraws), branches);
  }
}

Measurement TunedChain::measurement() const {
  const Index p = parameters_.size();
  const int n = n_draws();
  const MatrixXd zero = MatrixXd::Zero(p, p);
  Measurement result{scales_, VectorXd::Zero(p), zero, zero, zero, zero, false, {}};
  for (const Draw& draw : draws_) {
    result.score += draw.score / n;
    result.plain_moments += draw.plain_score.lazyProduct(draw.plain_score.transpose()) / n;
  }

  // Batch means allow for the chain's memory.
  const int size = std::max(n / kBatches, 1);
  const int batches = n / size;
  const double pairs = batches * (batches - 1.0);
  std::vector<MatrixXd>& informations = result.batch_informations;
  informations.assign(batches, zero);
  for (int batch = 0; batch < batches; ++batch) {
    VectorXd deviation = VectorXd::Zero(p);
    for (int i = batch * size; i < (batch + 1) * size; ++i) {
      const VectorXd centred = draws_[i].score - result.score;
      deviation += centred / size;
      informations[batch] -= ((draws_[i].slope + draws_[i].slope.transpose()) / 2 +
                              centred.lazyProduct(centred.transpose()) * (n / (n - 1.0))) /
                             size;
    }
    result.score_variance += deviation.lazyProduct(deviation.transpose()) / pairs;
    result.information += informations[batch] / batches;
  }
  if (!result.information.allFinite()) {
    Failure failure("diverged");
    failure.parameters = as_parameters(parameters_);
    throw failure;
  }

  constexpr double kLeastInformation = 1e-12;
  const Spectrum parts = spectrum(result.information);
  result.is_concave = parts.values[0] > 0;
  result.covariance =
      parts.with_values(parts.values.cwiseAbs().cwiseMax(kLeastInformation).cwiseInverse());
  return result;
}

}  // namespace sdebridge

#include "estimate/information.h"

#include "numeric/symmetric.h"

namespace sdebridge {
namespace {

using Eigen::Index;

constexpr double kStep = 1e-3;  // In units of the scales.
constexpr int kPathsAtOnce = 8;
constexpr int kBatches = 32;

FilterSettings with_noise_pairs(FilterSettings settings) {
  settings.noise_pairs = kNoisePairs;
  return settings;
}

}  // namespace

TunedChain::TunedChain(const Problem& problem, const FilterSettings& settings,
                       const VectorXd& parameters, const VectorXd& state_steps, int fitting_paths,
                       Context& context)
    : problem_(&problem),
      parameters_(parameters),
      filter_(problem, with_noise_pairs(settings), context),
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
         kStep * scales_.parameters[parameter] * VectorXd::Unit(parameters_.size(), parameter);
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
void TunedChain::draw_until(int total) {
  if (displaced_variates_.empty()) fit_displaced_variates();
  const Index p = parameters_.size();
  while (n_draws() < total) {
    const int first = n_draws();
    std::vector<Path> paths;
    std::vector<MatrixXd> fields;
    scorer_.set_parameters(parameters_);
    for (int i = 0; i < kPathsAtOnce; ++i) {
      filter_.sweep();
      paths.push_back(filter_.path());
      scores_.emplace_back(scorer_.score(paths[i], variates_).cwiseProduct(scales_.parameters));
      slopes_.emplace_back(p, p);
      fields.emplace_back(Index{problem_->grid->n_nodes()} * problem_->model->n_states(), p);
      for (Index j = 0; j < p; ++j) fields[i].col(j) = scorer_.field(variates_, j);
    }
    for (Index j = 0; j < p; ++j) {
      scorer_.set_parameters(displaced(j));
      for (int i = 0; i < kPathsAtOnce; ++i) {
        Path carried = paths[i];
        displace(carried, problem_->model->n_states(),
                 kStep * scales_.parameters[j] * fields[i].col(j));
        const VectorXd& score = scorer_.score(carried, displaced_variates_[j]);
        slopes_[first + i].col(j) =
            (score.cwiseProduct(scales_.parameters) - scores_[first + i]) / kStep;
      }
    }
  }
}

Measurement TunedChain::measurement() const {
  const Index p = parameters_.size();
  const int n = n_draws();
  const MatrixXd zero = MatrixXd::Zero(p, p);
  Measurement result{scales_, VectorXd::Zero(p), zero, zero, zero, false, VectorXd::Zero(p)};
  for (const VectorXd& score : scores_) result.score += score / n;

  // Batch means allow for the chain's memory.
  const int size = std::max(n / kBatches, 1);
  const int batches = n / size;
  const double pairs = batches * (batches - 1.0);
  std::vector<MatrixXd> informations(batches, zero);
  for (int batch = 0; batch < batches; ++batch) {
    VectorXd deviation = VectorXd::Zero(p);
    for (int i = batch * size; i < (batch + 1) * size; ++i) {
      const VectorXd centred = scores_[i] - result.score;
      deviation += centred / size;
      informations[batch] -= ((slopes_[i] + slopes_[i].transpose()) / 2 +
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
  for (const MatrixXd& information : informations) {
    const MatrixXd change = (information - result.information).lazyProduct(result.covariance);
    const VectorXd variances = result.covariance.cwiseProduct(change).colwise().sum();
    result.relative_errors += variances.cwiseAbs2() / pairs;
  }
  result.relative_errors =
      result.relative_errors.cwiseSqrt().cwiseQuotient(2 * result.covariance.diagonal());
  return result;
}

}  // namespace sdebridge

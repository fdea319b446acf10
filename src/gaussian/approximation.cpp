#include "gaussian/approximation.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace sdebridge {
namespace {

using Eigen::Index;

// The points that differ in a parameter which one series uses. The last point stays the last.
struct DistinctPoints {
  DistinctPoints(const MatrixXd& all, const std::vector<int>& series_of_parameter, int series)
      : places(all.cols()) {
    std::map<std::vector<double>, Index> seen;
    std::vector<double> used;
    std::vector<Index> kept;
    for (Index k = all.cols() - 1; k >= 0; --k) {
      used.clear();
      for (Index j = 0; j < all.rows(); ++j) {
        const int owner = series_of_parameter[j];
        if (owner < 0 || owner == series) used.push_back(std::fmin(all(j, k), INFINITY));
      }
      const auto [place, is_new] = seen.try_emplace(used, kept.size());
      if (is_new) kept.push_back(k);
      places[k] = place->second;
    }
    const auto count = static_cast<Index>(kept.size());
    points.resize(all.rows(), count);
    for (Index k = 0; k < count; ++k) points.col(count - 1 - k) = all.col(kept[k]);
    for (Index& place : places) place = count - 1 - place;
  }

  MatrixXd points;
  std::vector<Index> places;  // Of each of the original points.
};

}  // namespace

VectorXd Approximation::log_likelihoods(const MatrixXd& points, double caution) {
  const auto of_series = [&](int series, const MatrixXd& some) {
    return effects_ ? effects_->log_likelihoods(series, some, caution)
                    : smoother_.log_likelihoods(series, some, caution);
  };
  const std::vector<int>& owners = traits().series_of_parameter;
  const bool are_shared = std::all_of(owners.begin(), owners.end(), [](int s) { return s < 0; });
  VectorXd sums = VectorXd::Zero(points.cols());
  for (int series = 0; series < grid().n_series() && points.cols() > 0; ++series) {
    if (are_shared) {
      sums += of_series(series, points);
      continue;
    }
    const DistinctPoints distinct(points, owners, series);
    const VectorXd values = of_series(series, distinct.points);
    for (Index k = 0; k < points.cols(); ++k) sums[k] += values[distinct.places[k]];
  }
  return sums;
}

MatrixXd Approximation::log_likelihood_terms(const MatrixXd& points) {
  MatrixXd terms = MatrixXd::Zero(grid().n_nodes(), points.cols());
  for (int series = 0; series < grid().n_series() && points.cols() > 0; ++series) {
    const MatrixXd own = effects_ ? effects_->log_likelihood_terms(series, points)
                                  : smoother_.log_likelihood_terms(series, points);
    terms.middleRows(grid().first_node(series), own.rows()) = own;
  }
  return terms;
}

// A parameter may be in any units, so its step and its error are found in turn.
VectorXd Approximation::conditional_errors(const VectorXd& parameters) {
  constexpr int kMostRounds = 8;
  const double step = difference_step(traits());
  constexpr double kLargestJump = 1e3;  // Of the error, in one round.
  const Index p = parameters.size();
  VectorXd errors(p);
  for (Index j = 0; j < p; ++j) {
    const bool is_relative = traits().parameters[j].is_bounded() || parameters[j] == 0;
    errors[j] = 0.1 * (is_relative ? 1 : std::abs(parameters[j]));
  }
  for (int round = 0; round < kMostRounds; ++round) {
    MatrixXd points = parameters.replicate(1, 2 * p + 1);
    points.leftCols(p).diagonal() += step * errors;
    points.middleCols(p, p).diagonal() -= step * errors;
    const VectorXd values = log_likelihoods(points);
    if (!std::isfinite(values[2 * p])) break;
    bool is_settled = true;
    for (Index j = 0; j < p; ++j) {
      const double fall = std::abs(2 * values[2 * p] - values[j] - values[p + j]);
      const double jump = std::isfinite(fall) ? step / std::sqrt(fall) : 0;
      double error = errors[j] * std::clamp(jump, 1 / kLargestJump, kLargestJump);
      if (traits().parameters[j].is_bounded()) error = std::min(error, 1.0);
      is_settled = is_settled && std::abs(std::log10(error / errors[j])) <= 1;
      errors[j] = error;
    }
    if (is_settled) break;
  }
  return errors;
}

std::vector<EffectLaw> Approximation::effect_laws(int series, const MatrixXd& points) {
  return effects_ ? effects_->laws(series, points) : std::vector<EffectLaw>();
}

Lanes Approximation::means(const VectorXd& parameters) {
  Lanes means(traits().n_states(), grid().n_nodes());
  for (int series = 0; series < grid().n_series(); ++series) {
    smoother_.fill_means(series, parameters, effect_laws(series, parameters), means);
  }
  return means;
}

void Approximation::filtered_laws(const VectorXd& parameters, const LawTaker& take) {
  for (int series = 0; series < grid().n_series(); ++series) {
    smoother_.filtered_laws(series, parameters, take);
  }
}

void Approximation::guides(const MatrixXd& points, Horizon horizon,
                           const std::function<void(int, int, const Lanes&)>& take) {
  Lanes table(layout().rows, grid().n_nodes());
  for (int series = 0; series < grid().n_series(); ++series) {
    const std::vector<EffectLaw> laws =
        horizon == Horizon::kAllData ? effect_laws(series, points) : std::vector<EffectLaw>();
    smoother_.fill_guides(series, points, laws, horizon, table, [&](int point) {
      if (!laws.empty()) impose_effects(laws[point], grid(), series, layout(), table);
      take(series, point, table);
    });
  }
}

}  // namespace sdebridge

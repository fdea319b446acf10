#include "gaussian/approximation.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <map>

#include "numeric/parallel.h"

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

Approximation::Approximation(std::function<Workspace(const Poll&)> make_workspace, int threads,
                             Poll poll)
    : make_workspace_(std::move(make_workspace)), threads_(threads), poll_(std::move(poll)) {
  add_worker();
}

void Approximation::add_worker() {
  auto poll = std::make_unique<Poll>();
  Workspace workspace = make_workspace_([current = poll.get()] { (*current)(); });
  workers_.push_back({std::move(poll), std::move(workspace)});
}

// Each has to repay the start of its thread, and has tables of its own.
int Approximation::count_workers(int n_tasks, Index n_points) const {
  constexpr double kLeastWork = 2e4;   // Values of flows: about a millisecond.
  constexpr double kMostValues = 5e7;  // In the tables of all but the first.
  const double searches = workers_.front().workspace.effects ? 16 : 1;
  const double work = searches * grid().n_nodes() * padded(static_cast<int>(n_points)) *
                      traits().n_states() * traits().n_states();
  const double useful = std::min(work / kLeastWork, 1 + kMostValues / smoother().table_values());
  return static_cast<int>(std::clamp<double>(std::min<double>(useful, n_tasks), 1, threads_));
}

void Approximation::share(int n_tasks, int n_workers,
                          const std::function<void(Workspace&, int)>& task) {
  while (static_cast<int>(workers_.size()) < n_workers) add_worker();
  std::atomic<int> next{0};
  const auto work = [&](int worker, const Poll& poll) {
    *workers_[worker].poll = poll;
    for (int i = next++; i < n_tasks; i = next++) task(workers_[worker].workspace, i);
  };
  if (n_workers == 1) {
    work(0, poll_);
  } else {
    run_tasks(n_workers, n_workers, work, [&](const std::vector<int>& /*finished*/) { poll_(); });
  }
}

void Approximation::for_each_series(Index n_points,
                                    const std::function<void(Workspace&, int)>& task) {
  if (n_points > 0) share(grid().n_series(), count_workers(grid().n_series(), n_points), task);
}

VectorXd Approximation::log_likelihoods(const MatrixXd& points, double caution) {
  const Index n = points.cols();
  if (n == 0) return {};
  const std::vector<int>& owners = traits().series_of_parameter;
  const bool are_shared = std::all_of(owners.begin(), owners.end(), [](int s) { return s < 0; });
  // Otherwise the points of a series share work, and stay together.
  const Index block = are_shared && !workers_.front().workspace.effects ? smoother().capacity() : n;
  const auto n_blocks = static_cast<int>((n + block - 1) / block);
  const int n_tasks = grid().n_series() * n_blocks;

  MatrixXd values(n, grid().n_series());
  share(n_tasks, count_workers(n_tasks, n), [&](Workspace& workspace, int task) {
    const int series = task / n_blocks;
    const auto evaluate = [&](const MatrixXd& some) {
      return workspace.effects ? workspace.effects->log_likelihoods(series, some, caution)
                               : workspace.smoother.log_likelihoods(series, some, caution);
    };
    if (are_shared) {
      const Index first = task % n_blocks * block;
      const Index count = std::min(block, n - first);
      values.col(series).segment(first, count) = evaluate(points.middleCols(first, count));
      return;
    }
    const DistinctPoints distinct(points, owners, series);
    const VectorXd found = evaluate(distinct.points);
    for (Index k = 0; k < n; ++k) values(k, series) = found[distinct.places[k]];
  });
  return values.rowwise().sum();
}

MatrixXd Approximation::log_likelihood_terms(const MatrixXd& points) {
  MatrixXd terms = MatrixXd::Zero(grid().n_nodes(), points.cols());
  for_each_series(points.cols(), [&](Workspace& workspace, int series) {
    const MatrixXd own = workspace.effects
                             ? workspace.effects->log_likelihood_terms(series, points)
                             : workspace.smoother.log_likelihood_terms(series, points);
    terms.middleRows(grid().first_node(series), own.rows()) = own;
  });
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

Lanes Approximation::means(const VectorXd& parameters) {
  Lanes means(traits().n_states(), grid().n_nodes());
  for_each_series(1, [&](Workspace& workspace, int series) {
    const std::vector<EffectLaw> laws = workspace.effect_laws(series, parameters);
    workspace.smoother.fill_means(series, parameters, laws, means);
  });
  return means;
}

void Approximation::filtered_laws(const VectorXd& parameters, const LawTaker& take) {
  share(grid().n_series(), 1, [&](Workspace& workspace, int series) {
    workspace.smoother.filtered_laws(series, parameters, take);
  });
}

void Approximation::guides(const MatrixXd& points, Horizon horizon,
                           const std::function<void(int, int, const Lanes&)>& take) {
  Lanes table(layout().rows, grid().n_nodes());
  for_each_series(points.cols(), [&](Workspace& workspace, int series) {
    const std::vector<EffectLaw> laws = horizon == Horizon::kAllData
                                            ? workspace.effect_laws(series, points)
                                            : std::vector<EffectLaw>();
    workspace.smoother.fill_guides(series, points, laws, horizon, table, [&](int point) {
      if (!laws.empty()) impose_effects(laws[point], grid(), series, layout(), table);
      take(series, point, table);
    });
  });
}

}  // namespace sdebridge

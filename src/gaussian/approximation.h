// The Gaussian approximation to all the series together: its likelihood, its means and its guides.
#ifndef SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_
#define SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "gaussian/effects.h"

namespace sdebridge {

// What one thread needs to approximate any series.
struct Workspace {
  Smoother smoother;
  std::optional<EffectIntegral> effects;  // Unless the smoother can treat them as states.

  std::vector<EffectLaw> effect_laws(int series, const MatrixXd& points) {
    return effects ? effects->laws(series, points) : std::vector<EffectLaw>();
  }
};

// `points` always has a column for each value of the parameters. Series, and blocks of points, are
// shared among threads, whose number changes no result.
class Approximation {
 public:
  Approximation(std::function<Workspace(const Poll&)> make_workspace, int threads, Poll poll);

  const Grid& grid() const { return smoother().grid(); }
  const Traits& traits() const { return smoother().traits(); }
  const GuideLayout& layout() const { return smoother().layout(); }

  // Less `caution` times the nonlinearity of the drift, where the approximation may be too high.
  VectorXd log_likelihoods(const MatrixXd& points, double caution = 0);
  // Each node's share of those, in a row of its own.
  MatrixXd log_likelihood_terms(const MatrixXd& points);
  // The standard error of each parameter, were the others known.
  VectorXd conditional_errors(const VectorXd& parameters);

  // The smoothed means, with a lane per node.
  Lanes means(const VectorXd& parameters);
  void filtered_laws(const VectorXd& parameters, const LawTaker& take);
  // Calls `take` with a series, a point's number, and a table that has that series' guide there.
  // Calls for different series may run at once.
  void guides(const MatrixXd& points, Horizon horizon,
              const std::function<void(int, int, const Lanes&)>& take);

 private:
  struct Worker {
    std::unique_ptr<Poll> poll;  // That of the thread which has the workspace now.
    Workspace workspace;
  };

  const Smoother& smoother() const { return workers_.front().workspace.smoother; }
  void add_worker();
  int count_workers(int n_tasks, Eigen::Index n_points) const;
  void share(int n_tasks, int n_workers, const std::function<void(Workspace&, int)>& task);
  void for_each_series(Eigen::Index n_points, const std::function<void(Workspace&, int)>& task);

  std::function<Workspace(const Poll&)> make_workspace_;
  int threads_;
  Poll poll_;
  std::vector<Worker> workers_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_

#include "estimate/information.h"

#include <cmath>

#include "estimate/scorer.h"

namespace sdebridge {
namespace {

using Eigen::Index;

NearbyScores run_chain(const std::vector<Problem>& problems, const MatrixXd& points,
                       const Settings& settings, int level, int sweeps, Context& context) {
  FilterSettings sweep{level, settings.particles, false, settings.backward, settings.metropolis};
  sweep.noise_pairs = kNoisePairs;
  Filter filter(problems[0], sweep, context);
  filter.set_parameters(as_parameters(points.col(0)));
  filter.start();
  std::vector<std::unique_ptr<Scorer>> scorers;
  for (Index k = 0; k < points.cols(); ++k) {
    scorers.push_back(make_scorer(problems[k], level, context));
    scorers[k]->set_parameters(as_parameters(points.col(k)));
  }

  MatrixXd sums = MatrixXd::Zero(points.rows(), points.cols());
  VectorXd totals = VectorXd::Zero(points.cols());
  VectorXd shifts(points.cols());  // The first draw's log-weights, which keep the sums in range.
  Path carried = filter.path();
  for (int n = -settings.burn_in; n < sweeps; ++n) {
    filter.sweep();
    if (n < 0) continue;
    const Scores& here = scorers[0]->score(filter.path());
    for (Index k = 0; k < points.cols(); ++k) {
      if (k > 0) transport(carried = filter.path(), problems[0], problems[k]);
      const Scores& there = k > 0 ? scorers[k]->score(carried) : here;
      if (n == 0) shifts[k] = there.log_densities[0] - here.log_densities[0];
      for (Index draw = 0; draw < here.log_densities.size(); ++draw) {
        const double weight =
            std::exp(there.log_densities[draw] - here.log_densities[draw] - shifts[k]);
        // A path that the move loses has no weight, and no gradient.
        if (!(weight > 0)) continue;
        totals[k] += weight;
        sums.col(k) += weight * there.gradients.col(draw);
      }
    }
  }
  return {sums * totals.cwiseInverse().asDiagonal(), shifts.array() + totals.array().log()};
}

}  // namespace

std::vector<NearbyScores> measure_nearby_scores(const std::vector<Problem>& problems,
                                                const MatrixXd& points, const Settings& settings,
                                                int level, int chains, int sweeps,
                                                Workers& workers) {
  require(chains > 0 && sweeps > 0 && points.cols() > 0, "there is nothing to measure");
  std::vector<NearbyScores> results(chains);
  workers.run(chains, [&](int i, Context& context) {
    results[i] = run_chain(problems, points, settings, level, sweeps, context);
  });
  return results;
}

}  // namespace sdebridge

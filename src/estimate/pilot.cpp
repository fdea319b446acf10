#include "estimate/pilot.h"

#include <algorithm>
#include <cmath>

namespace sdebridge {
namespace {

using Eigen::Index;

constexpr int kFirstChains = 6;
constexpr int kShortestChain = 4;
// A variance from a few chains is trusted for no more than this rise in their number.
constexpr double kMostGrowth = 4;
// Extrapolation over levels is safe from a base whose bias is below this.
constexpr double kLargestBaseBias = 0.3;
// Fewer sweeps than this are not worth saving by another pilot.
constexpr double kManySweeps = 1000;

VectorXd row_variances(const MatrixXd& values) {
  return (values.colwise() - values.rowwise().mean()).rowwise().squaredNorm() /
         (values.cols() - 1.0);
}

double level_weight(std::size_t row, const Scaling& scaling) {
  return row == 0 ? 1 : scaling.to_limit();
}

void add_chains(Pilot& pilot, const std::vector<int>& counts, const Problem& problem,
                const Settings& settings, Workers& workers) {
  std::vector<std::pair<int, Index>> places;
  for (int row = static_cast<int>(pilot.scores.size()) - 1; row >= 0; --row) {
    MatrixXd& scores = pilot.scores[row];
    for (int i = 0; i < counts[row]; ++i) places.emplace_back(row, scores.cols() + i);
    scores.conservativeResize(settings.start.size(), scores.cols() + counts[row]);
  }
  workers.run(static_cast<int>(places.size()), [&](int i, Context& context) {
    const auto [row, column] = places[i];
    pilot.scores[row].col(column) =
        run_replicate(problem, settings, pilot.base + row, row > 0, {pilot.length}, context);
  });
}

// The bias of the base if that is clearly too large to extrapolate from, and otherwise zero.
double excessive_bias(const Pilot& pilot, const Scaling& scaling, const PilotRequest& request) {
  const MatrixXd differences = scaling.to_limit() * request.metric.lazyProduct(pilot.scores[1]);
  const VectorXd seen = differences.rowwise().mean().cwiseAbs();
  const VectorXd errors = (row_variances(differences) / differences.cols()).cwiseSqrt();
  return ((seen - 2 * errors).array() > kLargestBaseBias).select(seen, 0).maxCoeff();
}

// A higher base is dearer, but spares the first difference.
bool wants_higher_base(const Pilot& pilot, const Scaling& scaling, const PilotRequest& request) {
  if (pilot.scores.size() == 1 || pilot.base >= request.highest_base) return false;
  if (excessive_bias(pilot, scaling, request) > 0) return true;

  const PilotEstimate estimate = pilot.in_units(request.metric, scaling);
  const VectorXd variances = estimate.variances.colwise().maxCoeff();
  // The first levels may be too coarse to couple. If finer ones do not, the steps are not to blame.
  if (pilot.base == request.lowest_base &&
      variances[1] > std::max(variances[0], kManySweeps * std::pow(request.final_error, 2))) {
    return true;
  }
  const double truncation =
      estimate.bias.maxCoeff() * scaling.truncation(pilot.base, pilot.base + 1);
  if (truncation <= kTruncationShare * request.final_error) return false;
  // Level 0 lacks the variance of the noise within gaps.
  const double raised = variances[0] + (pilot.base == 0 ? variances[1] : 0);
  return std::sqrt(raised * scaling.time(pilot.base + 1, false)) <
         std::sqrt(variances[0] * scaling.time(pilot.base, false)) +
             std::sqrt(variances[1] * scaling.time(pilot.base + 1, true)) / 2;
}

// More chains for each level, in proportion to spread over the root of cost.
std::vector<int> wanted_chains(const Pilot& pilot, const Scaling& scaling,
                               const PilotRequest& request) {
  const VectorXd variances = pilot.in_units(request.metric, scaling).variances.colwise().maxCoeff();
  VectorXd spreads(variances.size());
  VectorXd costs(variances.size());
  for (Index row = 0; row < variances.size(); ++row) {
    spreads[row] = level_weight(row, scaling) * std::sqrt(variances[row] / pilot.length);
    costs[row] = std::sqrt(scaling.time(pilot.base + static_cast<int>(row), row > 0));
  }
  std::vector<int> more;
  for (Index row = 0; row < variances.size(); ++row) {
    const auto done = static_cast<double>(pilot.scores[row].cols());
    const double wanted =
        spreads[row] / costs[row] * spreads.dot(costs) / std::pow(request.error, 2);
    more.push_back(
        static_cast<int>(std::clamp(std::ceil(wanted) - done, 0.0, (kMostGrowth - 1) * done)));
  }
  return more;
}

// Adds chains until the mean score is precise enough. Returns false if the base proves too low.
bool fill_pilot(Pilot& pilot, const Problem& problem, const Settings& settings,
                const Scaling& scaling, const PilotRequest& request, Workers& workers) {
  std::vector<int> more{kFirstChains, kFirstChains};
  while (*std::max_element(more.begin(), more.end()) > 0) {
    add_chains(pilot, more, problem, settings, workers);
    if (wants_higher_base(pilot, scaling, request)) return false;
    if (pilot.errors(request.metric, scaling).maxCoeff() <= request.error ||
        workers.particle_steps() >= request.most_work) {
      break;
    }
    more = wanted_chains(pilot, scaling, request);
  }
  return true;
}

}  // namespace

VectorXd Pilot::score(const Scaling& scaling) const {
  VectorXd sum = VectorXd::Zero(scores[0].rows());
  for (std::size_t row = 0; row < scores.size(); ++row) {
    sum += level_weight(row, scaling) * scores[row].rowwise().mean();
  }
  return sum;
}

PilotEstimate Pilot::in_units(const MatrixXd& metric, const Scaling& scaling) const {
  const auto levels = static_cast<Index>(scores.size());
  PilotEstimate estimate{base, MatrixXd(metric.rows(), levels), VectorXd(levels),
                         VectorXd::Zero(metric.rows())};
  for (Index row = 0; row < levels; ++row) {
    const MatrixXd values = metric.lazyProduct(scores[row]);
    const VectorXd variances = row_variances(values);
    estimate.variances.col(row) = length * variances;
    estimate.chains[row] = static_cast<double>(values.cols());
    if (row == 0) continue;
    const VectorXd seen = scaling.to_limit() * values.rowwise().mean().cwiseAbs();
    const VectorXd errors = scaling.to_limit() * (variances / estimate.chains[row]).cwiseSqrt();
    estimate.bias = (seen + errors).cwiseMin(largest_bias).cwiseMax(seen - 3 * errors);
  }
  return estimate;
}

VectorXd Pilot::errors(const MatrixXd& metric, const Scaling& scaling) const {
  VectorXd variances = VectorXd::Zero(metric.rows());
  for (std::size_t row = 0; row < scores.size(); ++row) {
    variances += std::pow(level_weight(row, scaling), 2) *
                 row_variances(metric.lazyProduct(scores[row])) / scores[row].cols();
  }
  return variances.cwiseSqrt();
}

Pilot run_pilot(const Problem& problem, const Settings& settings, const Scaling& scaling,
                const PilotRequest& request, Workers& workers) {
  double largest_bias = request.largest_bias;
  for (int base = request.lowest_base;; ++base) {
    const std::size_t levels = scaling.order == 0 || base == kHighestLevel ? 1 : 2;
    Pilot pilot{base, std::max(kShortestChain, 2 * (settings.burn_in - 1)), largest_bias,
                std::vector<MatrixXd>(levels)};
    try {
      if (fill_pilot(pilot, problem, settings, scaling, request, workers)) return pilot;
    } catch (const Failure& failure) {
      // Steps that are too long can be unstable.
      if (failure.kind != "diverged" || base >= request.highest_base) throw;
      continue;
    }
    // An excessive bias shows that the cuts have not kept it within the bound.
    const double bias = std::max(pilot.in_units(request.metric, scaling).bias.maxCoeff(),
                                 excessive_bias(pilot, scaling, request));
    largest_bias = std::ldexp(bias, -scaling.order);
  }
}

}  // namespace sdebridge

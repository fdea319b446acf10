#include "estimate/allocation.h"

#include <algorithm>
#include <cmath>

namespace sdebridge {
namespace {

using Eigen::Index;

// With fewer degrees of freedom, the replicates' spread would not give a steady error bar.
constexpr double kFewestDegrees = 12;
constexpr double kFewestAtLevel = 3;
// Past this many at each level, longer runs spend less on burning in.
constexpr double kAmpleAtLevel = 24;
constexpr int kLongestFirstRun = 64;
// The most chains that earlier work counts as, and those that a level never measured does.
constexpr double kMostBorrowed = 16;
constexpr double kGuessed = 4;

// Beside the truncation bias, the simulation error counts as at least this share of that aimed at.
constexpr double kLeastErrorShare = 0.04;

VectorXd usual_reach(bool starts_near) {
  // Near the maximum, a doubling halves the variance as it doubles the cost, so the best law puts
  // nearly all its mass on the longest run. From far off, long runs alone forget the start.
  if (starts_near) return Eigen::Vector3d(1, 0.98, 0.94);
  return VectorXd::LinSpaced(9, -2, 6).unaryExpr(
      [](double p) { return std::min(1.0, std::exp2(-0.7 * p)); });
}

// The variance of one replicate, if that of a run of n is 1 / n.
double replicate_variance(const std::vector<int>& lengths, const VectorXd& reach) {
  double variance = 1.0 / lengths.back();
  for (Index p = 0; p < reach.size(); ++p) variance += (1 / reach[p] - 1) / lengths[p];
  return variance;
}

// Times the number of a level's replicates and over its variance per sweep.
double variance_factor(const Design& design, int row) {
  const double count = design.counts(row, 0);
  return replicate_variance(design.lengths, design.counts.row(row).transpose() / count) *
         std::pow(design.level_weight(row), 2) / count;
}

PilotEstimate extended(PilotEstimate pilot, const Scaling& scaling, int n_levels) {
  const Index known = pilot.variances.cols();
  if (n_levels <= known) return pilot;
  pilot.variances.conservativeResize(Eigen::NoChange, n_levels);
  pilot.chains.conservativeResize(n_levels);
  for (Index row = known; row < n_levels; ++row) {
    pilot.variances.col(row) = scaling.variance_decay() * pilot.variances.col(row - 1);
    pilot.chains[row] = kGuessed;
  }
  return pilot;
}

std::vector<int> doubling_lengths(double shortest, Index count) {
  std::vector<int> lengths;
  for (Index p = 0; p < count; ++p) lengths.push_back(static_cast<int>(shortest) << p);
  return lengths;
}

// In proportion to the root of variance over cost. They are whole, since a count that was rounded
// at random would turn a level's mean into noise.
VectorXd optimal_counts(const Design& design, const PilotEstimate& pilot, const Scaling& scaling,
                        double error) {
  const MatrixXd variances = expected_variances(design, pilot, scaling);
  const VectorXd largest = variances.colwise().maxCoeff().cwiseMax(1e-30);
  VectorXd shares(design.n_levels());
  for (int row = 0; row < design.n_levels(); ++row) {
    shares[row] = std::sqrt(largest[row] / scaling.time(design.base + row, row > 0));
  }
  const double precise = variances.lazyProduct(shares.cwiseInverse()).maxCoeff() / (error * error);
  // By Satterthwaite's formula.
  const VectorXd parts = largest.cwiseQuotient(shares);
  const double steady =
      kFewestDegrees * parts.cwiseAbs2().cwiseQuotient(shares).sum() / std::pow(parts.sum(), 2);
  VectorXd counts = (std::max(precise, steady) * shares).cwiseMax(kFewestAtLevel);
  // A length that no replicate reaches would be missing from the error bar.
  counts[0] = std::max(counts[0], design.counts(0, 0) / design.counts(0, design.n_lengths() - 1));
  return (counts.array() - 1e-9).ceil();
}

bool truncates_little(const Design& design, const PilotEstimate& pilot, const Scaling& scaling,
                      double error) {
  const double reached =
      std::sqrt(expected_variances(design, pilot, scaling).rowwise().sum().maxCoeff());
  const double left = scaling.truncation(design.base, design.base + design.n_levels() - 1);
  return left * pilot.bias.maxCoeff() <=
         kTruncationShare * std::max(reached, kLeastErrorShare * error);
}

}  // namespace

double Scaling::particle_steps(int level, bool coupled) const {
  return std::ldexp(lanes * (coupled ? 1.5 : 1), level);
}

// Weighing and resampling at a node cost about two steps.
double Scaling::time(int level, bool coupled) const {
  return std::ldexp(coupled ? 1.5 : 1, level) + (coupled ? 4 : 2);
}

double particle_steps(const Design& design, const Scaling& scaling) {
  double total = 0;
  for (int row = 0; row < design.n_levels(); ++row) {
    for (int p = 0; p < design.n_lengths(); ++p) {
      total += design.stopping(row, p) * (scaling.burn_in + 1.0 + design.lengths[p]) *
               scaling.particle_steps(design.base + row, row > 0);
    }
  }
  return total;
}

MatrixXd expected_variances(const Design& design, const PilotEstimate& pilot,
                            const Scaling& scaling) {
  MatrixXd variances =
      extended(pilot, scaling, design.n_levels()).variances.leftCols(design.n_levels());
  for (int row = 0; row < design.n_levels(); ++row)
    variances.col(row) *= variance_factor(design, row);
  return variances;
}

Design allocate(const PilotEstimate& pilot, const Scaling& scaling, const Request& request) {
  const VectorXd reach =
      request.reach.size() > 0 ? request.reach : usual_reach(request.starts_near);
  Design design{pilot.base, request.lengths, {}, request.single_term};
  const double shortest =
      std::max(request.starts_near ? 1.0 : 4.0, std::floor(0.5 * scaling.burn_in));
  if (design.lengths.empty()) design.lengths = doubling_lengths(shortest, reach.size());
  require(static_cast<Index>(design.lengths.size()) == reach.size(), "the lengths do not fit");
  const auto set_counts = [&](const VectorXd& by_level) {
    design.counts = by_level.lazyProduct(reach.transpose());
  };
  const auto optimise = [&](int n_levels) {
    set_counts(VectorXd::Ones(n_levels));
    set_counts(optimal_counts(design, pilot, scaling, request.error));
  };
  const auto lengthen = [&](double ample) {
    const double length = std::min<double>(shortest * ample, kLongestFirstRun);
    if (request.lengths.empty()) {
      design.lengths = doubling_lengths(std::max(length, shortest), reach.size());
    }
  };

  if (request.level_law.size() > 0) {
    lengthen(pilot.variances.col(0).maxCoeff() / std::pow(request.error, 2) /
             (4 * shortest * kAmpleAtLevel));
    set_counts(request.level_law);
  } else if (request.n_levels > 0 || scaling.order == 0) {
    optimise(std::max(request.n_levels, 1));
  } else {
    design.top_weight = scaling.to_limit();
    for (int n_levels = 2; pilot.base + n_levels - 1 <= kHighestLevel; ++n_levels) {
      optimise(n_levels);
      if (truncates_little(design, pilot, scaling, request.error)) break;
    }
  }
  if (request.level_law.size() == 0) {
    lengthen(design.counts.col(0).sum() / (kAmpleAtLevel * design.n_levels()));
    optimise(design.n_levels());
  }
  const double total = design.counts.col(0).sum();
  design.counts *= (request.replicates > 0 ? request.replicates : std::ceil(total)) / total;
  return design;
}

PilotEstimate pooled(const PilotEstimate& pilot, const Scaling& scaling, const Design& design,
                     const MatrixXd& level_variances) {
  PilotEstimate result = pilot;
  for (int row = 0; row < design.n_levels(); ++row) {
    // A level that the pilot never reached is foreseen from the one below, as that turned out.
    result = extended(result, scaling, row + 1);
    const double own = std::max(design.counts(row, 0) - 1, 0.0);
    const double borrowed = std::min(result.chains[row], kMostBorrowed);
    const VectorXd measured = level_variances.col(row) / variance_factor(design, row);
    result.variances.col(row) =
        (own * measured + borrowed * result.variances.col(row)) / (own + borrowed);
    result.chains[row] = own + borrowed;
  }
  return result;
}

}  // namespace sdebridge

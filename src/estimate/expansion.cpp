#include "estimate/expansion.h"

#include "numeric/symmetric.h"

namespace sdebridge {
namespace {

using Eigen::Index;

// Adds a multiple of one node's gradients to a column of each matrix. A negative column is skipped.
struct Accumulator {
  MatrixXd& observed;
  MatrixXd& gap;

  void add(const Gradient& gradient, double weight, int node, Index observed_column,
           Index gap_column) const {
    const Index d = observed.rows();
    for (Index i = 0; i < d; ++i) {
      if (observed_column >= 0) observed(i, observed_column) += weight * gradient.observed[i][node];
      gap(i, gap_column) += weight * gradient.left[i][node];
      gap(d + i, gap_column) += weight * gradient.right[i][node];
    }
  }
};

void symmetrise_blocks(MatrixXd& blocks) {
  for (Index first = 0; first < blocks.cols(); first += blocks.rows()) {
    for (Index i = 0; i < blocks.rows(); ++i) {
      for (Index j = 0; j < i; ++j) {
        blocks(i, first + j) = blocks(j, first + i) =
            (blocks(i, first + j) + blocks(j, first + i)) / 2;
      }
    }
  }
}

// In units of the steps, so that the units of the states do not matter.
void clip_blocks(MatrixXd& blocks, const VectorXd& steps) {
  const MatrixXd units = steps * steps.transpose();
  for (Index first = 0; first < blocks.cols(); first += blocks.rows()) {
    auto block = blocks.middleCols(first, blocks.rows());
    block = positive_part(block.cwiseProduct(units)).cwiseQuotient(units);
  }
}

}  // namespace

void stack(const Lanes& states, int n_states, VectorXd& stacked) {
  for (Index at = 0, node = 0; at < stacked.size(); ++node) {
    for (int i = 0; i < n_states; ++i) stacked[at++] = states[i][node];
  }
}

void stack(const Gradient& gradient, int n_states, VectorXd& stacked) {
  for (Index at = 0, node = 0; at < stacked.size(); ++node) {
    const bool is_last = at + n_states == stacked.size();
    for (int i = 0; i < n_states; ++i) {
      stacked[at++] = gradient.observed[i][node] + gradient.right[i][node] +
                      (is_last ? 0 : gradient.left[i][node + 1]);
    }
  }
}

void displace(Path& path, int n_states, const VectorXd& stacked) {
  for (Index at = 0, node = 0; at < stacked.size(); ++node) {
    for (int i = 0; i < n_states; ++i) path.states[i][node] += stacked[at++];
  }
}

Expansion::Expansion(PathDensity& density, const std::vector<Path>& paths, const VectorXd& steps,
                     int n_nodes)
    : steps(steps),
      point(VectorXd::Zero(steps.size() * n_nodes)),
      observed_slope(MatrixXd::Zero(steps.size(), n_nodes)),
      observed_curvature(MatrixXd::Zero(steps.size(), point.size())),
      gap_slope(MatrixXd::Zero(2 * steps.size(), n_nodes)),
      gap_curvature(MatrixXd::Zero(2 * steps.size(), 2 * point.size())) {
  const Index d = steps.size();
  const double share = 1.0 / static_cast<double>(paths.size());
  const Accumulator slopes{observed_slope, gap_slope};
  const Accumulator curvatures{observed_curvature, gap_curvature};
  VectorXd stacked(point.size());
  for (Path path : paths) {
    const Gradient here = density.gradient(path);
    const Lanes states = density.states();
    stack(states, n_states(), stacked);
    point += share * stacked;
    for (int node = 0; node < n_nodes; ++node) slopes.add(here, share, node, node, node);

    // No factor holds two nodes of one parity, so those move together.
    for (Index i = 0; i < d; ++i) {
      for (const int parity : {0, 1}) {
        path.states = states;
        for (int node = parity; node < n_nodes; node += 2) path.states[i][node] += steps[i];
        const Gradient& moved = density.gradient(path);
        for (int node = 0; node < n_nodes; ++node) {
          const bool itself = node % 2 == parity;
          const Index observed_column = itself ? node * d + i : -1;
          const Index gap_column = node * (2 * d) + (itself ? d : 0) + i;
          curvatures.add(here, share / steps[i], node, observed_column, gap_column);
          curvatures.add(moved, -share / steps[i], node, observed_column, gap_column);
        }
      }
    }
  }
  symmetrise_blocks(observed_curvature);
  symmetrise_blocks(gap_curvature);
}

void Expansion::make_concave() {
  clip_blocks(observed_curvature, steps);
  clip_blocks(gap_curvature, steps.replicate(2, 1));
  // A trace of curvature for the states that have none, such as fixed starts.
  constexpr double kFloor = 1e-14;
  for (Index at = 0; at < point.size(); ++at) {
    observed_curvature(at % n_states(), at) += kFloor / std::pow(steps[at % n_states()], 2);
  }
}

VectorXd Expansion::slope() const {
  MatrixXd total = observed_slope + gap_slope.bottomRows(n_states());
  total.leftCols(n_nodes() - 1) += gap_slope.topRightCorner(n_states(), n_nodes() - 1);
  return Eigen::Map<VectorXd>(total.data(), total.size());
}

Band Expansion::curvature() const {
  const Index d = n_states();
  Band band = Band::Zero(2 * d, point.size());
  for (Index node = 0; node < n_nodes(); ++node) {
    for (Index c = 0; c < d; ++c) {
      band.col(node * d + c).head(d - c) += observed_curvature.col(node * d + c).tail(d - c);
    }
    for (Index c = node == 0 ? d : 0; c < 2 * d; ++c) {
      band.col((node - 1) * d + c).head(2 * d - c) +=
          gap_curvature.col(node * 2 * d + c).tail(2 * d - c);
    }
  }
  return band;
}

bool climb_to_mode(PathDensity& density, Path& path, const VectorXd& steps, int n_nodes) {
  constexpr int kMostSteps = 100;
  constexpr double kSmallGain = 0.1;
  constexpr double kShortestStep = 1e-18;
  double height = density.log_density(path);
  if (!std::isfinite(height)) return false;
  for (int step = 0; step < kMostSteps; ++step) {
    Expansion expansion(density, {path}, steps, n_nodes);
    expansion.make_concave();
    const VectorXd slope = expansion.slope();
    VectorXd direction = slope;
    band_solve(band_factor(expansion.curvature()), direction);
    if (!(direction.dot(slope) > kSmallGain)) break;

    const Lanes from = path.states;
    const double before = height;
    for (double length = 1; !(height > before && std::isfinite(height)); length /= 4) {
      path.states = from;
      if (length < kShortestStep) return true;
      displace(path, expansion.n_states(), length * direction);
      height = density.log_density(path);
    }
    if (height - before < 1e-3 * kSmallGain) break;
  }
  return true;
}

}  // namespace sdebridge

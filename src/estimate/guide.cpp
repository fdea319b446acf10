// make_guide(): the expansion's Gaussian, factored into one forward kernel per node.
#include "estimate/expansion.h"
#include "numeric/symmetric.h"

namespace sdebridge {
namespace {

// A Gaussian twist has lighter tails than most likelihoods, so it is used at less than full force.
constexpr double kTwistPower = 0.9;

void write(Lanes& guide, int first_row, int node, const MatrixXd& values) {
  for (Eigen::Index i = 0; i < values.rows(); ++i) {
    for (Eigen::Index j = 0; j < values.cols(); ++j) guide[first_row++][node] = values(i, j);
  }
}

}  // namespace

Lanes make_guide(const Expansion& expansion, const Grid& grid, bool for_filtering) {
  const Eigen::Index d = expansion.n_states();
  const GuideLayout layout(expansion.n_states());
  Lanes guide(layout.rows, grid.n_nodes());
  // What the later data say about the node: a slope and a curvature.
  VectorXd pull = VectorXd::Zero(d);
  MatrixXd stiffness = MatrixXd::Zero(d, d);

  for (int node = grid.n_nodes() - 1; node >= 0; --node) {
    if (for_filtering || grid.ends_series(node)) {
      pull.setZero();
      stiffness.setZero();
    }
    const MatrixXd gap = expansion.gap_curvature.middleCols(node * (2 * d), 2 * d);
    const MatrixXd coupling = gap.topRightCorner(d, d);
    const MatrixXd root = root_of_inverse(gap.bottomRightCorner(d, d) + stiffness +
                                          expansion.observed_curvature.middleCols(node * d, d));
    const MatrixXd covariance = root.lazyProduct(root.transpose());
    const VectorXd force =
        expansion.gap_slope.col(node).tail(d) + expansion.observed_slope.col(node) + pull;
    const VectorXd shift = covariance.lazyProduct(force);
    const MatrixXd slope = -covariance.lazyProduct(coupling.transpose());

    write(guide, layout.centre, node, expansion.point.segment(node * d, d));
    write(guide, layout.previous_centre, node,
          expansion.point.segment(std::max(node - 1, 0) * d, d));
    write(guide, layout.shift, node, shift);
    write(guide, layout.slope, node, slope);
    write(guide, layout.root, node, root);
    write(guide, layout.pull, node, kTwistPower * pull);
    write(guide, layout.stiffness, node, kTwistPower * stiffness);

    pull = expansion.gap_slope.col(node).head(d) - coupling.lazyProduct(shift);
    stiffness = gap.topLeftCorner(d, d) + coupling.lazyProduct(slope);
  }
  return guide;
}

}  // namespace sdebridge

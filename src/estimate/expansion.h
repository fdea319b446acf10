// A quadratic expansion of the path density in the end points: a Gaussian stand-in for the
// smoother.
#ifndef SDEBRIDGE_ESTIMATE_EXPANSION_H_
#define SDEBRIDGE_ESTIMATE_EXPANSION_H_

#include <Eigen/Core>
#include <vector>

#include "filter/path_density.h"
#include "numeric/band_matrix.h"

namespace sdebridge {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// End points are stacked node by node.
void stack(const Lanes& states, int n_states, VectorXd& stacked);
void stack(const Gradient& gradient, int n_states, VectorXd& stacked);
void displace(Path& path, int n_states, const VectorXd& stacked);

// Kept by factor. Curvatures are negative Hessians, side by side, one block per node.
struct Expansion {
  // Averages over the paths. Differences of the exact gradient, by `steps` in each state, give the
  // curvatures. Their error costs efficiency and never correctness.
  Expansion(PathDensity& density, const std::vector<Path>& paths, const VectorXd& steps,
            int n_nodes);

  int n_states() const { return static_cast<int>(steps.size()); }
  int n_nodes() const { return static_cast<int>(gap_slope.cols()); }

  // Drops each factor's negative curvature, so that the whole is a proper Gaussian.
  void make_concave();

  VectorXd slope() const;
  Band curvature() const;

  VectorXd steps;
  VectorXd point;
  MatrixXd observed_slope;
  MatrixXd observed_curvature;
  MatrixXd gap_slope;  // In the node before, then in the node itself.
  MatrixXd gap_curvature;
};

// Moves the path's end points uphill by Newton's method. False if it has no density to begin with.
bool climb_to_mode(PathDensity& density, Path& path, const VectorXd& steps, int n_nodes);

// The table of a guided proposal, from a concave expansion. For filtering, as opposed to smoothing,
// it must not look past the next observation.
Lanes make_guide(const Expansion& expansion, const Grid& grid, bool for_filtering);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_EXPANSION_H_

#include "gaussian/cuts.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/calculus.h"
#include "model/geometry.h"
#include "model/ito.h"
#include "model/linear_flow.h"

namespace sdebridge {
namespace {

using Eigen::ArrayXd;

// A bridge follows a straight line. A drift that changes along it adds at most this variance to the
// log-weight of a piece.
constexpr double kBridgedBend = 0.15;

// A step's log-density is off by about this times the square of its curvature. It was measured in
// hyperbolic space.
constexpr double kCurvatureError = 0.01;
// Past these, finer levels are the cheaper way to follow a path. The approximation is stable over
// any piece, and a search runs it thousands of times.
constexpr double kMostPiecesInGap = 1024;
double most_nodes(const Grid& grid) { return 2048 + 16.0 * grid.n_rows(); }
double most_approximated_nodes(const Grid& grid) { return 256 + 6.0 * grid.n_rows(); }

enum Row { kDriftLength, kBridged, kLinear, kCurvature, kNearEnd, kOwnNoise };

// For the gap before each row, in pieces. One whose path is unknown, since the approximation has
// failed, is cut finer than it was.
ArrayXd gap_lengths(const Grid& grid, const double* lengths, double piece) {
  ArrayXd totals = ArrayXd::Zero(grid.n_rows());
  for (int node = 0; node < grid.n_nodes(); ++node) {
    if (grid.starts_series(node)) continue;
    totals[grid.first_row(node)] += std::isnan(lengths[node]) ? 2 : lengths[node] / piece;
  }
  return totals.min(kMostPiecesInGap);
}

Pieces whole_pieces(const ArrayXd& lengths, double most) {
  const Eigen::ArrayXi pieces =
      (std::min(1.0, most / lengths.sum()) * lengths).ceil().max(1).cast<int>();
  return {{pieces.data(), pieces.data() + pieces.size()}, lengths.max(1).sum()};
}

// No step could resolve the singularity at a floor, so rates are judged where the noise of a
// typical gap leads from there. Counts the states that are about as near a floor which holds them.
Exprs off_floors(const Equations& equations, Exprs x, Expr typical_gap, Expr& near_end) {
  constexpr double kInReach = 2.5;
  const Traits& traits = equations.traits();
  const ExprMatrix noise = equations.dynamics(x, equations.time()).noise;
  for (std::size_t i = 0; i < x.size(); ++i) {
    if (!traits.states[i].square_root && !traits.states[i].is_clamped()) continue;
    const Expr spread = sqrt(typical_gap * dot(noise[i], noise[i]));
    Exprs on_floor = x;
    on_floor[i] = traits.floors[i];
    const Expr holds = less(equations.dynamics(on_floor, equations.time()).drift[i], 0);
    near_end += traits.states[i].is_clamped() ? 1 : holds * less(x[i], kInReach * spread);
    x[i] = max(x[i], traits.floors[i] + spread);
  }
  return x;
}

}  // namespace

bool will_serve(const std::vector<int>& pieces, const std::vector<int>& wanted) {
  return std::equal(pieces.begin(), pieces.end(), wanted.begin(),
                    [](int has, int wants) { return 2 * wants <= 3 * has; });
}

Function compile_cuts(Equations& equations) {
  const Exprs at_row = equations.states();
  const Exprs at_end = equations.lanes(equations.n_states());
  const Exprs typical_gap = equations.lanes(1);
  Expr near_end = 0;
  const Exprs left = off_floors(equations, equations.jump(at_row).state, typical_gap[0], near_end);
  const Exprs right = off_floors(equations, at_end, typical_gap[0], near_end);
  const Expr gap = equations.gap();
  // Just inside the gap, since a drift may jump at its ends.
  constexpr double kInside = 1e-3;
  const Expr early = equations.time() + kInside * gap;
  const Expr late = equations.time() + (1 - kInside) * gap;
  const auto length = [&](Resolving resolving) {
    return (0.5 * gap) *
           (equations.rate(left, early, resolving) + equations.rate(right, late, resolving));
  };

  const Dynamics before = equations.moving_dynamics(left, early);
  const Dynamics after = equations.moving_dynamics(right, late);
  const Exprs change =
      solve_lower(after.root, after.drift) - solve_lower(before.root, before.drift);
  const Expr bend = dot(change, change) * gap / 12;
  Exprs rows{length(Resolving::kDrift),
             max(length(Resolving::kNoise) / kBridgedPiece, pow(bend / kBridgedBend, 1.0 / 3)),
             flow_size(after.jacobian, gap) / long_flow(equations.traits().n_moving())};
  const Traits& traits = equations.traits();
  const bool is_curved = !traits.noise_commutes && !traits.lacks_noise && traits.allows_trapezoid();
  rows.push_back(is_curved ? gap * Geometry(equations).curvature(equations.moving(right)) : 0);
  rows.push_back(near_end);
  // The drift can carry noise to a state, which an exact transition knows of.
  Dynamics spread = after;
  if (traits.linear_dynamics && !has_full_rank(after).is(1.0) && !is_diagonal(after.jacobian)) {
    const Expr time = gap / max(flow_size(after.jacobian, gap) / kShortFlow, 1);
    const ExprMatrix covariance =
        short_flow({after.jacobian, after.drift, after.noise * transpose(after.noise)}, time)
            .covariance;
    spread.root = cholesky(covariance);
    for (int i = 0; i < traits.n_moving(); ++i) spread.noise[i] = {sqrt(covariance[i][i])};
  }
  for (int i = 0; i < traits.n_moving(); ++i) rows.push_back(own_noise(after, i));
  rows.push_back(has_full_rank(spread));
  return equations.function({at_row, at_end}, {rows}, typical_gap);
}

Cuts measure_cuts(const Function& function, const Grid& grid, const Parameters& parameters,
                  const Lanes& means, const Traits& traits, const Kernels& kernels) {
  const int n_states = traits.n_states();
  const int n_moving = traits.n_moving();
  Lanes previous(n_states, grid.n_nodes());
  for (int i = 0; i < n_states; ++i) std::copy_n(means[i], grid.n_nodes() - 1, previous[i] + 1);
  Lanes rows(kOwnNoise + n_moving + 1, grid.n_nodes());
  Evaluator evaluator(function, grid.gaps(), kernels);
  evaluator.set_parameters(parameters);
  const double typical_gap = grid.typical_gap();
  evaluator(Span::across(0, grid.n_nodes()), {previous.from(), means.from()}, {rows.from()},
            {&typical_gap, 1});

  const auto cut = [&](Row row, double piece, double most) {
    return whole_pieces(gap_lengths(grid, rows[row], piece), most);
  };
  const ArrayXd lengths = gap_lengths(grid, rows[kBridged], 1);
  Cuts cuts{cut(kDriftLength, kApproximatedPiece, most_approximated_nodes(grid)),
            cut(kDriftLength, kForwardPiece, most_nodes(grid)),
            whole_pieces(lengths, most_nodes(grid)), cut(kLinear, 1, most_nodes(grid))};
  const ArrayXd counts =
      Eigen::Map<const Eigen::ArrayXi>(cuts.bridged.counts.data(), grid.n_rows()).cast<double>();
  cuts.curvature_error =
      kCurvatureError * (gap_lengths(grid, rows[kCurvature], 1).square() / counts).sum();
  const ArrayXd pieces = lengths / counts;
  // A piece's error grows as the cube of its length.
  const ArrayXd errors = lengths * pieces.square();
  cuts.bridged_length = kBridgedPiece * (errors * pieces).sum() / errors.sum();
  for (int node = grid.n_nodes() - 1; node >= 0; --node) {
    if (grid.starts_series(node)) continue;
    if (rows[kOwnNoise + n_moving][node] == 0) cuts.has_density = false;
    if (rows[kNearEnd][node] > 0) cuts.may_die_out = true;
    for (int i = n_moving - 1; i >= 0; --i) {
      if (rows[kOwnNoise + i][node] > kNoNoise) continue;
      cuts.singular_row = grid.first_row(node);
      cuts.singular_state = traits.n_effects + i;
    }
  }
  return cuts;
}

std::vector<int> resolve_inner_noise(const std::vector<int>& pieces, const Grid& grid,
                                     const Table& inner_information) {
  constexpr double kLittle = 0.02;  // In one gap. It falls as the square of the pieces.
  const ArrayXd information = gap_lengths(grid, inner_information.values.data(), kLittle);
  const auto counts = [](const std::vector<int>& each) {
    return ArrayXd(Eigen::Map<const Eigen::ArrayXi>(each.data(), each.size()).cast<double>());
  };
  return whole_pieces((counts(grid.pieces()) * information.max(0).sqrt()).max(counts(pieces)),
                      most_nodes(grid))
      .counts;
}

}  // namespace sdebridge

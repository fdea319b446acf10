#include "gaussian/cuts.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/ito.h"
#include "model/linear_flow.h"

namespace sdebridge {
namespace {

// A bridge follows a straight line. A drift that changes along it adds at most this variance to the
// log-weight of a piece.
constexpr double kBridgedBend = 0.15;

// Past these, finer levels are the cheaper way to follow a path. The approximation is stable over
// any piece, and a search runs it thousands of times.
constexpr double kMostPieces = 1024;
double most_nodes(const Grid& grid) { return 2048 + 16.0 * grid.n_rows(); }
double most_approximated_nodes(const Grid& grid) { return 256 + 6.0 * grid.n_rows(); }

enum Row { kDriftLength, kBridged, kLinear, kOwnNoise };

// A gap whose path is unknown, since the approximation has failed, is cut finer than it was.
std::vector<int> whole_pieces(const Grid& grid, const double* lengths, double piece, double most) {
  std::vector<double> wanted(grid.n_rows());
  for (int node = 0; node < grid.n_nodes(); ++node) {
    if (grid.starts_series(node)) continue;
    wanted[grid.first_row(node)] += std::isnan(lengths[node]) ? 2 : lengths[node] / piece;
  }
  for (double& pieces : wanted) pieces = std::min(pieces, kMostPieces);
  const double total = std::accumulate(wanted.begin(), wanted.end(), 0.0);
  const double share = std::min(1.0, most / total);
  std::vector<int> pieces;
  pieces.reserve(wanted.size());
  for (const double count : wanted) {
    pieces.push_back(static_cast<int>(std::max(std::ceil(share * count), 1.0)));
  }
  return pieces;
}

}  // namespace

Function compile_cuts(Equations& equations) {
  const Exprs at_row = equations.lanes(equations.n_states());
  const Exprs left = equations.jump(at_row).state;
  const Exprs right = equations.lanes(equations.n_states());
  const Expr gap = equations.gap();
  // Just inside the gap, since a drift may jump at its ends.
  constexpr double kInside = 1e-3;
  const Expr early = equations.time() + kInside * gap;
  const Expr late = equations.time() + (1 - kInside) * gap;
  const auto length = [&](Resolving resolving) {
    return (0.5 * gap) *
           (equations.rate(left, early, resolving) + equations.rate(right, late, resolving));
  };

  const Dynamics before = equations.dynamics(left, early);
  const Dynamics after = equations.dynamics(right, late);
  const Exprs change =
      solve_lower(after.root, after.drift) - solve_lower(before.root, before.drift);
  const Expr bend = dot(change, change) * gap / 12;
  Exprs rows{length(Resolving::kDrift),
             max(length(Resolving::kNoise) / kBridgedPiece, pow(bend / kBridgedBend, 1.0 / 3)),
             flow_size(after.jacobian, gap) / kLongFlow};
  // The drift can carry noise to a state, which an exact transition knows of.
  Dynamics spread = after;
  if (equations.traits().linear_dynamics && !has_full_rank(after).is(1.0) &&
      !is_diagonal(after.jacobian)) {
    const Expr time = gap / max(flow_size(after.jacobian, gap) / kShortFlow, 1);
    const ExprMatrix covariance =
        short_flow({after.jacobian, after.drift, after.noise * transpose(after.noise)}, time)
            .covariance;
    spread.root = cholesky(covariance);
    for (int i = 0; i < equations.n_states(); ++i) spread.noise[i] = {sqrt(covariance[i][i])};
  }
  for (int i = 0; i < equations.n_states(); ++i) rows.push_back(own_noise(after, i));
  rows.push_back(has_full_rank(spread));
  return equations.function({at_row, right}, {rows});
}

Cuts measure_cuts(const Function& function, const Grid& grid, const Parameters& parameters,
                  const Lanes& means, int n_states, const Kernels& kernels) {
  Lanes previous(n_states, grid.n_nodes());
  for (int i = 0; i < n_states; ++i) std::copy_n(means[i], grid.n_nodes() - 1, previous[i] + 1);
  Lanes rows(kOwnNoise + n_states + 1, grid.n_nodes());
  Evaluator evaluator(function, grid.gaps(), kernels);
  evaluator.set_parameters(parameters);
  evaluator(Span::across(0, grid.n_nodes()), {previous.from(), means.from()}, {rows.from()});

  Cuts cuts{
      whole_pieces(grid, rows[kDriftLength], kApproximatedPiece, most_approximated_nodes(grid)),
      whole_pieces(grid, rows[kDriftLength], kForwardPiece, most_nodes(grid)),
      whole_pieces(grid, rows[kBridged], 1, most_nodes(grid)),
      whole_pieces(grid, rows[kLinear], 1, most_nodes(grid))};
  std::vector<double> lengths(grid.n_rows());
  for (int node = 0; node < grid.n_nodes(); ++node) {
    if (!grid.starts_series(node)) lengths[grid.first_row(node)] += rows[kBridged][node];
  }
  double squares = 0;
  for (int row = 0; row < grid.n_rows(); ++row)
    squares += lengths[row] * lengths[row] / cuts.bridged[row];
  cuts.bridged_length =
      kBridgedPiece *
      std::sqrt(squares / std::accumulate(cuts.bridged.begin(), cuts.bridged.end(), 0.0));
  for (int node = grid.n_nodes() - 1; node >= 0; --node) {
    if (!grid.starts_series(node) && rows[kOwnNoise + n_states][node] == 0)
      cuts.has_density = false;
    for (int i = n_states - 1; i >= 0 && !grid.starts_series(node); --i) {
      if (rows[kOwnNoise + i][node] > kNoNoise) continue;
      cuts.singular_row = grid.first_row(node);
      cuts.singular_state = i;
    }
  }
  return cuts;
}

}  // namespace sdebridge

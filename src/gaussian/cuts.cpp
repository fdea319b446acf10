#include "gaussian/cuts.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/linear_flow.h"

namespace sdebridge {
namespace {

// A bridge follows a straight line. A drift that changes along it adds at most this variance to the
// log-weight of a piece.
constexpr double kBridgedBend = 0.15;
// A share of a state's noise below this is rounding.
constexpr double kNoNoise = 1e-7;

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
  const Exprs left = equations.lanes(equations.n_states());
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
  for (std::size_t i = 0; i < right.size(); ++i) {
    const Expr spread = sqrt(dot(after.noise[i], after.noise[i]));
    const Expr own = after.root[i][i];
    rows.push_back(select(apply(Op::kIsPresent, spread),
                          select(apply(Op::kIsPresent, own / spread), abs(own) / spread, 0), 1));
  }
  return equations.function({left, right}, {rows});
}

Cuts measure_cuts(const Function& function, const Grid& grid, const Parameters& parameters,
                  const Lanes& means, int n_states, const Kernels& kernels) {
  Lanes previous(n_states, grid.n_nodes());
  for (int i = 0; i < n_states; ++i) std::copy_n(means[i], grid.n_nodes() - 1, previous[i] + 1);
  Lanes rows(kOwnNoise + n_states, grid.n_nodes());
  Evaluator evaluator(function, grid.gaps(), kernels);
  evaluator.set_parameters(parameters);
  evaluator(Span::across(0, grid.n_nodes()), {previous.from(), means.from()}, {rows.from()});

  Cuts cuts{
      whole_pieces(grid, rows[kDriftLength], kApproximatedPiece, most_approximated_nodes(grid)),
      whole_pieces(grid, rows[kDriftLength], kForwardPiece, most_nodes(grid)),
      whole_pieces(grid, rows[kBridged], 1, most_nodes(grid)),
      whole_pieces(grid, rows[kLinear], 1, most_nodes(grid))};
  for (int node = grid.n_nodes() - 1; node >= 0; --node) {
    for (int i = n_states - 1; i >= 0 && !grid.starts_series(node); --i) {
      if (rows[kOwnNoise + i][node] > kNoNoise) continue;
      cuts.singular_row = grid.first_row(node);
      cuts.singular_state = i;
    }
  }
  return cuts;
}

}  // namespace sdebridge

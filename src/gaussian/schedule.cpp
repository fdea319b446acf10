#include "gaussian/schedule.h"

#include <algorithm>

namespace sdebridge {

Schedule::Schedule(const Grid& grid) {
  const int n = grid.n_nodes();
  for (int node = 0; node < n; ++node) {
    nodes.push_back(node);
    node_before.push_back(std::max(node - 1, 0));
    series_of_node.push_back(grid.series(node));
    if (grid.starts_series(node)) series.push_back(grid.series(node));
    (grid.starts_series(node) ? first_node : gaps).push_back(node);
    int latest = node;
    for (int row = grid.first_row(node); row < grid.end_row(node); ++row) {
      rows.push_back(row);
      node_of_row.push_back(node);
      series_of_row.push_back(grid.series(node));
      before_row.push_back(latest);
      after_row.push_back(latest = n + row);
    }
    after_node.push_back(latest);
    after_node_before.push_back(after_node[node_before[node]]);
  }

  in_turn_.reserve(nodes.size() + rows.size());  // The batches point into it.
  const auto add_batch = [&](const Indices& sites) {
    in_turn_.insert(in_turn_.end(), sites.begin(), sites.end());
    return Batch{in_turn_.data() + in_turn_.size() - sites.size(), static_cast<int>(sites.size())};
  };
  Indices due = first_node;
  Indices found;
  while (!due.empty()) {
    Turn turn{add_batch(due), static_cast<int>(row_batches.size()), 0};
    for (int rank = 0;; ++rank) {
      found.clear();
      for (const int node : due) {
        const int row = grid.first_row(node) + rank;
        if (row < grid.end_row(node)) found.push_back(row);
      }
      if (found.empty()) break;
      row_batches.push_back(add_batch(found));
    }
    turn.end_batch = static_cast<int>(row_batches.size());
    turns.push_back(turn);
    found.clear();
    for (const int node : due) {
      if (!grid.ends_series(node)) found.push_back(node + 1);
    }
    std::swap(due, found);
  }
}

}  // namespace sdebridge

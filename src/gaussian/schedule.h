// The order in which the recursions visit a grid. Series take their turns side by side, a lane
// each.
#ifndef SDEBRIDGE_GAUSSIAN_SCHEDULE_H_
#define SDEBRIDGE_GAUSSIAN_SCHEDULE_H_

#include "gaussian/tape.h"

namespace sdebridge {

struct Schedule {
  explicit Schedule(const Grid& grid);
  Schedule(const Schedule&) = delete;

  // Turn t has node t of each series that is long enough, and then their first rows, their second
  // rows, and so on.
  struct Turn {
    Batch nodes;
    int first_batch;  // Of `row_batches`.
    int end_batch;
  };
  std::vector<Turn> turns;
  std::vector<Batch> row_batches;

  // All the sites of each kind.
  Indices series;
  Indices nodes;
  Indices gaps;
  Indices rows;

  // Places in tables by node, or by series.
  Indices first_node;
  Indices node_before;
  Indices node_of_row;
  Indices series_of_node;
  Indices series_of_row;
  // A filter has a place for each node's predicted law, and then for the law after each row.
  Indices before_row;
  Indices after_row;
  Indices after_node;
  Indices after_node_before;

 private:
  Indices in_turn_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_SCHEDULE_H_

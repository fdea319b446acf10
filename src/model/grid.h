// The times at which the filters hold particles, and the data attached to them.
#ifndef SDEBRIDGE_MODEL_GRID_H_
#define SDEBRIDGE_MODEL_GRID_H_

#include <vector>

#include "model/evaluator.h"

namespace sdebridge {

// Rows are sorted by series and time.
struct Data {
  std::vector<int> series;  // From 0.
  std::vector<double> time;
  std::vector<std::vector<double>> columns;  // Covariates, then responses; NaN if missing.
  std::vector<double> t0;                    // Per series.
  std::vector<int> event_columns;            // Each is 1 on the rows that its event follows.
  // Per row, or empty: the times within the gap before it at which the dynamics jump, in order.
  std::vector<std::vector<double>> breaks = {};
  int midpoint_column = -1;  // If there is one, a gap has the time of its middle there.

  int n_rows() const { return static_cast<int>(time.size()); }
};

// A node is a series' start, a time with rows, or a cut. Gap k is the one that ends at node k.
class Grid {
 public:
  // The gap that ends at a row is cut at its breaks, and into parts of at most 1 / pieces[row].
  Grid(const Data& data, std::vector<int> pieces);

  int n_nodes() const { return static_cast<int>(nodes_.size()); }
  int n_rows() const { return static_cast<int>(node_of_row_.size()); }
  int n_series() const { return static_cast<int>(first_nodes_.size()); }
  const std::vector<int>& pieces() const { return pieces_; }

  bool starts_series(int node) const { return nodes_[node].starts_series; }
  bool ends_series(int node) const { return node + 1 == n_nodes() || starts_series(node + 1); }
  int series(int node) const { return nodes_[node].series; }
  double time(int node) const { return nodes_[node].time; }
  double gap(int node) const { return starts_series(node) ? 0 : time(node) - time(node - 1); }
  int first_node(int series) const { return first_nodes_[series]; }
  int end_node(int series) const {
    return series + 1 < n_series() ? first_node(series + 1) : n_nodes();
  }
  int node_of_row(int row) const { return node_of_row_[row]; }
  // A node without rows has an empty range, at the next row.
  int first_row(int node) const { return nodes_[node].first_row; }
  int end_row(int node) const { return nodes_[node].end_row; }
  double value(int row, int column) const { return rows_[2 + column][row]; }
  double typical_gap() const { return typical_gap_; }

  // Each has the columns of Equations::columns(). A gap's time is that of its start. The gap of a
  // node that starts a series is a placeholder, whose results are ignored.
  Sites gaps() const { return sites(gaps_, n_nodes()); }
  Sites rows() const { return sites(rows_, n_rows()); }
  Sites starts() const { return sites(starts_, n_series()); }

 private:
  struct NodeInfo {
    double time;
    int series;
    int first_row;
    int end_row;
    bool starts_series;
  };

  void place_nodes(const Data& data);
  Sites sites(const Lanes& table, int size) const;

  std::vector<int> pieces_;
  std::vector<NodeInfo> nodes_;
  std::vector<int> first_nodes_;
  std::vector<int> node_of_row_;
  double typical_gap_;
  int n_columns_;
  Lanes gaps_;
  Lanes rows_;
  Lanes starts_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_GRID_H_

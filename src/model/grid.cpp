#include "model/grid.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/failure.h"

namespace sdebridge {
namespace {

constexpr double kMostPieces = 4e6;
// Rows closer than this share of the typical gap are at one time.
constexpr double kTie = 1e-8;

void validate(const Data& data, const std::vector<int>& pieces) {
  const std::size_t rows = data.time.size();
  require(rows > 0 && data.series.size() == rows && pieces.size() == rows, "rows do not match");
  for (const auto& column : data.columns) require(column.size() == rows, "columns do not match");
  for (const int column : data.event_columns) {
    require(column >= 0 && column < static_cast<int>(data.columns.size()),
            "an event has no column");
  }
  require(data.breaks.empty() || data.breaks.size() == rows, "breaks do not match");
  require(data.midpoint_column < static_cast<int>(data.columns.size()), "a column is unknown");
  int series = -1;
  for (std::size_t row = 0; row < rows; ++row) {
    const bool starts = row == 0 || data.series[row] != series;
    if (starts) ++series;
    require(data.series[row] == series && series < static_cast<int>(data.t0.size()),
            "series are out of order");
    const double gap = data.time[row] - (starts ? data.t0[series] : data.time[row - 1]);
    require(gap >= 0 && std::isfinite(gap) && pieces[row] > 0, "times are out of order");
  }
  if (std::accumulate(pieces.begin(), pieces.end(), 0.0) > kMostPieces) {
    throw Failure("limit", "The gaps would have to be cut into over four million pieces.");
  }
}

// The upper quartile, which neither near ties nor one long break can move far.
double find_typical_gap(const Data& data) {
  std::vector<double> gaps;
  for (int row = 0; row < data.n_rows(); ++row) {
    const bool starts = row == 0 || data.series[row] != data.series[row - 1];
    const double gap = data.time[row] - (starts ? data.t0[data.series[row]] : data.time[row - 1]);
    if (gap > 0) gaps.push_back(gap);
  }
  if (gaps.empty()) return 1;
  const auto quartile = gaps.begin() + static_cast<std::ptrdiff_t>(gaps.size() * 3 / 4);
  std::nth_element(gaps.begin(), quartile, gaps.end());
  return *quartile;
}

bool has_event(const Data& data, int row) {
  return std::any_of(data.event_columns.begin(), data.event_columns.end(),
                     [&](int column) { return data.columns[column][row] != 0; });
}

void fill_site(Lanes& table, int site, double time, double gap, const Data& data, int row) {
  table[0][site] = time;
  table[1][site] = gap;
  int index = 2;
  for (const auto& column : data.columns) table[index++][site] = column[row];
}

}  // namespace

Grid::Grid(const Data& data, std::vector<int> pieces)
    : pieces_(std::move(pieces)), n_columns_(2 + static_cast<int>(data.columns.size())) {
  validate(data, pieces_);
  typical_gap_ = find_typical_gap(data);
  place_nodes(data);

  gaps_ = Lanes(n_columns_, n_nodes());
  rows_ = Lanes(n_columns_, n_rows());
  starts_ = Lanes(n_columns_, n_series());
  for (int row = 0; row < n_rows(); ++row) fill_site(rows_, row, data.time[row], 0, data, row);
  int held_row = 0;  // The row whose covariates are in force.
  for (int node = 0; node < n_nodes(); ++node) {
    if (starts_series(node)) {
      held_row = first_row(node);
      fill_site(starts_, series(node), time(node), 0, data, held_row);
      fill_site(gaps_, node, time(node), typical_gap_, data, held_row);
    } else {
      fill_site(gaps_, node, time(node - 1), gap(node), data, held_row);
    }
    if (data.midpoint_column >= 0) {
      gaps_[2 + data.midpoint_column][node] = time(node) - gap(node) / 2;
    }
    const bool follows_rows = !starts_series(node) && end_row(node - 1) > first_row(node - 1);
    for (const int column : data.event_columns) {
      if (!follows_rows) gaps_[2 + column][node] = 0;
    }
    for (int row = first_row(node); row < end_row(node); ++row) {
      if (row == first_row(node) || has_event(data, row) || !has_event(data, held_row))
        held_row = row;
    }
  }
}

void Grid::place_nodes(const Data& data) {
  for (int row = 0; row < data.n_rows(); ++row) {
    const int series = data.series[row];
    if (series == n_series()) {
      first_nodes_.push_back(n_nodes());
      nodes_.push_back({data.t0[series], series, row, row, true});
    }
    const double gap = data.time[row] - nodes_.back().time;
    const auto reach = [&](double to) {
      const double from = nodes_.back().time;
      require(from < to && to <= data.time[row], "breaks are out of order");
      const int pieces = static_cast<int>(std::ceil((to - from) / gap * pieces_[row]));
      for (int piece = 1; piece < pieces; ++piece) {
        nodes_.push_back({from + (to - from) * piece / pieces, series, row, row, false});
      }
      nodes_.push_back({to, series, row, row, false});
    };
    if (gap > kTie * typical_gap_) {
      if (!data.breaks.empty()) {
        std::for_each(data.breaks[row].begin(), data.breaks[row].end(), reach);
      }
      reach(data.time[row]);
    }
    nodes_.back().end_row = row + 1;
    node_of_row_.push_back(n_nodes() - 1);
  }
}

Sites Grid::sites(const Lanes& table, int size) const {
  Sites result{size, {}};
  for (int column = 0; column < n_columns_; ++column) result.columns.push_back(table[column]);
  return result;
}

}  // namespace sdebridge

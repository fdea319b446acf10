#include "gaussian/guide.h"

#include <algorithm>
#include <cmath>

namespace sdebridge {
namespace {

using Eigen::Index;

bool is_finite(const Lanes& table, int rows, int lanes) {
  for (int row = 0; row < rows; ++row) {
    if (!Eigen::Map<const VectorXd>(table[row], lanes).allFinite()) return false;
  }
  return true;
}

double mean_of(const Guide& guide, int node, int i, ConstRows before, ConstRows innovations) {
  double mean = guide.intercept(node, i);
  for (int j = 0; j < guide.layout.n_states; ++j) mean += guide.slope(node, i, j) * *before[j];
  for (int j = 0; j < i; ++j) mean += guide.root(node, i, j) * *innovations[j];
  return mean;
}

// Stein's identity needs the divergence of the very field that is used.
VectorXd divergence_of(const Guide& guide, int n_nodes) {
  VectorXd divergence = VectorXd::Zero(guide.velocity.rows());
  for (int node = 0; node < n_nodes; ++node) {
    for (int i = 0; i < guide.layout.width; ++i) {
      const int row = guide.layout.root + i * (guide.layout.width + 1);
      const double pivot = guide.table[row][node];
      if (pivot > 0) divergence += guide.velocity_of(node, row) / pivot;
    }
  }
  return divergence;
}

}  // namespace

void Guide::standardise(int node, int count, ConstRows before, ConstRows drawn,
                        Rows innovations) const {
  for (int i = 0; i < count; ++i) {
    const double pivot = root(node, i, i);
    const double residual = *drawn[i] - mean_of(*this, node, i, before, innovations);
    *innovations[i] = pivot > 0 ? residual / pivot : 0;
  }
}

void Guide::draw(int node, int count, ConstRows before, ConstRows innovations, Rows drawn) const {
  for (int i = 0; i < count; ++i) {
    *drawn[i] = mean_of(*this, node, i, before, innovations) + root(node, i, i) * *innovations[i];
  }
}

MatrixXd Guide::information() const {
  MatrixXd sum = MatrixXd::Zero(velocity.rows(), velocity.rows());
  for (int node = 0; node < velocity.cols() / layout.centre; ++node) {
    for (int i = 0; i < layout.width; ++i) {
      if (root(node, i, i) == 0) continue;
      VectorXd move = velocity_of(node, layout.intercept + i);
      for (int j = 0; j < layout.n_states && node > 0; ++j) {
        move += table[layout.centre + j][node - 1] *
                velocity_of(node, layout.slope + i * layout.n_states + j);
      }
      move /= root(node, i, i);
      sum += move.lazyProduct(move.transpose());
    }
  }
  return sum;
}

std::shared_ptr<const Guide> make_guide(Approximation& approximation, const VectorXd& parameters,
                                        Horizon horizon, const VectorXd& errors) {
  // In conditional standard errors. The error of a difference costs variance, and never bias.
  constexpr double kStep = 1e-3;
  const int nodes = approximation.grid().n_nodes();
  const GuideLayout& layout = approximation.layout();
  const Index p = errors.size();
  const VectorXd steps = kStep * errors;
  MatrixXd points = parameters.replicate(1, 2 * p + 1);
  for (Index j = 0; j < p; ++j) {
    points(j, 2 * j) += steps[j];
    points(j, 2 * j + 1) -= steps[j];
  }

  Guide guide{
      layout, Lanes(layout.rows, nodes), MatrixXd::Zero(p, Index{nodes} * layout.centre), {}};
  approximation.guides(points, horizon, [&](int series, int point, const Lanes& table) {
    const int first = approximation.grid().first_node(series);
    const int end = approximation.grid().end_node(series);
    if (point == 2 * p) {
      for (int row = 0; row < layout.rows; ++row) {
        std::copy(table[row] + first, table[row] + end, guide.table[row] + first);
      }
      return;
    }
    const double weight = (point % 2 == 0 ? 0.5 : -0.5) / steps[point / 2];
    for (Index node = first, column = node * layout.centre; node < end; ++node) {
      for (int row = 0; row < layout.centre; ++row) {
        guide.velocity(point / 2, column++) += weight * table[row][node];
      }
    }
  });
  if (!is_finite(guide.table, layout.rows, nodes)) return nullptr;
  if (!guide.velocity.allFinite()) guide.velocity.resize(0, 0);
  if (guide.moves()) guide.divergence = divergence_of(guide, nodes);
  return std::make_shared<Guide>(std::move(guide));
}

}  // namespace sdebridge

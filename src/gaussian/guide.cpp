#include "gaussian/guide.h"

#include <algorithm>
#include <cmath>

namespace sdebridge {
namespace {

using Eigen::Index;

Eigen::Map<const VectorXd> as_vector(const Table& table) {
  return {table.values.data(), static_cast<Index>(table.values.size())};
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

std::shared_ptr<Guide> read_guide(Approximation& approximation, Drawn drawn) {
  const int nodes = approximation.grid().n_nodes();
  const GuideLayout layout(approximation.traits(), drawn);
  Guide guide{layout, Lanes(layout.rows, nodes), approximation.draw_rows(drawn), {}, {}};
  const Table twists = approximation.twist_rows();
  if (!as_vector(guide.draw_rows).allFinite() || !as_vector(twists).allFinite()) return nullptr;
  for (int node = 0; node < nodes; ++node) {
    for (int row = 0; row < layout.rows; ++row) {
      guide.table[row][node] = row < layout.centre ? guide.draw_rows.at(node)[row]
                                                   : twists.at(node)[row - layout.centre];
    }
  }
  return std::make_shared<Guide>(std::move(guide));
}

std::shared_ptr<const Guide> make_guide(Approximation& approximation, Linearisation about,
                                        const VectorXd& parameters, Drawn drawn, Horizon horizon,
                                        const VectorXd& errors) {
  // In conditional standard errors. The error of a difference costs variance, and never bias.
  constexpr double kStep = 1e-4;
  if (!approximation.run_pair(parameters, about, horizon)) return nullptr;
  const std::shared_ptr<Guide> made = read_guide(approximation, drawn);
  if (made == nullptr) return nullptr;
  Guide& guide = *made;
  const int nodes = approximation.grid().n_nodes();
  guide.velocity.resize(errors.size(), Index{nodes} * guide.layout.centre);
  for (Index j = 0; j < errors.size(); ++j) {
    const double step = kStep * errors[j];
    approximation.run_pair(parameters + step * VectorXd::Unit(errors.size(), j), about, horizon);
    guide.velocity.row(j) =
        (as_vector(approximation.draw_rows(drawn)) - as_vector(guide.draw_rows)) / step;
  }
  if (!guide.velocity.allFinite()) guide.velocity.resize(0, 0);
  if (guide.moves()) guide.divergence = divergence_of(guide, nodes);
  return made;
}

}  // namespace sdebridge

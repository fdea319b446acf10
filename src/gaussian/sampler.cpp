#include "gaussian/sampler.h"

#include <Eigen/Cholesky>
#include <utility>

#include "gaussian/guide.h"
#include "model/failure.h"

namespace sdebridge {
namespace {

void draw_normals(Lanes& normals, int rows, int count, Context& context) {
  context.stream().fill(Distribution::kNormal, normals[0], rows * padded(count));
  context.count(count);
}

}  // namespace

void draw_smoothed(Approximation& approximation, const VectorXd& parameters, int count,
                   Context& context, const DrawTaker& take) {
  const auto guide =
      make_guide(approximation, approximation.linearise(parameters), parameters, Drawn::kStates);
  if (guide == nullptr) throw Failure("diverged");
  const int d = approximation.traits().n_states();
  Lanes normals(d, count);
  Lanes before(d, count);
  Lanes states(d, count);
  for (int node = 0; node < approximation.grid().n_nodes(); ++node) {
    draw_normals(normals, d, count, context);
    for (int i = 0; i < count; ++i) {
      guide->draw(node, d, before.from(0, i), normals.from(0, i), states.from(0, i));
    }
    take(node, states);
    std::swap(before, states);
  }
}

void draw_filtered(Approximation& approximation, const VectorXd& parameters, int count,
                   Context& context, const DrawTaker& take) {
  const int d = approximation.traits().n_states();
  Lanes normals(d, count);
  Lanes states(d, count);
  if (!std::isfinite(approximation.filter(parameters))) throw Failure("diverged");
  const Table& laws = approximation.filtered_laws();
  MatrixXd covariance(d, d);
  for (int node = 0; node < approximation.grid().n_nodes(); ++node) {
    const double* law = laws.at(node);
    for (int i = 0, row = d; i < d; ++i) {
      for (int j = 0; j <= i; ++j) covariance(i, j) = covariance(j, i) = law[row++];
    }
    const Eigen::LDLT<MatrixXd> factors(covariance);
    const MatrixXd root =
        factors.transpositionsP().transpose() *
        (MatrixXd(factors.matrixL()) * factors.vectorD().cwiseMax(0).cwiseSqrt().asDiagonal());
    draw_normals(normals, d, count, context);
    for (int i = 0; i < d; ++i) {
      for (int lane = 0; lane < count; ++lane) {
        states[i][lane] = law[i];
        for (int j = 0; j < d; ++j) states[i][lane] += root(i, j) * normals[j][lane];
      }
    }
    take(node, states);
  }
}

}  // namespace sdebridge

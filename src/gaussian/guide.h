// The Gaussian approximation as a map from standard innovations to paths.
//
// It serves as the filters' proposal, and gives the control variates. With the innovations held,
// the path moves as the parameters do. The gradient along that move has the score for its mean, by
// a change of variables, and no variance at all if the approximation is exact.
#ifndef SDEBRIDGE_GAUSSIAN_GUIDE_H_
#define SDEBRIDGE_GAUSSIAN_GUIDE_H_

#include <memory>

#include "gaussian/approximation.h"

namespace sdebridge {

struct Guide {
  double intercept(int node, int i) const { return table[layout.intercept + i][node]; }
  double slope(int node, int i, int j) const {
    return table[layout.slope + i * layout.n_states + j][node];
  }
  double root(int node, int i, int j) const {
    return table[layout.root + i * layout.width + j][node];
  }
  bool moves() const { return velocity.size() > 0; }
  // The derivatives of one entry of the table in each parameter.
  auto velocity_of(int node, int row) const {
    return velocity.col(Eigen::Index{node} * layout.centre + row);
  }

  // The innovations that lead from the states `before` to the first `count` numbers `drawn`. Each
  // argument is read in its first lane. A fixed start has none, and gets zero.
  void standardise(int node, int count, ConstRows before, ConstRows drawn, Rows innovations) const;
  // The inverse.
  void draw(int node, int count, ConstRows before, ConstRows innovations, Rows drawn) const;

  // Fisher's information in the guide's own means: how soon a move of the parameters outdates it.
  MatrixXd information() const;

  GuideLayout layout;
  Lanes table;
  Table draw_rows;      // The first rows of that again, by node.
  MatrixXd velocity;    // Empty unless it moves.
  VectorXd divergence;  // The gradient of the whole map's log-determinant.
};

// From the last pair of passes. Null where they are not finite.
std::shared_ptr<Guide> read_guide(Approximation& approximation, Drawn drawn);

// The same after a pair at these parameters. It moves if it is given the conditional standard
// errors.
std::shared_ptr<const Guide> make_guide(Approximation& approximation, Linearisation about,
                                        const VectorXd& parameters, Drawn drawn,
                                        Horizon horizon = Horizon::kAllData,
                                        const VectorXd& errors = {});

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_GUIDE_H_

// The paper's H: the gradient of a path's log-density, with the guide's control variates.
#ifndef SDEBRIDGE_ESTIMATE_SCORER_H_
#define SDEBRIDGE_ESTIMATE_SCORER_H_

#include <memory>

#include "filter/problem.h"

namespace sdebridge {

// One column for each draw from the smoother that a path holds.
struct Scores {
  MatrixXd gradients;
  VectorXd log_densities;  // Up to a term that the parameters change alike for all paths.
};

class Scorer {
 public:
  virtual ~Scorer() = default;
  virtual void set_parameters(const Parameters& parameters) = 0;
  virtual const Scores& score(const Path& path) = 0;  // Valid until the next call.
};

std::unique_ptr<Scorer> make_scorer(const Problem& problem, int level, Context& context);

// Gives a path that follows one problem's guide the same innovations under another's.
void transport(Path& path, const Problem& from, const Problem& to);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_SCORER_H_

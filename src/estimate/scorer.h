// The paper's H: the gradient of a path's log-density, with the guide's control variates.
#ifndef SDEBRIDGE_ESTIMATE_SCORER_H_
#define SDEBRIDGE_ESTIMATE_SCORER_H_

#include <memory>

#include "filter/problem.h"

namespace sdebridge {

class Scorer {
 public:
  virtual ~Scorer() = default;
  virtual void set_parameters(const Parameters& parameters) = 0;
  // The mean over the draws that a path holds. It is valid until the next call.
  virtual const VectorXd& score(const Path& path) = 0;
};

std::unique_ptr<Scorer> make_scorer(const Problem& problem, int level, Context& context);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_SCORER_H_

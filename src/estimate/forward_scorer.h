// The scorer for a scheme that runs forward. It replays a bundle of paths from their innovations,
// a lane each, and takes the chain rule back through the steps and the guide.
#ifndef SDEBRIDGE_ESTIMATE_FORWARD_SCORER_H_
#define SDEBRIDGE_ESTIMATE_FORWARD_SCORER_H_

#include "estimate/scorer.h"

namespace sdebridge {

std::unique_ptr<Scorer> make_forward_scorer(const Problem& problem, int level, Context& context);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_FORWARD_SCORER_H_

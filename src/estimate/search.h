// The pilot's search for the maximum: which climbs to make, and from where.
#ifndef SDEBRIDGE_ESTIMATE_SEARCH_H_
#define SDEBRIDGE_ESTIMATE_SEARCH_H_

#include "estimate/ascent.h"

namespace sdebridge {

// `settings` are those of the last steps. The first are cheaper. `most_work` is in particle-steps.
Summit find_maximum(const Model& model, const Data& data, const VectorXd& start,
                    const SurveySettings& settings, double most_work, Context& context);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_SEARCH_H_

// The pilot's search for the maximum: damped Newton steps, checked against the log-likelihood.
#ifndef SDEBRIDGE_ESTIMATE_SEARCH_H_
#define SDEBRIDGE_ESTIMATE_SEARCH_H_

#include <cstdint>
#include <vector>

#include "estimate/information.h"

namespace sdebridge {

struct SearchSettings {
  int level = 0;  // For the last steps. The first are taken at level 0.
  int most_pieces = 1;
  double most_work = INFINITY;  // In particle-steps.
};

enum class Outcome : std::uint8_t { kMaximum, kFlat, kUnfinished };

struct Summit {
  Outcome outcome;
  VectorXd parameters;
  LogLikelihood log_likelihood;
  MatrixXd covariance;
  // If flat: the direction in which the likelihood stays level, scaled to a largest entry of one,
  // and whether it falls away in the opposite one, as it does beside a boundary.
  VectorXd flat_direction;
  bool is_edge = false;
};

Summit find_maximum(const Model& model, const Data& data, const VectorXd& start,
                    const SearchSettings& settings, Context& context);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_SEARCH_H_

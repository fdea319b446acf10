// Gaussian factors that stand in for the density of a reading, by expectation propagation.
//
// A factor is fitted to the cavity: the law of the states given the other data.
#ifndef SDEBRIDGE_GAUSSIAN_READING_H_
#define SDEBRIDGE_GAUSSIAN_READING_H_

#include <vector>

#include "gaussian/normal.h"
#include "model/equations.h"

namespace sdebridge {

// The density is about exp(log_scale) times the product of the factors.
struct StandIn {
  std::vector<Factor> factors;
  Expr log_scale = 0;
  bool is_exact = true;
  bool is_split = false;  // Some reading has a factor for each of several states.
};

// An early pass only has to bring the means near, so it takes a coarser rule and no scale.
enum class Care : std::uint8_t { kRough, kFull };

// For all the responses of a row, which `cavity` then absorbs. One that is not linear in the states
// is linearised from `near`.
StandIn approximate_readings(Equations& equations, Normal& cavity, const Exprs& near, Care care);

// The initial law, with the prior, is about exp(log_scale) times `law`. It has no factors left
// over. It is linearised in the effects about `near` if there is one, and otherwise about their own
// law.
StandIn approximate_initial_law(Equations& equations, const Message& message, const Normal& near,
                                Expr has_near, Normal& law);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_READING_H_

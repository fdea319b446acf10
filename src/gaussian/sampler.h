// Independent draws from the Gaussian approximation, which for a linear Gaussian model are exact.
#ifndef SDEBRIDGE_GAUSSIAN_SAMPLER_H_
#define SDEBRIDGE_GAUSSIAN_SAMPLER_H_

#include <functional>

#include "gaussian/approximation.h"

namespace sdebridge {

// It is given each node in turn, with a lane for each draw of its states.
using DrawTaker = std::function<void(int, const Lanes&)>;

// Whole paths, given all the data.
void draw_smoothed(Approximation& approximation, const VectorXd& parameters, int count,
                   Context& context, const DrawTaker& take);

// Each node on its own, given the data so far.
void draw_filtered(Approximation& approximation, const VectorXd& parameters, int count,
                   Context& context, const DrawTaker& take);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_SAMPLER_H_

// The one-step errors of a linear Gaussian model, from its mean and covariance moved forwards.
#ifndef SDEBRIDGE_SIMULATE_INNOVATIONS_H_
#define SDEBRIDGE_SIMULATE_INNOVATIONS_H_

#include <Eigen/Core>
#include <vector>

#include "model/equations.h"
#include "model/grid.h"

namespace sdebridge {

// Each reading's standard normal score given all before it, by row and response; NaN if missing.
// Rows at one time are taken in the order of their `lots`.
Eigen::MatrixXd standardised_innovations(Equations& equations, const Grid& grid,
                                         const Parameters& parameters,
                                         const std::vector<double>& lots, const Kernels& kernels);

}  // namespace sdebridge

#endif  // SDEBRIDGE_SIMULATE_INNOVATIONS_H_

// The score at several nearby parameters, from one set of draws. Its differences give the observed
// information.
//
// Each path is carried to the other parameters with its innovations held, and reweighted. For small
// moves this is Louis' identity with control variates, and has no variance if the Gaussian
// approximation is exact. Larger moves see a kink, which derivatives along a path would miss.
#ifndef SDEBRIDGE_ESTIMATE_INFORMATION_H_
#define SDEBRIDGE_ESTIMATE_INFORMATION_H_

#include <vector>

#include "estimate/ubmsa.h"
#include "numeric/workers.h"

namespace sdebridge {

// One chain's draws, with a column or an entry for each point.
struct NearbyScores {
  MatrixXd scores;
  VectorXd log_weights;  // Of all the draws together, for pooling chains.
};

// The chains run at the first of the `points`, each of which has its own problem.
std::vector<NearbyScores> measure_nearby_scores(const std::vector<Problem>& problems,
                                                const MatrixXd& points, const Settings& settings,
                                                int level, int chains, int sweeps,
                                                Workers& workers);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_INFORMATION_H_

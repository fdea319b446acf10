// One replicate of UBMSA: stochastic approximation at one level, or at two that are coupled.
#ifndef SDEBRIDGE_ESTIMATE_REPLICATE_H_
#define SDEBRIDGE_ESTIMATE_REPLICATE_H_

#include <cstdint>
#include <vector>

#include "estimate/scorer.h"
#include "filter/filter.h"

namespace sdebridge {

enum class Report : std::uint8_t {
  kIterate,   // theta_n, on the user's scale.
  kEstimate,  // The same, with the pull that the offset leaves towards the start taken out.
  kScore      // The mean score so far, with theta held at the start.
};

// theta_n = theta_(n-1) + gain * H / (n + offset), on the working scale.
struct Recipe {
  Report report = Report::kEstimate;
  VectorXd start;
  MatrixXd gain;
  double offset = 0;
  VectorXd largest_step;  // A guard that the shrinking steps soon stop touching.
  int burn_in = 0;
  bool filtered_start = true;  // Otherwise the first path is a draw from the proposal alone.
  bool averages_noise = true;
  ControlVariates variates;
};

// A column for each of the rising `lengths`: the level's report, less the level below's if coupled.
MatrixXd run_replicate(const Problem& problem, FilterSettings settings, const Recipe& recipe,
                       const std::vector<int>& lengths, Context& context);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_REPLICATE_H_

// Unbiased Markovian stochastic approximation: the paper's Algorithm 5.
#ifndef SDEBRIDGE_ESTIMATE_UBMSA_H_
#define SDEBRIDGE_ESTIMATE_UBMSA_H_

#include <cstdint>
#include <vector>

#include "filter/filter.h"

namespace sdebridge {

// The joint law of the level l and the number of doublings p, for one round of replicates.
struct Design {
  int base = 0;              // The paper's l = 0.
  std::vector<int> lengths;  // N_p.
  // By level and length: the expected number of replicates that run at least that long.
  MatrixXd counts;
  // As printed, draws are independent and a replicate gives only its last doubling. Otherwise they
  // are stratified and it gives them all, which is Rhee and Glynn's coupled sum.
  bool single_term = false;
  // Above one, the highest level's difference stands for those beyond it too.
  double top_weight = 1;

  int n_levels() const { return static_cast<int>(counts.rows()); }
  int n_lengths() const { return static_cast<int>(counts.cols()); }
  double stopping(int row, int p) const {
    return counts(row, p) - (p + 1 < n_lengths() ? counts(row, p + 1) : 0);
  }
  double level_weight(int row) const { return row > 0 && row + 1 == n_levels() ? top_weight : 1; }
};

struct Draw {
  int level;
  int p;
  int rank;  // Among the draws with that level and p. The three fix the replicate's random stream.
};

enum class Report : std::uint8_t {
  kIterate,       // theta_n, on the user's scale.
  kDisplacement,  // The way from the start to the maximum that theta_n implies.
  kScore          // The mean of H so far, with theta held at the start.
};

// theta_n = theta_(n-1) + gain * H / (n + offset), on the working scale.
struct Settings {
  Report report = Report::kScore;
  VectorXd start;
  MatrixXd gain;
  double offset = 0;
  VectorXd largest_step;  // A guard that the shrinking steps soon stop touching.
  int burn_in = 0;
  bool filtered_start = true;  // Otherwise the first path is a draw from the proposal alone.
  bool averages_noise = true;
  int particles = 16;
  bool backward = true;
  bool metropolis = false;
};

struct Estimate {
  VectorXd mean;
  MatrixXd values;   // A column per replicate. Their mean is `mean`.
  VectorXd weights;  // Of each replicate's last doubling.
  // A column per level: what it adds to the mean, and the variance of that.
  MatrixXd level_means;
  MatrixXd level_variances;
  VectorXd last_doubling;  // What the longest runs add over their second half.
};

// Step 1. The dearest come first, which keeps threads busy to the end.
std::vector<Draw> draw_replicates(const Design& design, Stream& stream);

// Steps 2 and 3, up to the return. There is a column for each of the rising `lengths`: the level's
// report, less that of the level below if the two are coupled.
MatrixXd run_replicate(const Problem& problem, const Settings& settings, int level, bool coupled,
                       const std::vector<int>& lengths, Context& context);

// The return of each replicate, and their mean. The base level's reports are measured from
// `centre`, which changes the variance alone.
Estimate combine_replicates(const Design& design, const std::vector<Draw>& draws,
                            const std::vector<MatrixXd>& reports, const VectorXd& centre);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_UBMSA_H_

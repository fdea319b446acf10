// The one objective: a smooth, deterministic log-likelihood with its gradient.
//
// It is anchored at some parameters, which fix its cuts and where its passes begin. At first it is
// the Gaussian approximation's. Given draws from the smoother there, it is the log of their mean
// change in weight: Geyer and Thompson's Monte Carlo likelihood, with draws that move as the
// approximation does. That is zero at the anchor.
#ifndef SDEBRIDGE_ESTIMATE_OBJECTIVE_H_
#define SDEBRIDGE_ESTIMATE_OBJECTIVE_H_

#include <optional>
#include <string>
#include <vector>

#include "estimate/replay.h"
#include "filter/session.h"
#include "numeric/workers.h"

namespace sdebridge {

// The independent chains that the draws come from.
constexpr int kChains = 8;

struct Sampling {
  Tuning tuning;
  int level = 0;
  int burn_in = 0;
  int draws = 0;
  int per_sweep = 1;  // The most that are taken from one.
};

struct Evaluation {
  double value = NAN;  // NaN where the approximation fails.
  VectorXd gradient;
  double share = 1;  // Of the draws that are effective, which says how far to trust it.
};

class Objective {
 public:
  Objective(Session& session, const VectorXd& anchor);
  Objective(Session& session, const VectorXd& anchor, const Sampling& sampling, Workers& workers);

  const Traits& traits() const { return session_->traits(); }

  Evaluation evaluate(const VectorXd& parameters, bool with_gradient);
  // The approximation after one pair of passes: rough, but quick and smooth however far off.
  double probe(const VectorXd& parameters);
  // Close enough to weigh a point by. Unlike evaluate(), it leaves the passes to begin as before.
  double rough_value(const VectorXd& parameters);
  // The gradient from each chain's draws alone, in a column of its own.
  MatrixXd chain_gradients(const VectorXd& parameters);
  // The pieces that all the gaps call for, which says whether the anchor's will serve.
  double wanted_pieces(const VectorXd& parameters);
  int n_nodes() const { return approximation_->grid().n_nodes(); }
  int n_sweeps() const { return n_sweeps_; }  // That gave draws, in all the chains.

 private:
  struct Draws {
    Drawn drawn;
    Replay replay;
    std::vector<Bundle> bundles;
    std::vector<Lanes> anchored;  // The log-weights of each bundle at the anchor.
    std::vector<Lanes> weights;   // Now. Those of a series add up to one.
    Table* guide = nullptr;
  };

  double approximate(const VectorXd& parameters);
  bool replay(const VectorXd& parameters);
  Evaluation reweigh();
  // `weights` are those of some successive bundles.
  VectorXd weighted_gradient(const std::vector<Lanes>& weights, int first_bundle = 0);

  Session* session_;
  std::string scheme_;  // Empty without draws.
  std::shared_ptr<Approximation> approximation_;
  // Without draws, passes begin where they last settled, unless the likelihood was far lower there.
  Linearisation about_;
  double value_about_ = -INFINITY;
  Linearisation trial_;
  std::optional<Draws> draws_;
  int n_sweeps_ = 0;
  // The anchor's guide, if a reading jumps with the state: a moving draw would cross the jump.
  std::optional<Table> held_guide_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_OBJECTIVE_H_

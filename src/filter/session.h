// A model and its data, with every part compiled once, on first use.
#ifndef SDEBRIDGE_FILTER_SESSION_H_
#define SDEBRIDGE_FILTER_SESSION_H_

#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "filter/problem.h"
#include "gaussian/cuts.h"

namespace sdebridge {

// How the filters are to run, whatever the parameters and the level.
struct Tuning {
  std::string scheme;
  std::vector<int> pieces;  // For the gap before each row.
  int particles = 16;
  bool backward = true;
  bool follows_guide = true;
  std::vector<int> resampled = {};  // As in Problem.
  bool metropolis = false;          // As in FilterSettings.
};

// Only the thread that made it may call it. The problems that it hands out are read-only.
class Session {
 public:
  // The threads are for the approximation.
  Session(Specification specification, Data data, Method method, const Kernels& kernels,
          int threads, Poll poll);

  const Traits& traits() const { return equations_.traits(); }
  const Data& data() const { return data_; }
  const Kernels& kernels() const { return kernels_; }
  bool is_linear_gaussian() { return recursions(false).is_exact; }

  // Valid until the next call.
  Approximation& approximation(const std::vector<int>& pieces, bool for_increments = false);
  Cuts cuts(const VectorXd& parameters);
  // Those that the approximation calls for, and as few of them as make no difference to it.
  std::vector<int> pieces(const VectorXd& parameters);
  std::vector<int> enough_pieces(const VectorXd& parameters);

  // The guide is made at `parameters`. Where that fails, proposals are blind. It gives control
  // variates too, if it is told the rough size of the conditional errors.
  Problem problem(const Tuning& tuning, const VectorXd& parameters, const VectorXd& errors = {},
                  Horizon horizon = Horizon::kAllData);

 private:
  const Recursions& recursions(bool for_increments);
  bool integrates_effects();
  std::shared_ptr<const Grid> grid(const std::vector<int>& pieces);

  std::shared_ptr<const Guide> guide(const Tuning& tuning, const VectorXd& parameters,
                                     Horizon horizon, const VectorXd& errors);

  // Filters are often run again at one point, at another level or with more particles.
  struct MadeGuide {
    std::vector<int> pieces;
    bool for_increments;
    VectorXd parameters;
    Horizon horizon;
    VectorXd errors;
    std::shared_ptr<const Guide> guide;
  };

  const Specification specification_;
  const Data data_;
  const Method method_;
  const Kernels& kernels_;
  const int threads_;
  const Poll poll_;
  Equations equations_;
  std::map<std::string, Model> models_;
  std::map<bool, Recursions> recursions_;
  std::optional<Function> cuts_;
  std::optional<std::pair<VectorXd, Cuts>> last_cuts_;
  std::shared_ptr<const Grid> grid_;
  std::optional<MadeGuide> last_guide_;
  std::optional<GivenEffects> given_effects_;
  std::optional<Approximation> approximation_;
  bool approximation_has_increments_ = false;
};

// The bridge that suits any noise of full rank, at every level.
std::string default_bridge(const Traits& traits);

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_SESSION_H_

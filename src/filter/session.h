// A model and its data, with every part compiled once, on first use.
#ifndef SDEBRIDGE_FILTER_SESSION_H_
#define SDEBRIDGE_FILTER_SESSION_H_

#include <map>
#include <optional>
#include <string>
#include <tuple>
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
  Session(Specification specification, Data data, Method method, const Kernels& kernels, Poll poll);

  const Traits& traits() const { return equations_.traits(); }
  const Data& data() const { return data_; }
  const Kernels& kernels() const { return kernels_; }
  bool is_linear_gaussian() { return recursions().is_exact; }
  const Model& model(const std::string& scheme);

  // Those who ask for the same pieces share one, so its tape is theirs only until they return.
  std::shared_ptr<Approximation> approximation(const std::vector<int>& pieces);
  // Valid until the next call.
  const Linearisation& linearisation(const std::vector<int>& pieces, const VectorXd& parameters);

  // Those that the approximation calls for, and as few of them as make no difference to it.
  std::vector<int> pieces(const VectorXd& parameters);
  std::vector<int> enough_pieces(const VectorXd& parameters);
  // Along the smoothed path, or along the means of a law at each node of a grid.
  Cuts cuts(const VectorXd& parameters);
  Cuts cuts(const VectorXd& parameters, const Grid& grid, const Table& laws);
  // At least these pieces, and enough for forward steps.
  std::vector<int> forward_pieces(const VectorXd& parameters, std::vector<int> pieces);

  // The guide is made at `parameters`. Where that fails, proposals are blind. It gives control
  // variates too, if it is told the rough size of the conditional errors.
  Problem problem(const Tuning& tuning, const VectorXd& parameters, const VectorXd& errors = {},
                  Horizon horizon = Horizon::kAllData);
  // Any guide will do. So among many values, its passes begin at those of their `centre`.
  Problem problem_near(const VectorXd& centre, const Tuning& tuning, const VectorXd& parameters);
  // With the guide of a pair of passes that has just been run at the parameters, if that is finite.
  Problem problem_from(Approximation& paired, const Tuning& tuning, const VectorXd& parameters);

 private:
  Recursions& recursions();
  std::shared_ptr<const Grid> grid(const std::vector<int>& pieces);

  // Filters are often run again at one point, at another level or with more particles.
  template <typename Key, typename Value>
  class Last {
   public:
    template <typename Make>
    const Value& get(const Key& key, Make make) {
      if (!entry_ || entry_->first != key) {
        entry_.reset();
        Value made = make();
        entry_.emplace(key, std::move(made));
      }
      return entry_->second;
    }

   private:
    std::optional<std::pair<Key, Value>> entry_;
  };

  const Specification specification_;
  const Data data_;
  const Method method_;
  const Kernels& kernels_;
  const Poll poll_;
  Equations equations_;
  std::map<std::string, Model> models_;
  std::optional<Recursions> recursions_;
  std::optional<Function> cuts_;
  Last<Indices, std::shared_ptr<const Grid>> grid_;
  Last<Indices, std::shared_ptr<Approximation>> approximation_;
  Last<std::pair<Indices, Parameters>, Linearisation> linearisation_;
  Last<Parameters, Indices> pieces_;
  Last<std::tuple<Indices, Parameters, Drawn, Horizon, Parameters>, std::shared_ptr<const Guide>>
      guide_;
};

// The bridge that suits any noise of full rank, at every level.
std::string default_bridge(const Traits& traits);

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_SESSION_H_

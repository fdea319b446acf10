// One climb of the likelihood: damped Newton steps, checked against a filter's estimate of it.
#ifndef SDEBRIDGE_ESTIMATE_ASCENT_H_
#define SDEBRIDGE_ESTIMATE_ASCENT_H_

#include <cstdint>
#include <optional>

#include "estimate/slope.h"
#include "model/failure.h"

namespace sdebridge {

enum class Outcome : std::uint8_t { kMaximum, kFlat, kUnfinished, kNoisy };

struct Summit {
  Outcome outcome = Outcome::kUnfinished;
  VectorXd parameters;
  LogLikelihood log_likelihood;
  double short_gap = 0;       // See Pace.
  bool outruns_data = false;  // The states forget themselves within most gaps.
  // If flat: the way along which the likelihood stays level. It is in
  // units of `reach`, a distance that means nothing wild, and its largest entry has size one.
  VectorXd direction;
  VectorXd reach;
  bool is_coarse = false;  // It was found at level 0, because finer levels were too noisy.
  bool is_edge = false;    // The likelihood falls away in the opposite direction.
};

// The difference between two estimates that their noise could explain.
double margin(const LogLikelihood& a, const LogLikelihood& b);

// A search may try parameters at which the model fails.
template <typename Attempt>
auto unless_failed(const Attempt& attempt) -> std::optional<decltype(attempt())> {
  try {
    return attempt();
  } catch (const Failure&) {
    return {};
  }
}

// The summit of a climb that got no further than this.
Summit stopped_at(const Survey& survey);

class Ascent {
 public:
  // It stops once the context has counted `most_work` particle-steps.
  Ascent(const Model& model, const Data& data, const SurveySettings& settings, double most_work,
         Context& context)
      : model_(model), data_(data), settings_(settings), most_work_(most_work), context_(context) {}

  Survey survey(const VectorXd& parameters, const Survey* previous) const {
    return {model_, data_, parameters, settings_, previous, context_};
  }

  // Climbs with few draws, to within about a standard error of the top.
  Survey approach(Survey here) const;
  // Climbs with ever more draws, until the shape of the top is clear.
  Summit finish(Survey here, bool gives_up_on_noise) const;

 private:
  Slope measure(const Survey& here, int draws) const;
  void take_step(Survey& here, const Slope& slope, double& damping) const;

  const Model& model_;
  const Data& data_;
  SurveySettings settings_;
  double most_work_;
  Context& context_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_ASCENT_H_

#include "estimate/ascent.h"

#include <algorithm>

namespace sdebridge {
namespace {

constexpr int kFewestDraws = 8;
// The draws double up to the first number, and on to the second while they are cheap.
constexpr int kManyDraws = 256;
constexpr int kMostDraws = 1024;
constexpr double kDearWork = 5e7;
constexpr int kMostSteps = 100;
constexpr double kFirstDamping = 0.1;

// Counts the steps since the likelihood last rose clearly.
class Patience {
 public:
  explicit Patience(const LogLikelihood& start) : best_(start) {}

  int idle_steps(const LogLikelihood& now) {
    if (now.value < best_.value + margin(now, best_) / 2) return ++idle_;
    best_ = now;
    return idle_ = 0;
  }

 private:
  LogLikelihood best_;
  int idle_ = 0;
};

}  // namespace

double margin(const LogLikelihood& a, const LogLikelihood& b) {
  return 0.5 + 3 * std::hypot(a.noise, b.noise);
}

Summit stopped_at(const Survey& survey) {
  constexpr double kForgettingGap = 3;
  return {Outcome::kUnfinished,
          survey.parameters(),
          survey.log_likelihood(),
          survey.pace().short_gap,
          survey.pace().median_gap > kForgettingGap,
          {},
          {}};
}

Slope Ascent::measure(const Survey& here, int draws) const {
  TunedChain chain(here.problem(), here.filter_settings(), here.parameters(), here.state_steps(),
                   std::clamp(draws / 2, 4, 16), context_);
  chain.draw_until(draws);
  return {model_.traits, here.parameters(), chain.measurement()};
}

// Moves to a point that is no worse, if one can be found.
void Ascent::take_step(Survey& here, const Slope& slope, double& damping) const {
  const LogLikelihood before = here.log_likelihood();
  const VectorXd from = here.parameters();
  double length = 1;
  for (int attempt = 0; attempt < 8; ++attempt) {
    const VectorXd step = length * slope.step(damping);
    std::optional<Survey> there = unless_failed([&] { return survey(from + step, &here); });
    if (!there ||
        there->log_likelihood().value < before.value - margin(before, there->log_likelihood())) {
      damping = std::max(4 * damping, 1e-4);
      length /= 3;
      continue;
    }
    here = std::move(*there);
    if (attempt > 0) return;
    damping /= 5;
    // Far from the top, a logarithm's Newton step is much too short.
    constexpr double kSteepGain = 50;
    double last = before.value;
    for (const double stretch : {2, 4, 8}) {
      if (here.log_likelihood().value < last + kSteepGain) return;
      last = here.log_likelihood().value;
      there = unless_failed([&] { return survey(from + stretch * step, &here); });
      if (there && there->log_likelihood().value > last + kSteepGain) here = std::move(*there);
    }
    return;
  }
}

Survey Ascent::approach(Survey here) const {
  constexpr int kMostIdleSteps = 6;
  double damping = kFirstDamping;
  Patience patience(here.log_likelihood());
  for (int count = 0; count < kMostSteps && context_.particle_steps() < most_work_; ++count) {
    const std::optional<Slope> slope = unless_failed([&] { return measure(here, kFewestDraws); });
    if (!slope) break;
    take_step(here, *slope, damping);
    if (slope->is_within(1) || patience.idle_steps(here.log_likelihood()) == kMostIdleSteps) break;
  }
  return here;
}

Summit Ascent::finish(Survey here, bool gives_up_on_noise) const {
  constexpr int kMostIdleSteps = 24;
  constexpr int kMostDearSteps = 8;
  double damping = kFirstDamping / 25;
  Patience patience(here.log_likelihood());
  int draws = 2 * std::max(kFewestDraws, model_.n_parameters());
  int level_steps = 0;
  int dear_steps = 0;
  int noisy_steps = 0;
  for (int count = 0;; ++count) {
    Summit summit = stopped_at(here);
    const double work_before = context_.particle_steps();
    const std::optional<Slope> slope = unless_failed([&] { return measure(here, draws); });
    if (!slope) return summit;

    const bool is_dear =
        draws >= kMostDraws ||
        (draws >= kManyDraws && context_.particle_steps() - work_before > kDearWork);
    const bool is_precise = is_dear || slope->is_precise();
    if (is_precise && slope->is_peak()) {
      summit.outcome = Outcome::kMaximum;
      summit.parameters += slope->step(0);
      return summit;
    }
    level_steps = is_precise && slope->is_level() ? level_steps + 1 : 0;
    if (level_steps == 2) {
      summit.outcome = Outcome::kFlat;
      summit.direction = slope->flat_direction();
      summit.reach = slope->reach();
      return summit;
    }
    if (count == kMostSteps || patience.idle_steps(here.log_likelihood()) == kMostIdleSteps ||
        (is_dear && ++dear_steps == kMostDearSteps) || context_.particle_steps() > most_work_) {
      return summit;
    }
    if (gives_up_on_noise && draws >= kManyDraws / 4 && slope->is_shapeless() &&
        ++noisy_steps == 2) {
      summit.outcome = Outcome::kNoisy;
      return summit;
    }
    if (!is_precise && slope->is_within(0.3)) draws *= 2;
    take_step(here, *slope, damping);
  }
}

}  // namespace sdebridge

#include "estimate/tuning.h"

#include <algorithm>
#include <numeric>

#include "filter/filter.h"

namespace sdebridge {
namespace {

constexpr int kUsualParticles = 16;
constexpr int kMostParticles = 512;
// For chains that are not tried: those that trace ancestors along bridges, or have no guide.
constexpr int kUntriedParticles = 64;
constexpr int kUntriedBurnIn = 16;

constexpr int kTrialSweeps = 16;
constexpr double kEnoughRenewal = 0.25;
// A chain starts from a filter's path, which is nearly right already. It burns in until this little
// of that is left where it sticks most.
constexpr double kLeftOfStart = 0.2;

double count_pieces(const std::vector<int>& pieces) {
  return std::accumulate(pieces.begin(), pieces.end(), 0.0);
}

Tuned untried(const std::string& scheme, std::vector<int> pieces, const Traits& traits,
              const TuningRequest& request) {
  Tuned tuned{{scheme, std::move(pieces),
               request.particles > 0 ? request.particles : kUsualParticles,
               request.backward && scheme != "girsanov", request.guided && scheme != "girsanov"}};
  const bool is_second_order =
      scheme == "trapezoid" || (scheme == "forward" && traits.additive_noise);
  tuned.order = scheme == "linear" ? 0 : (is_second_order && !traits.jumps_in_time ? 2 : 1);
  tuned.first_level = scheme == "linear" || is_second_order ? 0 : (scheme == "guided" ? 3 : 2);
  tuned.coarsest_step = scheme == "forward" ? kForwardPiece : kBridgedPiece;
  tuned.burn_in = kUntriedBurnIn;
  return tuned;
}

// Those at which an ordinary filter chooses to.
std::vector<int> resampling_nodes(const Problem& problem, int level, const VectorXd& parameters,
                                  Context& context) {
  FilterSettings settings{level, kUntriedParticles};
  settings.draws_paths = false;
  Filter filter(problem, settings, context);
  filter.set_parameters(as_parameters(parameters));
  std::vector<int> nodes;
  filter.filter([&](int node, const Particles& particles) {
    if (particles.is_depleted()) nodes.push_back(node + 1);
  });
  return nodes;
}

// Doubles the particles, up to `most`, until every node is renewed often.
Tuned tried(Tuned tuned, Session& session, const VectorXd& parameters, int most, Context& context) {
  Problem problem = session.problem(tuned.tuning, parameters);
  tuned.tuning.follows_guide = problem.follows_guide;
  // Level 0 would hide any trouble with the noise within gaps.
  const int level = tuned.order == 0 ? 0 : std::max(tuned.first_level, 1);
  if (problem.model->bridge.runs_forward()) {
    problem.resampled = tuned.tuning.resampled =
        resampling_nodes(problem, level, parameters, context);
  }
  for (int& particles = tuned.tuning.particles;; particles *= 2) {
    Filter filter(problem, {level, particles}, context);
    filter.set_parameters(as_parameters(parameters));
    filter.start();
    for (int sweep = 0; sweep < kTrialSweeps; ++sweep) filter.sweep();
    const auto least = std::min_element(filter.renewals().begin(), filter.renewals().end());
    tuned.stickiest_row =
        problem.grid->first_row(static_cast<int>(least - filter.renewals().begin()));
    tuned.renewal = static_cast<double>(*least) / kTrialSweeps;
    if (tuned.renewal >= kEnoughRenewal || 2 * particles > most) break;
  }
  const double stays = std::clamp(1 - tuned.renewal, kLeftOfStart, 1 - 0.5 / kTrialSweeps);
  tuned.burn_in = static_cast<int>(std::ceil(std::log(kLeftOfStart) / std::log(stays)));
  return tuned;
}

// A trial that fails is one that never renews.
std::optional<Tuned> if_it_mixes(const Tuned& tuned, Session& session, const VectorXd& parameters,
                                 int most, Context& context) {
  try {
    Tuned result = tried(tuned, session, parameters, most, context);
    if (result.renewal >= kEnoughRenewal) return result;
  } catch (const Failure&) {
    return {};
  }
  return {};
}

[[noreturn]] void fail_singular(const Cuts& cuts, const VectorXd& parameters) {
  Failure failure("singular", "", cuts.singular_row);
  failure.state = cuts.singular_state;
  failure.parameters = as_parameters(parameters);
  throw failure;
}

}  // namespace

Tuned tune(Session& session, const VectorXd& parameters, const TuningRequest& request,
           Context& context) {
  const Traits& traits = session.traits();
  Cuts cuts = session.cuts(parameters);
  if (!request.cuts) cuts.forward = cuts.bridged = std::vector<int>(cuts.forward.size(), 1);
  const bool is_auto = request.scheme == "auto";
  const bool is_tried = request.guided && request.backward && request.scheme != "girsanov";
  const int most = request.particles > 0 ? request.particles : kMostParticles;

  const bool is_linear = is_auto && traits.linear_dynamics && !request.has_levels && request.cuts;
  if (is_linear && cuts.has_density) cuts.singular_row = -1;
  // Only a guided bridge can end on an exact reading.
  const bool is_pinned = !traits.exact_readings.empty();
  Tuned bridged = untried(is_linear ? "linear" : default_bridge(traits),
                          is_linear ? cuts.linear : cuts.bridged, traits, request);
  // A density that jumps with the state has no gradient along a path that moves with the
  // parameters.
  const bool may_run_forward = is_auto && traits.smooth_observations && !is_pinned;
  if (request.scheme == "forward" || (may_run_forward && (is_tried || cuts.singular_row >= 0))) {
    Tuned forward = untried("forward", cuts.forward, traits, request);
    forward.tuning.follows_guide = true;
    if (!is_auto || cuts.singular_row >= 0)
      return tried(forward, session, parameters, is_auto ? most : kUsualParticles, context);
    // Noise that is weak beside the drift leaves a bridge needing more cuts than steps do.
    if (count_pieces(bridged.tuning.pieces) > count_pieces(cuts.forward)) {
      const int few = std::min(most, kUntriedParticles);
      if (auto found = if_it_mixes(forward, session, parameters, few, context)) return *found;
    }
  }
  if (cuts.singular_row >= 0) fail_singular(cuts, parameters);

  Tuned result = is_auto ? bridged : untried(request.scheme, cuts.bridged, traits, request);
  // Levels of first order are dear, so it pays to know when the data are close together already.
  if (result.tuning.scheme == "euler")
    result.coarsest_step = std::fmin(cuts.bridged_length, kBridgedPiece);
  if (!is_tried) {
    if (request.particles == 0) result.tuning.particles = kUntriedParticles;
    return result;
  }
  // The default bridge stands in for another, being stable at coarse levels. A blind proposal wins
  // only where the smoother is far from Gaussian.
  Tuned blind = bridged;
  blind.tuning.follows_guide = false;
  std::optional<Tuned> trial = if_it_mixes(bridged, session, parameters, most, context);
  if (!trial && !is_pinned) trial = if_it_mixes(blind, session, parameters, most, context);
  if (!trial) trial = tried(bridged, session, parameters, most, context);
  trial->tuning.scheme = result.tuning.scheme;
  trial->order = result.order;
  trial->coarsest_step = result.coarsest_step;
  trial->first_level = result.first_level;
  return *trial;
}

}  // namespace sdebridge

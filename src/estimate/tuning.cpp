#include "estimate/tuning.h"

#include <algorithm>

#include "filter/filter.h"

namespace sdebridge {
namespace {

constexpr int kUsualParticles = 16;
constexpr int kMostParticles = 512;
// What a chain's start lacks is the rare heavy paths, and few particles are slow to find them. So
// chains have this many if they are not tried, or if their weights are uneven. Most of a sweep's
// cost is then in its gradient, so the particles nearly pay their way.
constexpr int kAmpleParticles = 64;
// See Survey.
constexpr double kUneven = 0.06;
// Forward steps take a bridge's place if its weights are this many times as uneven as theirs.
constexpr double kForwardAdvantage = 4;
constexpr int kUntriedBurnIn = 16;

constexpr int kTrialSweeps = 16;
constexpr int kAmpleRenewals = 6;  // A trial ends early once its nodes have had so many.
constexpr double kEnoughRenewal = 0.25;
// An error of first order in the log-likelihood that moves no estimate by as much as its
// simulation error.
constexpr double kNegligibleCurvatureError = 0.1;
// A step along a geodesic costs about this many forward ones, if the noise is curved.
constexpr double kCurvedStepCost = 4;
// A chain starts from a filter's path, which is nearly right already. It burns in until this little
// of that is left where it sticks most.
constexpr double kLeftOfStart = 0.2;
// Where ancestors are traced, heavy paths come in at about this rate, however often the others do.
constexpr double kTracedRenewal = 0.6;

const Pieces& pieces_for(const std::string& scheme, const Cuts& cuts) {
  if (scheme == "linear" || scheme == "flow") return cuts.linear;
  return scheme == "forward" ? cuts.forward : cuts.bridged;
}

Tuned untried(const std::string& scheme, const Cuts& cuts, const Traits& traits,
              const TuningRequest& request) {
  const bool is_exact = scheme == "linear" || scheme == "flow";
  Tuned tuned{{scheme, pieces_for(scheme, cuts).counts,
               request.particles > 0 ? request.particles : kUsualParticles,
               request.backward && scheme != "girsanov", request.guided && scheme != "girsanov"}};
  const bool follows_noise = scheme == "trapezoid" || (scheme == "forward" && traits.smooth_noise);
  const bool is_flat = traits.noise_commutes ||
                       (scheme == "trapezoid" && cuts.curvature_error < kNegligibleCurvatureError);
  const bool is_second_order = follows_noise && is_flat && !traits.jumps_in_time;
  tuned.order = is_exact ? 0 : (is_second_order ? 2 : 1);
  tuned.first_level = is_exact || follows_noise ? 0 : (scheme == "guided" ? 3 : 2);
  // Where the terms of first order are small, those of second order may be the larger. No step is
  // then short enough to trust the extrapolation more.
  tuned.coarsest_step = kBridgedPiece;
  if (request.cuts && (is_second_order || !follows_noise)) {
    tuned.coarsest_step =
        scheme == "forward" ? kForwardPiece : std::fmin(cuts.bridged_length, kBridgedPiece);
  }
  tuned.burn_in = kUntriedBurnIn;
  tuned.has_kinks = traits.has_kinks || cuts.may_die_out;
  return tuned;
}

// Level 0 would hide any trouble with the noise within gaps.
int trial_level(const Tuned& tuned) {
  return tuned.order == 0 ? 0 : std::max(tuned.first_level, 1);
}

// What one ordinary filter shows.
struct Survey {
  // The Renyi divergence of the weights that are resampled from even ones, summed, for each row.
  double unevenness = 0;
  std::vector<int> depleted;  // The nodes before which it would choose to resample.
};

Survey survey(const Tuned& tuned, Session& session, const VectorXd& parameters, Context& context) {
  const Problem problem = session.problem(tuned.tuning, parameters);
  FilterSettings settings{trial_level(tuned), kAmpleParticles};
  settings.draws_paths = false;
  Filter filter(problem, settings, context);
  filter.set_parameters(as_parameters(parameters));
  const Grid& grid = *problem.grid;
  Survey found;
  filter.filter([&](int node, const Particles& particles) {
    if (particles.is_depleted()) found.depleted.push_back(node + 1);
    if (!problem.model->bridge.runs_forward() || particles.is_depleted() ||
        grid.ends_series(node)) {
      found.unevenness +=
          std::log(kAmpleParticles / particles.law().effective_size()) / grid.n_rows();
    }
  });
  return found;
}

// Infinite for a filter that fails.
double unevenness(const Tuned& tuned, Session& session, const VectorXd& parameters,
                  Context& context) {
  try {
    return survey(tuned, session, parameters, context).unevenness;
  } catch (const Failure&) {
    return INFINITY;
  }
}

// Doubles the particles, up to `most`, until every node is renewed often.
Tuned tried(Tuned tuned, Session& session, const VectorXd& parameters, int most, Context& context) {
  Problem problem = session.problem(tuned.tuning, parameters);
  tuned.tuning.follows_guide = problem.follows_guide;
  const bool runs_forward = problem.model->bridge.runs_forward();
  const Survey found = survey(tuned, session, parameters, context);
  if (runs_forward) problem.resampled = tuned.tuning.resampled = found.depleted;
  // A backward pass mends a path row by row, but traced ancestors stand or fall as a whole.
  const Grid& grid = *problem.grid;
  const double rows = runs_forward ? static_cast<double>(grid.n_rows()) / grid.n_series() : 1;
  int& particles = tuned.tuning.particles;
  if (rows * found.unevenness > kUneven) particles = std::clamp(kAmpleParticles, particles, most);
  // Of n nodes, far fewer than the root of n cannot move an estimate, and some are low by chance.
  const auto n_spared = static_cast<int>(std::sqrt(grid.n_nodes()) / 8);
  double low_renewal = 0;  // The least but for those.
  const auto measure_renewal = [&](bool metropolis) {
    Filter filter(problem, {trial_level(tuned), particles, false, true, metropolis}, context);
    filter.set_parameters(as_parameters(parameters));
    filter.start();
    std::vector<int> counts = filter.renewals();
    int sweeps = 0;
    while (sweeps < kTrialSweeps &&
           (counts[n_spared] < kAmpleRenewals || counts[0] < kEnoughRenewal * kTrialSweeps)) {
      filter.sweep();
      ++sweeps;
      counts = filter.renewals();
      std::partial_sort(counts.begin(), counts.begin() + n_spared + 1, counts.end());
    }
    const std::vector<int>& renewals = filter.renewals();
    const auto least = std::min_element(renewals.begin(), renewals.end());
    tuned.stickiest_row = grid.first_row(static_cast<int>(least - renewals.begin()));
    tuned.kinship = filter.kinship();
    low_renewal = static_cast<double>(counts[n_spared]) / sweeps;
    return tuned.renewal = static_cast<double>(*least) / sweeps;
  };
  // Best of all is a sweep whose many paths all count.
  const bool may_bundle = problem.follows_guide && !runs_forward && particles >= kBundled;
  const bool mixes = tuned.tuning.metropolis =
      may_bundle && measure_renewal(true) >= kEnoughRenewal;
  while (!mixes && measure_renewal(false) < kEnoughRenewal && 2 * particles <= most) particles *= 2;
  const double renewal = runs_forward ? std::min(low_renewal, kTracedRenewal) : low_renewal;
  const double stays = std::clamp(1 - renewal, kLeftOfStart, 1 - 0.5 / kTrialSweeps);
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

bool prefers_forward(const Tuned& forward, const Tuned& bridged, Session& session,
                     const VectorXd& parameters, Context& context) {
  // Noise that is weak beside the drift leaves a bridge needing more cuts than steps do.
  const double step_cost = session.traits().noise_commutes ? 1 : kCurvedStepCost;
  const std::vector<int>& pieces = bridged.tuning.pieces;
  if (step_cost * count_pieces(pieces) > count_pieces(forward.tuning.pieces)) return true;
  if (bridged.order == 0) return false;
  // A bridge's ends follow a linear drift, where steps follow the model's own.
  const double uneven = unevenness(bridged, session, parameters, context);
  return uneven > kUneven &&
         uneven > kForwardAdvantage * unevenness(forward, session, parameters, context);
}

[[noreturn]] void fail_singular(const Cuts& cuts, const VectorXd& parameters) {
  Failure failure("singular", "", cuts.singular_row);
  failure.state = cuts.singular_state;
  failure.parameters = as_parameters(parameters);
  throw failure;
}

}  // namespace

bool has_inner_noise(const std::string& scheme, const Traits& traits) {
  return scheme == "forward" && traits.lacks_noise;
}

Pieces wanted_pieces(const std::string& scheme, const Cuts& cuts, Approximation* paired) {
  Pieces pieces = pieces_for(scheme, cuts);
  if (paired != nullptr && has_inner_noise(scheme, paired->traits())) {
    pieces.counts = resolve_inner_noise(pieces.counts, paired->grid(), paired->inner_information());
  }
  return pieces;
}

std::vector<int> suited_pieces(const std::string& scheme, const Cuts& cuts, Session& session,
                               const VectorXd& parameters) {
  const std::vector<int>& pieces = pieces_for(scheme, cuts).counts;
  return has_inner_noise(scheme, session.traits()) ? session.forward_pieces(parameters, pieces)
                                                   : pieces;
}

Tuned tune(Session& session, const VectorXd& parameters, const TuningRequest& request,
           Context& context) {
  const Traits& traits = session.traits();
  Cuts cuts = session.cuts(parameters);
  if (!request.cuts) cuts.forward = cuts.bridged = {std::vector<int>(session.data().n_rows(), 1)};
  const bool is_auto = request.scheme == "auto";
  const bool is_tried = request.guided && request.backward && request.scheme != "girsanov";
  const int most = request.particles > 0 ? request.particles : kMostParticles;

  const bool is_linear = is_auto && traits.linear_dynamics && !request.has_levels && request.cuts;
  if (is_linear && cuts.has_density) cuts.singular_row = -1;
  // Only a guided bridge can end on an exact reading.
  const bool is_pinned = !traits.exact_readings.empty();
  Tuned bridged = untried(is_linear ? "linear" : default_bridge(traits), cuts, traits, request);
  // A density that jumps with the state has no gradient along a path that moves with the
  // parameters.
  const bool may_run_forward = is_auto && traits.smooth_observations && !is_pinned;
  const bool needs_forward = cuts.singular_row >= 0 || cuts.may_die_out;
  if (request.scheme == "forward" || (may_run_forward && (is_tried || needs_forward))) {
    Tuned forward = untried(is_linear ? "flow" : "forward", cuts, traits, request);
    forward.tuning.follows_guide = true;
    if (request.cuts) {
      forward.tuning.pieces = suited_pieces(forward.tuning.scheme, cuts, session, parameters);
    }
    const int few = std::min(most, kAmpleParticles);
    if (!is_auto || needs_forward) {
      return tried(forward, session, parameters, is_auto ? most : few, context);
    }
    if (prefers_forward(forward, bridged, session, parameters, context)) {
      if (auto found = if_it_mixes(forward, session, parameters, few, context)) return *found;
    }
  }
  if (cuts.singular_row >= 0) fail_singular(cuts, parameters);

  Tuned result = is_auto ? bridged : untried(request.scheme, cuts, traits, request);
  if (!is_tried) {
    if (request.particles == 0) result.tuning.particles = kAmpleParticles;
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

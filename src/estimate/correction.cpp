#include "estimate/correction.h"

#include <vector>

#include "estimate/tuning.h"
#include "filter/filter.h"
#include "model/failure.h"

namespace sdebridge {
namespace {

// The levels above the base. Each is half as likely as the last, and the finest is extrapolated.
constexpr int kFinerLevels = 3;

Filter make_filter(const Problem& problem, const CorrectionPlan& plan, int finer,
                   const VectorXd& parameters, Context& context) {
  FilterSettings settings{plan.level + finer, plan.tuning.particles, finer > 0};
  settings.draws_paths = false;
  Filter filter(problem, settings, context);
  filter.set_parameters(as_parameters(parameters));
  return filter;
}

// Unbiased for the limit of the likelihood less that of the base level, over `exp(log_unit)`.
double level_difference(const Problem& problem, const CorrectionPlan& plan,
                        const VectorXd& parameters, double log_unit, Context& context) {
  int finer = 1;
  double probability = 0.5 / (1 - std::ldexp(1, -kFinerLevels));
  for (double u = context.stream().uniform(); u > probability && finer < kFinerLevels; ++finer) {
    u -= probability;
    probability /= 2;
  }
  Filter filter = make_filter(problem, plan, finer, parameters, context);
  double coarse = 0;
  const double fine = filter.filter([&](int /*node*/, const Particles& /*particles*/) {
    coarse += filter.particles(1).log_mean_weight();
  });
  const double tail = finer == kFinerLevels ? 1 / (1 - std::ldexp(1, -plan.order)) : 1;
  return (std::exp(fine - log_unit) - std::exp(coarse - log_unit)) * tail / probability;
}

LikelihoodEstimate run_filters(Problem problem, const CorrectionPlan& plan,
                               const VectorXd& parameters, Context& context) {
  // Coupled filters resample together, where this one chose to.
  std::vector<int> depleted;
  LikelihoodEstimate found;
  found.log_base = make_filter(problem, plan, 0, parameters, context)
                       .filter([&](int node, const Particles& particles) {
                         if (particles.is_depleted()) depleted.push_back(node + 1);
                       });
  problem.resampled = depleted;
  if (plan.order > 0) {
    found.factor += level_difference(problem, plan, parameters, found.log_base, context);
  }
  return found;
}

}  // namespace

Corrector::Corrector(Session& session, const CorrectionPlan& plan)
    : session_(&session),
      plan_(&plan),
      approximation_(session.approximation(plan.tuning.pieces)),
      centre_(session.linearisation(plan.tuning.pieces, plan.centre)) {}

// As Session::problem_near(), but with other pieces where the plan's will not serve.
Problem Corrector::problem_at(const VectorXd& parameters) {
  Tuning tuning = plan_->tuning;
  Linearisation about = centre_;
  if (!std::isfinite(approximation_->smooth_roughly(parameters, about))) {
    tuning.pieces = suited_pieces(tuning.scheme, session_->cuts(parameters), *session_, parameters);
    return session_->problem(tuning, parameters);
  }
  const Cuts cuts = session_->cuts(parameters, approximation_->grid(), about.near);
  const std::vector<int> wanted = wanted_pieces(tuning.scheme, cuts, approximation_.get()).counts;
  if (will_serve(tuning.pieces, wanted)) {
    return session_->problem_from(*approximation_, tuning, parameters);
  }
  tuning.pieces = wanted;
  return session_->problem(tuning, parameters);
}

LikelihoodEstimate Corrector::estimate(const VectorXd& parameters, Context& context) {
  try {
    return run_filters(problem_at(parameters), *plan_, parameters, context);
  } catch (const Failure& failure) {
    if (failure.kind == "invalid") throw;
    return {failure.is_impossible ? -INFINITY : NAN};
  }
}

}  // namespace sdebridge

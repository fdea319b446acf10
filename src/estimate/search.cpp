#include "estimate/search.h"

#include <optional>

#include "numeric/symmetric.h"

namespace sdebridge {
namespace {

using Eigen::Index;

constexpr int kMostSteps = 150;
constexpr int kFewestDraws = 8;
constexpr int kMostDraws = 2048;
constexpr int kEarlyPieces = 8;
constexpr double kLargestMove = 1.5;  // Of a bounded parameter, on its working scale.
constexpr double kNear = 0.3;         // In standard errors.
constexpr double kLevelGain = 0.01;   // In log-likelihood.
constexpr double kFlatError = 3;      // The standard error of a logarithm that says nothing.

double margin(const LogLikelihood& a, const LogLikelihood& b) {
  return 0.5 + 3 * std::hypot(a.noise, b.noise);
}

class Search {
 public:
  Search(const Model& model, const Data& data, const SearchSettings& settings, Context& context)
      : model_(model), data_(data), settings_(settings), context_(context) {}

  Summit run(const VectorXd& start) {
    survey_settings_ = {0, std::min(kEarlyPieces, settings_.most_pieces)};
    Summit summit = ascend(Survey(model_, data_, start, survey_settings_, nullptr, context_));
    // A level stretch may only be a poor start. Its rim is the best place to try again from.
    for (int attempt = 0; attempt < 3 && summit.outcome == Outcome::kFlat; ++attempt) {
      const std::optional<Survey> rim = find_rim(summit);
      if (!rim) break;
      const Summit other = ascend(*rim);
      const double gain = other.log_likelihood.value - summit.log_likelihood.value;
      const double doubt = margin(other.log_likelihood, summit.log_likelihood);
      if (gain < (other.outcome == Outcome::kMaximum ? -doubt : doubt)) break;
      summit = other;
    }
    return summit;
  }

 private:
  bool is_bounded(Index j) const { return model_.traits.parameters[j].is_bounded(); }

  std::optional<Survey> try_survey(const VectorXd& parameters, const Survey* previous) {
    try {
      return Survey(model_, data_, parameters, survey_settings_, previous, context_);
    } catch (const Failure&) {
      return {};
    }
  }

  // How far each parameter may be moved without meaning anything wild.
  VectorXd reach(const VectorXd& parameters, const Scales& scales) const {
    VectorXd result = parameters.cwiseAbs().cwiseMax(10 * scales.parameters);
    for (Index j = 0; j < result.size(); ++j) result[j] = is_bounded(j) ? 1 : result[j];
    return result;
  }

  VectorXd damped_step(const Measurement& at, double damping) const {
    const Spectrum parts = spectrum(at.information);
    MatrixXd curvature = parts.with_values(parts.values.cwiseAbs().array() + damping);
    for (double extra = 1e-3;; extra *= 2) {
      const MatrixXd root = root_of_inverse(curvature);
      const VectorXd white = root.transpose().lazyProduct(at.score);
      VectorXd step = root.lazyProduct(white).cwiseProduct(at.scales.parameters);
      bool fits = true;
      for (Index j = 0; j < step.size(); ++j) {
        if (!is_bounded(j) || !(std::abs(step[j]) > kLargestMove)) continue;
        curvature(j, j) += extra * std::pow(at.scales.parameters[j], 2);
        fits = false;
      }
      if (fits) return step;
    }
  }

  // Moves to a point that is no worse, if one can be found.
  void take_step(Survey& here, const Measurement& at, double& damping) {
    const LogLikelihood before = here.log_likelihood();
    const VectorXd from = here.parameters();
    double length = 1;
    for (int attempt = 0; attempt < 8; ++attempt) {
      const VectorXd step = length * damped_step(at, damping);
      std::optional<Survey> there = try_survey(from + step, &here);
      if (!there ||
          there->log_likelihood().value < before.value - margin(before, there->log_likelihood())) {
        damping = std::max(4 * damping, 1e-4);
        length /= 3;
        continue;
      }
      here = std::move(*there);
      if (attempt > 0) return;
      damping = std::max(damping / 5, 1e-10);
      // Far from the top, a logarithm's Newton step is much too short.
      constexpr double kSteepGain = 50;
      for (double stretch = 2, last = before.value;
           stretch <= 8 && here.log_likelihood().value > last + kSteepGain; stretch *= 2) {
        last = here.log_likelihood().value;
        there = try_survey(from + stretch * step, &here);
        if (there && there->log_likelihood().value > last + kSteepGain) here = std::move(*there);
      }
      return;
    }
  }

  // The direction, in units of reach, about which the data say least; empty if they say enough.
  VectorXd flat_direction(const VectorXd& parameters, const Measurement& at) const {
    const VectorXd reaches = reach(parameters, at.scales);
    const VectorXd units = reaches.cwiseQuotient(at.scales.parameters);
    const Spectrum parts = spectrum(units.asDiagonal() * at.information * units.asDiagonal());
    if (parts.values[0] > 1 / (kFlatError * kFlatError)) return {};
    // A lone parameter is the simpler explanation, where several directions are level.
    Index lone = 0;
    const VectorXd alone = at.information.diagonal().cwiseProduct(units.cwiseAbs2());
    if (alone.cwiseAbs().minCoeff(&lone) < 1 / (kFlatError * kFlatError)) {
      return VectorXd::Unit(units.size(), lone);
    }
    return parts.vectors.col(0) / parts.vectors.col(0).cwiseAbs().maxCoeff();
  }

  Summit ascend(Survey here) {
    double damping = 0.1;
    int draws = kFewestDraws;
    int level_steps = 0;
    for (int count = 1;; ++count) {
      TunedChain chain(here.problem(), here.filter_settings(), here.parameters(),
                       here.state_steps(), std::clamp(draws / 2, 4, 16), context_);
      chain.draw_until(draws);
      const Measurement at = chain.measurement();
      const VectorXd& scales = at.scales.parameters;
      Summit summit{Outcome::kUnfinished,
                    here.parameters(),
                    here.log_likelihood(),
                    scales.asDiagonal() * at.covariance * scales.asDiagonal(),
                    {}};

      // Squared distances to the top and of its noise, in standard errors.
      const VectorXd newton = at.covariance.lazyProduct(at.score);
      const double distance = at.score.dot(newton);
      const double noise = at.covariance.cwiseProduct(at.score_variance).sum();
      const VectorXd flat = flat_direction(here.parameters(), at);
      const double p = static_cast<double>(scales.size());
      const bool is_final = survey_settings_.level == settings_.level &&
                            survey_settings_.most_pieces == settings_.most_pieces;
      const bool is_precise =
          draws >= kMostDraws || (draws > kFewestDraws && noise < p * kNear * kNear / 4 &&
                                  (flat.size() > 0 || at.relative_errors.maxCoeff() < 0.12));
      if (is_final && is_precise && flat.size() == 0 && distance < kNear * kNear + 2 * noise) {
        summit.outcome = Outcome::kMaximum;
        summit.parameters += damped_step(at, 1e-10);
        return summit;
      }
      const bool is_level = flat.size() > 0 && distance < 2 * kLevelGain + 2 * noise;
      level_steps = is_final && is_precise && is_level ? level_steps + 1 : 0;
      if (level_steps == 3) {
        summit.outcome = Outcome::kFlat;
        summit.flat_direction = flat;
        reach_ = reach(here.parameters(), at.scales);
        return summit;
      }
      if (count == kMostSteps || context_.particle_steps() > settings_.most_work) return summit;

      if (distance < 1 + 3 * noise) {
        if (!is_precise && (draws == kFewestDraws || distance < kNear * kNear + 3 * noise))
          draws *= 2;
        survey_settings_.level = settings_.level;
        survey_settings_.most_pieces = settings_.most_pieces;
        // The likelihood of another level is another function.
        if (!is_final)
          here = Survey(model_, data_, here.parameters(), survey_settings_, &here, context_);
      }
      take_step(here, at, damping);
    }
  }

  // Walks both ways along a level stretch, to the first place where the likelihood changes.
  std::optional<Survey> find_rim(Summit& summit) {
    const VectorXd stride = summit.flat_direction.cwiseProduct(reach_);
    for (int distance = 1; distance <= 12; ++distance) {
      for (const double side : {1.0, -1.0}) {
        std::optional<Survey> there =
            try_survey(summit.parameters + side * distance * stride, nullptr);
        if (!there) continue;
        const double change = there->log_likelihood().value - summit.log_likelihood.value;
        if (std::abs(change) < 1 + margin(there->log_likelihood(), summit.log_likelihood)) continue;
        summit.flat_direction *= -side;
        summit.is_edge = true;
        return there;
      }
    }
    return {};
  }

  const Model& model_;
  const Data& data_;
  SearchSettings settings_;
  Context& context_;
  SurveySettings survey_settings_;
  VectorXd reach_;  // At the last flat summit.
};

}  // namespace

Summit find_maximum(const Model& model, const Data& data, const VectorXd& start,
                    const SearchSettings& settings, Context& context) {
  return Search(model, data, settings, context).run(start);
}

}  // namespace sdebridge

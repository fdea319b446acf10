#include "estimate/search.h"

#include <algorithm>

namespace sdebridge {
namespace {

constexpr int kEarlyPieces = 8;
constexpr double kForgottenGap = 6;  // See Pace.

class Search {
 public:
  Search(const Model& model, const Data& data, const SurveySettings& settings, double most_work,
         Context& context)
      : early_(model, data, {0, std::min(kEarlyPieces, settings.most_pieces)}, most_work, context),
        coarse_(model, data, {0, settings.most_pieces}, most_work, context),
        last_(model, data, settings, most_work, context),
        has_accurate_level_0_(model.bridge_name == "trapezoid") {}

  Summit run(const VectorXd& start) const {
    Summit summit = climb(start);
    // A level stretch may only be a poor start. Its rim is the best place to try again from.
    for (int attempt = 0; attempt < 3 && summit.outcome == Outcome::kFlat; ++attempt) {
      const std::optional<VectorXd> rim = find_rim(summit);
      if (!rim || summit.is_coarse) break;
      const std::optional<Summit> other = unless_failed([&] { return climb(*rim); });
      if (!other) break;
      const double gain = other->log_likelihood.value - summit.log_likelihood.value;
      const double doubt = margin(other->log_likelihood, summit.log_likelihood);
      if (gain < (other->outcome == Outcome::kMaximum ? -doubt : doubt)) break;
      summit = *other;
    }
    return summit;
  }

 private:
  // Where the states outrun the data, every faster process fits as well, and no gradient shows the
  // way back. So the same process is tried at the pace of the data.
  Summit climb(const VectorXd& start) const {
    Survey near = early_.survey(start, nullptr);
    if (std::optional<Survey> slow = slowed(near)) near = std::move(*slow);
    near = early_.approach(std::move(near));
    if (std::optional<Survey> slow = slowed(near)) {
      Survey other = early_.approach(std::move(*slow));
      const double loss = near.log_likelihood().value - other.log_likelihood().value;
      if (loss < margin(near.log_likelihood(), other.log_likelihood())) near = std::move(other);
    }
    if (const std::optional<Summit> plateau = as_plateau(near)) return *plateau;
    return finish(near);
  }

  // As one state's noise fades beside another's, the noise within gaps drowns the curvature. Level
  // 0 has none, and can still tell whether that leads to a boundary.
  Summit finish(const Survey& near) const {
    Summit summit = last_.finish(last_.survey(near.parameters(), &near), has_accurate_level_0_);
    if (summit.outcome != Outcome::kNoisy) return summit;
    Summit coarse = coarse_.finish(coarse_.survey(near.parameters(), &near), false);
    coarse.is_coarse = true;
    if (coarse.outcome == Outcome::kFlat) return coarse;
    return last_.finish(last_.survey(summit.parameters, &near), false);
  }

  std::optional<Survey> slowed(const Survey& here) const {
    if (!stopped_at(here).outruns_data) return {};
    const std::optional<VectorXd> slow =
        slow_down(here.problem(), here.parameters(), here.mode(), 2 * here.pace().median_gap);
    if (!slow) return {};
    return unless_failed([&] { return early_.survey(*slow, nullptr); });
  }

  // If even the short gaps are forgotten, the pace is known to be flat, and is dear to measure.
  static std::optional<Summit> as_plateau(const Survey& here) {
    if (here.pace().short_gap < kForgottenGap) return {};
    const std::optional<VectorXd> slow =
        slow_down(here.problem(), here.parameters(), here.mode(), 2);
    if (!slow) return {};
    Summit summit = stopped_at(here);
    summit.outcome = Outcome::kFlat;
    summit.reach = here.parameters().cwiseAbs();
    for (Eigen::Index j = 0; j < summit.reach.size(); ++j) {
      const bool is_bounded = here.problem().model->traits.parameters[j].is_bounded();
      if (is_bounded || summit.reach[j] == 0) summit.reach[j] = 1;
    }
    summit.direction = (here.parameters() - *slow).cwiseQuotient(summit.reach);
    summit.direction /= summit.direction.cwiseAbs().maxCoeff();
    return summit;
  }

  // Walks both ways along a level stretch, to the first place where the likelihood changes.
  std::optional<VectorXd> find_rim(Summit& summit) const {
    const Ascent& ascent = summit.is_coarse ? coarse_ : last_;
    const VectorXd stride = summit.direction.cwiseProduct(summit.reach);
    for (const double distance : {1, 2, 3, 4, 6, 8, 12}) {
      for (const double side : {1.0, -1.0}) {
        const VectorXd place = summit.parameters + side * distance * stride;
        const std::optional<Survey> there =
            unless_failed([&] { return ascent.survey(place, nullptr); });
        // A filter that cannot keep up with the states only seems to find a fall.
        if (!there || there->pace().short_gap > std::max(kForgottenGap, 2 * summit.short_gap))
          continue;
        const double change = there->log_likelihood().value - summit.log_likelihood.value;
        if (std::abs(change) < 1 + margin(there->log_likelihood(), summit.log_likelihood)) continue;
        summit.direction *= -side;
        summit.is_edge = true;
        return place;
      }
    }
    return {};
  }

  Ascent early_;
  Ascent coarse_;
  Ascent last_;
  bool has_accurate_level_0_;
};

}  // namespace

Summit find_maximum(const Model& model, const Data& data, const VectorXd& start,
                    const SurveySettings& settings, double most_work, Context& context) {
  return Search(model, data, settings, most_work, context).run(start);
}

}  // namespace sdebridge

// Fits the filters to one value of the parameters: where to cut gaps, and how to propose.
#ifndef SDEBRIDGE_ESTIMATE_SURVEY_H_
#define SDEBRIDGE_ESTIMATE_SURVEY_H_

#include <optional>
#include <vector>

#include "estimate/pace.h"
#include "filter/filter.h"

namespace sdebridge {

struct SurveySettings {
  int level = 0;
  int most_pieces = 1;  // Per gap.
  int particles = 16;
};

struct LogLikelihood {
  double value = -INFINITY;
  double noise = 0;
};

class Survey {
 public:
  // Cuts and guides by the mode of the smoother, which is sought from that of `previous`.
  Survey(const Model& model, const Data& data, const VectorXd& parameters,
         const SurveySettings& settings, const Survey* previous, Context& context);

  // Guides by draws from the smoother, if that does better than its mode.
  void refine_guide(Context& context);
  // Doubles the particles until every node is renewed often.
  void choose_particles(int most_particles, Context& context);

  const Problem& problem() const { return problem_; }
  const VectorXd& parameters() const { return parameters_; }
  const VectorXd& state_steps() const { return pace_.state_steps; }
  const LogLikelihood& log_likelihood() const { return log_likelihood_; }
  FilterSettings filter_settings() const { return {settings_.level, settings_.particles}; }
  const Pace& pace() const { return pace_; }
  const Lanes& mode() const { return mode_; }
  Lanes filtering_guide() const;

  // After choose_particles(): the node that sweeps replace least often, and how often.
  int stickiest_node() const { return stickiest_node_; }
  double least_renewal() const { return least_renewal_; }

 private:
  Path regrid(const Data& data, std::vector<int> pieces, const Path& path);
  void climb(Path& path, Context& context);
  LogLikelihood run_filter(const Problem& problem, Context& context) const;
  void consider_guide(const std::vector<Path>& paths, int level, Context& context);

  Problem problem_;
  VectorXd parameters_;
  SurveySettings settings_;
  Pace pace_{};
  Lanes mode_;
  std::optional<Expansion> expansion_;  // Behind the guide in use.
  LogLikelihood log_likelihood_;
  int stickiest_node_ = 0;
  double least_renewal_ = 0;
};

// Starts a chain and returns its next paths, with at most their mirror images as alternatives.
std::vector<Path> draw_paths(Filter& filter, int count);

}  // namespace sdebridge

#endif  // SDEBRIDGE_ESTIMATE_SURVEY_H_

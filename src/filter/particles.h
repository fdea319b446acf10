// The particles of one level: how they move and what they weigh. Filter makes the random choices.
#ifndef SDEBRIDGE_FILTER_PARTICLES_H_
#define SDEBRIDGE_FILTER_PARTICLES_H_

#include <array>
#include <vector>

#include "filter/categorical.h"
#include "filter/problem.h"
#include "model/failure.h"

namespace sdebridge {

using Lineages = std::array<int, kBundled>;

// Lane k of `to` gets lane particles[k] of `from`.
inline void gather(ConstRows from, int rows, const Lineages& particles, Rows to) {
  for (int row = 0; row < rows; ++row) {
    for (int lane = 0; lane < kBundled; ++lane) to[row][lane] = from[row][particles[lane]];
  }
}

class Particles {
 public:
  // Without history, only the latest node can be read.
  Particles(const Problem& problem, int level, int count, bool keep_history);

  void set_parameters(const Parameters& parameters);
  int level() const { return level_; }

  ConstRows states(int node) const { return states_.from(slot(node) * d_); }
  Rows noise(int node) { return noise_.from(slot(node) * noise_rows_); }
  int* ancestors(int node) { return &ancestors_[slot(node) * count_]; }

  bool is_depleted() const { return law_.effective_size() < 0.75 * count_; }
  // Starts on the gap before `node`: from its ancestors, set already, or else as they are.
  void inherit(int node, bool is_resampled);
  // Moves to `node` with its noise, set already, and weighs the result.
  // The last particle follows `reference`, if there is one.
  void advance(int node, ConstRows innovations, const Path* reference);

  // The law of the next index to draw: by advance(), that of the ancestors.
  const Categorical& law() const { return law_; }
  double log_mean_weight() const;

  // Sets law() to the weights alpha of the last node of a series.
  void weigh_ends(int node);
  // Sets law() to the backward weights beta for reaching particle `chosen` of the next node.
  void weigh_backward(int node, int chosen);

  // Replaces each of kBackwardPaths particles of the next node by its ancestor, or else by a rival
  // that a Metropolis step accepts. It takes two uniforms for each.
  void step_back(int node, const double* uniforms, Lineages& particles);
  void copy_to(Path& path, int node, int particle) const;
  // The same for the path and each of its companions.
  void copy_all_to(Path& path, int node, const Lineages& particles) const;
  // Copies these particles to the path's bundle, and replaces each by its ancestor.
  void bundle(Path& path, int node, Lineages& particles);

 private:
  std::ptrdiff_t slot(int node) const { return keep_history_ ? node : node % 2; }
  Span span(int site) const { return Span::at(site, count_); }
  void start_series(int node, ConstRows innovations, const Path* reference);
  void propose(int node, ConstRows innovations, const Path* reference);
  void take_euler_steps(int node, ConstRows innovations);
  void weigh_arrivals(int node);
  bool has_bridge_weight() const;
  void weigh(int node);
  void weigh_carefully(int node);
  void observe(int row, int node);
  void check_weights(const char* kind, int row, const double* log_weights, ConstRows states);
  void require_weight(int node);
  Failure failure(const char* kind, int row) const;

  const Problem* problem_;
  const Kernels* kernels_;
  int level_;
  int count_;
  int d_;
  int noise_rows_;
  bool keep_history_;
  Parameters parameters_;

  Evaluator propose_first_;
  Evaluator propose_next_;
  Evaluator twist_;
  Evaluator initial_;
  Evaluator observation_;
  BridgeRunner bridge_;

  Lanes states_;
  Lanes noise_;
  Lanes log_weights_;  // Without the twist.
  std::vector<int> ancestors_;

  Lanes is_reference_;  // Row 0 marks no lane, and row 1 the last.
  Lanes previous_;      // The ancestors' states.
  Lanes spare_states_;
  Lanes spare_noise_;
  Lanes increments_;
  Lanes inherited_;  // The log-weight that each brings to the gap.
  Lanes zeros_;
  Lanes ones_;
  Lanes log_twist_;
  Lanes log_proposal_;  // The part of the weight that is owed to the proposal.
  Lanes scratch_;
  Categorical law_;
  double largest_log_weight_ = 0;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_PARTICLES_H_

// The particle filter, the CPF (the paper's Algorithm 2) and the CCPF (Algorithm 4), in one sweep.
#ifndef SDEBRIDGE_FILTER_FILTER_H_
#define SDEBRIDGE_FILTER_FILTER_H_

#include <array>
#include <functional>
#include <vector>

#include "filter/particles.h"
#include "numeric/context.h"

namespace sdebridge {

// Four pairs cost about as much as the sweep.
constexpr int kNoisePairs = 4;

struct FilterSettings {
  int level = 0;
  int particles = 16;
  bool coupled = false;  // Side 1 then runs a level below side 0.
  bool backward = true;  // Otherwise ancestors are traced.
  // Backward sampling then weighs each path's ancestor against one rival, and not against all (Dau
  // and Chopin, 2023). So it draws several paths for the price of one.
  bool metropolis = false;
  bool draws_paths = true;
  // After a sweep, a path's noise and its mirror image are joined by fresh pairs, up to this many.
  int noise_pairs = 0;
};

// The draws from the smoother that one sweep gives.
int count_draws(const Problem& problem, const FilterSettings& settings);

class Filter {
 public:
  using Visitor = std::function<void(int node, const Particles&)>;

  Filter(const Problem& problem, const FilterSettings& settings, Context& context);

  int n_sides() const { return static_cast<int>(sides_.size()); }
  void set_parameters(int side, const Parameters& parameters);
  void set_parameters(const Parameters& parameters);  // On every side.

  // An ordinary filter. Returns the log of an unbiased estimate of side 0's likelihood.
  double filter(const Visitor& visit = nullptr);
  // The same, and draws the paths from it.
  double start();
  // Renews the paths, leaving each side's smoothing law invariant.
  void sweep();

  Path& path(int side = 0) { return paths_[side]; }
  const Particles& particles(int side) const { return sides_[side]; }
  // For each node, how many sweeps have replaced side 0's particle.
  const std::vector<int>& renewals() const { return renewals_; }
  // The chance that two draws from one sweep begin a series on the same particle, over the sweeps
  // so far. It is about their correlation.
  double kinship() const { return pairs_ > 0 ? kindred_pairs_ / pairs_ : 1; }

 private:
  using Indices = std::array<int, 2>;

  double forward(bool conditional, const Visitor& visit);
  bool resamples(int node, bool conditional) const;
  void resample(int node, bool conditional);
  void draw_ancestors(int node, bool conditional);
  void draw_inputs(int node);
  void backward(bool conditional);
  void backward_by_metropolis(bool conditional);
  void draw_alternatives(int number);
  void draw_bundle_ends(int node);
  void draw_bundles();
  void count_kin(int n_draws);
  void couple_laws(int node);
  Indices draw();
  Path& path(int side, int number);  // The path itself, then its companions.

  const Problem* problem_;
  FilterSettings settings_;
  Context* context_;
  std::vector<Particles> sides_;
  std::vector<Path> paths_;
  Lanes innovations_;
  int ordering_state_;  // Negative if the coupling is the maximal one.
  MaximalCoupling coupling_;
  OrderedCoupling ordered_coupling_;
  Categorical mean_law_;
  std::array<Lineages, 2> lineages_{};  // Each side's particles in its bundle.
  std::vector<int> renewals_;
  double pairs_ = 0;
  double kindred_pairs_ = 0;
  double steps_per_gap_ = 0;  // Over all particles and sides.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_FILTER_FILTER_H_

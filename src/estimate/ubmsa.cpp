#include "estimate/ubmsa.h"

#include <algorithm>
#include <cmath>

#include "estimate/scorer.h"

namespace sdebridge {

using Eigen::Index;

// ---- Step 1: draw (l, p) ----

std::vector<Draw> draw_replicates(const Design& design, Stream& stream) {
  const int n_lengths = design.n_lengths();
  std::vector<double> cumulative;
  double total = 0;
  for (int row = 0; row < design.n_levels(); ++row) {
    for (int p = 0; p < n_lengths; ++p) cumulative.push_back(total += design.stopping(row, p));
  }
  const auto n = static_cast<int>(std::lround(total));
  const double shared = stream.uniform();
  std::vector<int> counts(cumulative.size());
  std::vector<Draw> draws;
  for (int i = 0; i < n; ++i) {
    const double u = design.single_term ? stream.uniform() : (i + shared) / n;
    const auto cell = static_cast<int>(
        std::upper_bound(cumulative.begin(), cumulative.end() - 1, u * total) - cumulative.begin());
    draws.push_back({design.base + cell / n_lengths, cell % n_lengths, counts[cell]++});
  }
  std::stable_sort(draws.begin(), draws.end(),
                   [](const Draw& a, const Draw& b) { return a.level + a.p > b.level + b.p; });
  return draws;
}

// ---- Steps 2 and 3: run ----

namespace {

// The iterates theta_n of one level.
class Iterates {
 public:
  Iterates(const Problem& problem, int level, const Settings& settings, Context& context)
      : traits_(&problem.model->traits),
        settings_(&settings),
        scorer_(make_scorer(problem, level, context)),
        parameters_(as_parameters(settings.start)),
        total_(VectorXd::Zero(settings.start.size())),
        gradient_(total_),
        step_(total_) {
    scorer_->set_parameters(parameters_);
  }

  const Parameters& parameters() const { return parameters_; }

  // theta_n = theta_(n-1) + gamma_n H(theta_(n-1), z_n).
  void update(const Path& path, int n) {
    gradient_ = scorer_->score(path);
    if (!gradient_.allFinite()) diverge();
    if (settings_->report == Report::kScore) {
      total_ += gradient_;
      return;
    }
    step_ = settings_->gain.lazyProduct(gradient_) / (n + settings_->offset);
    total_ +=
        step_ / std::max(1.0, step_.cwiseAbs().cwiseQuotient(settings_->largest_step).maxCoeff());
    for (Index j = 0; j < total_.size(); ++j) {
      constexpr double kFarthestLog = 30;
      parameters_[j] = settings_->start[j] + total_[j];
      if (traits_->parameters[j].is_bounded() && std::abs(total_[j]) > kFarthestLog) diverge();
    }
    scorer_->set_parameters(parameters_);
  }

  VectorXd report(int n) const {
    if (settings_->report == Report::kScore) return total_ / n;
    // With Newton's gain, theta_n has covered n / (n + offset) of the way to the maximum.
    if (settings_->report == Report::kDisplacement) return (1 + settings_->offset / n) * total_;
    VectorXd values(total_.size());
    for (Index j = 0; j < values.size(); ++j) {
      values[j] = traits_->parameters[j].natural_value(parameters_[j]);
    }
    return values;
  }

 private:
  [[noreturn]] void diverge() const {
    Failure failure("diverged");
    failure.parameters = parameters_;
    throw failure;
  }

  const Traits* traits_;
  const Settings* settings_;
  std::unique_ptr<Scorer> scorer_;
  Parameters parameters_;
  VectorXd total_;  // Of the steps, or of the gradients.
  VectorXd gradient_;
  VectorXd step_;
};

// Generates z_0.
void start_chain(Filter& filter, const Problem& problem, FilterSettings sweep,
                 const Settings& settings, Context& context) {
  filter.set_parameters(as_parameters(settings.start));
  if (settings.filtered_start) {
    filter.start();
  } else {
    sweep.particles = 1;
    Filter first(problem, sweep, context);
    first.set_parameters(as_parameters(settings.start));
    first.start();
    for (int side = 0; side < filter.n_sides(); ++side) {
      filter.path(side).states = first.path(side).states;
      filter.path(side).noise = first.path(side).noise;
    }
  }
  for (int n = 0; n < settings.burn_in; ++n) filter.sweep();
}

}  // namespace

MatrixXd run_replicate(const Problem& problem, const Settings& settings, int level, bool coupled,
                       const std::vector<int>& lengths, Context& context) {
  FilterSettings sweep{level, settings.particles, coupled, settings.backward, settings.metropolis};
  if (settings.averages_noise) sweep.noise_pairs = kNoisePairs;
  Filter filter(problem, sweep, context);
  start_chain(filter, problem, sweep, settings, context);
  std::vector<Iterates> sides;
  sides.reserve(2);
  for (int side = 0; side < filter.n_sides(); ++side) {
    sides.emplace_back(problem, level - side, settings, context);
  }

  MatrixXd reports(settings.start.size(), lengths.size());
  int n = 0;
  for (Index p = 0; p < reports.cols(); ++p) {
    require(lengths[p] > n, "run lengths do not rise");
    while (n < lengths[p]) {
      ++n;
      filter.sweep();  // Algorithm 2, or Algorithm 4 if coupled.
      for (int side = 0; side < filter.n_sides(); ++side) {
        sides[side].update(filter.path(side), n);
        if (settings.report != Report::kScore)
          filter.set_parameters(side, sides[side].parameters());
      }
    }
    reports.col(p) = sides[0].report(n);
    if (coupled) reports.col(p) -= sides[1].report(n);
  }
  return reports;
}

// ---- The return: weigh ----

namespace {

// One doubling of one replicate: the paper's theta_(N_p) - theta_(N_(p-1)), over its probability.
struct Term {
  int replicate;
  int row;
  int p;
  double expected;  // The number of such terms in the round.
  VectorXd value;
};

std::vector<Term> weigh(const Design& design, const std::vector<Draw>& draws,
                        const std::vector<MatrixXd>& reports, const VectorXd& centre) {
  require(draws.size() == reports.size() && draws.size() > 1, "the replicates do not fit");
  std::vector<Term> terms;
  for (int i = 0; i < static_cast<int>(draws.size()); ++i) {
    const int row = draws[i].level - design.base;
    const int last = draws[i].p;
    require(row >= 0 && row < design.n_levels() && last >= 0 && last < design.n_lengths() &&
                reports[i].cols() > last && reports[i].rows() == centre.size(),
            "a replicate is outside its design");
    for (int p = design.single_term ? last : 0; p <= last; ++p) {
      VectorXd change = reports[i].col(p);
      if (p > 0) {
        change -= reports[i].col(p - 1);
      } else if (row == 0) {
        change -= centre;
      }
      const double expected = design.single_term ? design.stopping(row, p) : design.counts(row, p);
      terms.push_back({i, row, p, expected, change * (design.level_weight(row) / expected)});
    }
  }
  return terms;
}

// ---- Combine ----

// Each replicate's share of the variance, when the number of terms in each cell is all but fixed.
MatrixXd stratified_squares(const Design& design, const std::vector<Term>& terms, Index size,
                            Index n) {
  const auto cell_of = [&](const Term& term) { return term.row * design.n_lengths() + term.p; };
  MatrixXd means = MatrixXd::Zero(size, design.counts.size());
  VectorXd counts = VectorXd::Zero(design.counts.size());
  for (const Term& term : terms) {
    const int cell = cell_of(term);
    means.col(cell) += (term.value - means.col(cell)) / ++counts[cell];
  }
  MatrixXd residuals = MatrixXd::Zero(size, n);
  MatrixXd rounding = residuals;
  for (const Term& term : terms) {
    const double count = counts[cell_of(term)];
    if (count == 1) {
      // A cell's only term has nothing to be compared with but zero.
      residuals.col(term.replicate) += term.value;
      continue;
    }
    const auto mean = means.col(cell_of(term));
    residuals.col(term.replicate) += (term.value - mean) * std::sqrt(count / (count - 1));
    // Each count is its expectation, rounded up or down at random.
    const double fraction = term.expected - std::floor(term.expected);
    rounding.col(term.replicate) += fraction * (1 - fraction) / count * mean.cwiseAbs2();
  }
  return residuals.cwiseAbs2() + rounding;
}

}  // namespace

Estimate combine_replicates(const Design& design, const std::vector<Draw>& draws,
                            const std::vector<MatrixXd>& reports, const VectorXd& centre) {
  const std::vector<Term> terms = weigh(design, draws, reports, centre);
  const auto n = static_cast<Index>(draws.size());
  const auto count = static_cast<double>(n);
  const MatrixXd by_level = MatrixXd::Zero(centre.size(), design.n_levels());
  Estimate estimate{{},       centre.replicate(1, n),       VectorXd(n), by_level,
                    by_level, VectorXd::Zero(centre.size())};
  for (const Term& term : terms) {
    estimate.values.col(term.replicate) += count * term.value;
    estimate.weights[term.replicate] = count * design.level_weight(term.row) / term.expected;
    estimate.level_means.col(term.row) += term.value;
    if (term.p + 1 == design.n_lengths()) estimate.last_doubling += term.value;
  }
  estimate.mean = estimate.values.rowwise().mean();

  const MatrixXd squares = design.single_term
                               ? MatrixXd((estimate.values.colwise() - estimate.mean).cwiseAbs2() /
                                          (count * (count - 1)))
                               : stratified_squares(design, terms, centre.size(), n);
  for (Index i = 0; i < n; ++i) {
    estimate.level_variances.col(draws[i].level - design.base) += squares.col(i);
  }
  return estimate;
}

}  // namespace sdebridge

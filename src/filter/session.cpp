#include "filter/session.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "model/failure.h"

namespace sdebridge {

std::string default_bridge(const Traits& traits) {
  return traits.allows_trapezoid() ? "trapezoid" : "euler";
}

Session::Session(Specification specification, Data data, Method method, const Kernels& kernels,
                 int threads, Poll poll)
    : specification_(std::move(specification)),
      data_(std::move(data)),
      method_(std::move(method)),
      kernels_(kernels),
      threads_(threads),
      poll_(std::move(poll)),
      equations_(specification_) {}

const Recursions& Session::recursions(bool for_increments) {
  return recursions_.try_emplace(for_increments, equations_, for_increments).first->second;
}

std::shared_ptr<const Grid> Session::grid(const std::vector<int>& pieces) {
  if (grid_ == nullptr || grid_->pieces() != pieces) grid_ = std::make_shared<Grid>(data_, pieces);
  return grid_;
}

// One normal law serves for effects and states if they act linearly together. Differences in an
// effect need readings that do not jump with it.
bool Session::integrates_effects() {
  return traits().n_effects > 0 && traits().smooth_observations &&
         (!traits().is_linear() || recursions(false).splits_a_reading);
}

Approximation& Session::approximation(const std::vector<int>& pieces, bool for_increments) {
  if (approximation_ && approximation_->grid().pieces() == pieces &&
      approximation_has_increments_ == for_increments) {
    return *approximation_;
  }
  approximation_.reset();
  std::shared_ptr<const Grid> effects_grid;
  if (integrates_effects()) {
    if (!given_effects_) given_effects_.emplace(specification_, equations_);
    const bool needs_cuts = !given_effects_->equations.traits().jointly_linear;
    effects_grid = needs_cuts ? grid(pieces)
                              : std::make_shared<Grid>(data_, std::vector<int>(pieces.size(), 1));
  }
  const auto make_workspace = [this, for_increments, effects_grid,
                               nodes = grid(pieces)](const Poll& poll) {
    Workspace workspace{Smoother(recursions(for_increments), traits(), nodes, kernels_, poll), {}};
    if (effects_grid) workspace.effects.emplace(*given_effects_, effects_grid, kernels_, poll);
    return workspace;
  };
  approximation_has_increments_ = for_increments;
  return approximation_.emplace(make_workspace, threads_, poll_);
}

// The cuts depend on the smoothed path, and the path on the cuts.
Cuts Session::cuts(const VectorXd& parameters) {
  constexpr int kMostRounds = 4;
  constexpr int kMostGrowth = 4;
  if (!cuts_) cuts_ = compile_cuts(equations_);
  if (last_cuts_ && last_cuts_->first == parameters) return last_cuts_->second;
  std::vector<int> pieces(data_.n_rows(), 1);
  for (int round = 1;; ++round) {
    Approximation& current = approximation(pieces);
    Cuts found = measure_cuts(*cuts_, current.grid(), as_parameters(parameters),
                              current.means(parameters), traits(), kernels_);
    // Cuts are only ever added, since too few can make the path itself wild.
    bool is_fine_enough = true;
    for (std::size_t row = 0; row < pieces.size(); ++row) {
      const int wanted = found.approximation[row];
      is_fine_enough = is_fine_enough && 2 * wanted <= 3 * pieces[row];
      pieces[row] = std::clamp(wanted, pieces[row], kMostGrowth * pieces[row]);
    }
    if (round == kMostRounds || traits().jointly_linear || is_fine_enough) {
      return last_cuts_.emplace(parameters, std::move(found)).second;
    }
  }
}

std::vector<int> Session::pieces(const VectorXd& parameters) {
  return traits().jointly_linear ? std::vector<int>(data_.n_rows(), 1)
                                 : cuts(parameters).approximation;
}

// A fast rate calls for cuts even once all that it moves has died away.
std::vector<int> Session::enough_pieces(const VectorXd& parameters) {
  constexpr int kFewToSave = 256;
  // The root sum of squares of the changes in the rows' terms, which is about the change in the
  // estimate, in standard errors.
  constexpr double kNoDifference = 0.1;
  const auto count = [](const std::vector<int>& pieces) {
    return std::accumulate(pieces.begin(), pieces.end(), 0.0);
  };
  const auto row_terms = [&](const std::vector<int>& pieces) {
    const MatrixXd terms = approximation(pieces).log_likelihood_terms(parameters);
    VectorXd sums = VectorXd::Zero(data_.n_rows());
    for (int node = 0; node < terms.rows(); ++node) sums[grid_->first_row(node)] += terms(node, 0);
    return sums;
  };
  std::vector<int> finest = pieces(parameters);
  if (given_effects_ && given_effects_->equations.traits().jointly_linear) {
    return std::vector<int>(finest.size(), 1);
  }
  if (count(finest) < 1.5 * data_.n_rows() + kFewToSave) return finest;
  const VectorXd wanted = row_terms(finest);
  for (int most = 1;; most *= 2) {
    std::vector<int> fewer = finest;
    for (int& each : fewer) each = std::min(each, most);
    if (1.5 * count(fewer) > count(finest)) return finest;
    if ((row_terms(fewer) - wanted).norm() < kNoDifference) return fewer;
  }
}

std::shared_ptr<const Guide> Session::guide(const Tuning& tuning, const VectorXd& parameters,
                                            Horizon horizon, const VectorXd& errors) {
  const bool for_increments = tuning.scheme == "forward";
  const bool is_made = last_guide_ && last_guide_->pieces == tuning.pieces &&
                       last_guide_->for_increments == for_increments &&
                       last_guide_->parameters == parameters && last_guide_->horizon == horizon &&
                       last_guide_->errors.size() == errors.size() && last_guide_->errors == errors;
  if (!is_made) {
    last_guide_.reset();
    auto made =
        make_guide(approximation(tuning.pieces, for_increments), parameters, horizon, errors);
    last_guide_ = {tuning.pieces, for_increments, parameters, horizon, errors, std::move(made)};
  }
  return last_guide_->guide;
}

Problem Session::problem(const Tuning& tuning, const VectorXd& parameters, const VectorXd& errors,
                         Horizon horizon) {
  const Model& model =
      models_.try_emplace(tuning.scheme, equations_, tuning.scheme, method_, kernels_)
          .first->second;
  Problem result{&model, grid(tuning.pieces), nullptr, false, tuning.resampled};
  // The information takes a guide for each parameter, and each has a velocity in all of them.
  const double p = traits().n_parameters();
  const double values =
      (p + 1) * p * result.grid->n_nodes() * recursions(tuning.scheme == "forward").layout.centre;
  // The change of variables needs a continuous density, and a path that moves with its end points.
  const bool moves = errors.size() > 0 && fits_in_memory(values) && traits().smooth_observations &&
                     model.bridge.noise != Noise::kPath;
  require(tuning.follows_guide || traits().exact_readings.empty(), "a reading needs the guide");
  if (!tuning.follows_guide && !moves) return result;
  result.guide = guide(tuning, parameters, horizon, moves ? errors : VectorXd());
  result.follows_guide = tuning.follows_guide && result.guide != nullptr;
  if (!result.follows_guide && (model.bridge.runs_forward() || !traits().exact_readings.empty())) {
    Failure failure("diverged");
    failure.parameters = as_parameters(parameters);
    throw failure;
  }
  return result;
}

}  // namespace sdebridge

#include "filter/session.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "gaussian/transition.h"
#include "model/failure.h"

namespace sdebridge {

std::string default_bridge(const Traits& traits) {
  return traits.allows_trapezoid() ? "trapezoid" : "euler";
}

Session::Session(Specification specification, Data data, Method method, const Kernels& kernels,
                 Poll poll)
    : specification_(std::move(specification)),
      data_(std::move(data)),
      method_(std::move(method)),
      kernels_(kernels),
      poll_(std::move(poll)),
      equations_(specification_) {}

Recursions& Session::recursions() {
  return recursions_ ? *recursions_ : recursions_.emplace(equations_);
}

const Model& Session::model(const std::string& scheme) {
  return models_.try_emplace(scheme, equations_, scheme, method_, kernels_).first->second;
}

std::shared_ptr<const Grid> Session::grid(const std::vector<int>& pieces) {
  return grid_.get(pieces, [&] { return std::make_shared<const Grid>(data_, pieces); });
}

std::shared_ptr<Approximation> Session::approximation(const std::vector<int>& pieces) {
  return approximation_.get(pieces, [&] {
    return std::make_shared<Approximation>(recursions(), traits(), grid(pieces), kernels_, poll_);
  });
}

const Linearisation& Session::linearisation(const std::vector<int>& pieces,
                                            const VectorXd& parameters) {
  return linearisation_.get({pieces, as_parameters(parameters)},
                            [&] { return approximation(pieces)->linearise(parameters); });
}

Cuts Session::cuts(const VectorXd& parameters, const Grid& grid, const Table& laws) {
  if (!cuts_) cuts_ = compile_cuts(equations_);
  return measure_cuts(*cuts_, grid, as_parameters(parameters),
                      means_of(laws, traits().n_states(), grid.n_nodes()), traits(), kernels_);
}

Cuts Session::cuts(const VectorXd& parameters) {
  const std::vector<int> found = pieces(parameters);
  return cuts(parameters, *grid(found), linearisation(found, parameters).near);
}

std::vector<int> Session::forward_pieces(const VectorXd& parameters, std::vector<int> pieces) {
  constexpr int kMostRounds = 3;
  for (int round = 0; round < kMostRounds; ++round) {
    Linearisation about = linearisation(pieces, parameters);
    const std::shared_ptr<Approximation> current = approximation(pieces);
    if (!current->run_pair(parameters, about)) break;
    std::vector<int> finer =
        resolve_inner_noise(pieces, current->grid(), current->inner_information());
    if (count_pieces(finer) < 1.3 * count_pieces(pieces)) break;
    pieces = std::move(finer);
  }
  return pieces;
}

// The cuts depend on the filtered path, and the path on the cuts.
std::vector<int> Session::pieces(const VectorXd& parameters) {
  constexpr int kMostRounds = 4;
  constexpr int kMostGrowth = 4;
  return pieces_.get(as_parameters(parameters), [&] {
    std::vector<int> pieces(data_.n_rows(), 1);
    bool is_fine_enough = has_exact_flow(traits());
    for (int round = 0; round < kMostRounds && !is_fine_enough; ++round) {
      const std::shared_ptr<Approximation> current = approximation(pieces);
      current->filter(parameters);
      const Cuts found = cuts(parameters, current->grid(), current->filtered_laws());
      is_fine_enough = will_serve(pieces, found.approximation.counts);
      // Cuts are only ever added, since too few can make the path itself wild.
      for (std::size_t row = 0; row < pieces.size(); ++row) {
        pieces[row] =
            std::clamp(found.approximation.counts[row], pieces[row], kMostGrowth * pieces[row]);
      }
    }
    return pieces;
  });
}

// A fast rate calls for cuts even once all that it moves has died away.
std::vector<int> Session::enough_pieces(const VectorXd& parameters) {
  constexpr int kFewToSave = 256;
  // In the log-likelihood. An error that is spread over n terms moves the maximum by about its
  // total over the root of n, in standard errors.
  const double no_difference = 0.03 * std::sqrt(1.0 * data_.n_rows() * traits().n_moving());
  const auto log_likelihood = [&](const std::vector<int>& pieces) {
    Linearisation about = linearisation(pieces, parameters);
    return approximation(pieces)->smooth(parameters, about);
  };
  std::vector<int> finest = pieces(parameters);
  if (count_pieces(finest) < 1.5 * data_.n_rows() + kFewToSave) return finest;
  const double wanted = log_likelihood(finest);
  for (int most = 1;; most *= 2) {
    std::vector<int> fewer = finest;
    for (int& each : fewer) each = std::min(each, most);
    if (1.5 * count_pieces(fewer) > count_pieces(finest)) return finest;
    if (std::abs(log_likelihood(fewer) - wanted) < no_difference) return fewer;
  }
}

Problem Session::problem(const Tuning& tuning, const VectorXd& parameters, const VectorXd& errors,
                         Horizon horizon) {
  const Model& model = this->model(tuning.scheme);
  Problem result{&model, grid(tuning.pieces), nullptr, false, tuning.resampled};
  const double values = 1.0 * traits().n_parameters() * result.grid->n_nodes() *
                        GuideLayout(traits(), model.drawn).centre;
  // The change of variables needs a continuous density, and a path that moves with its end points.
  const bool moves = errors.size() > 0 && fits_in_memory(values) && traits().smooth_observations &&
                     model.bridge.noise != Noise::kPath;
  require(tuning.follows_guide || traits().exact_readings.empty(), "a reading needs the guide");
  if (!tuning.follows_guide && !moves) return result;
  const VectorXd steps = moves ? errors : VectorXd();
  result.guide = guide_.get(
      {tuning.pieces, as_parameters(parameters), model.drawn, horizon, as_parameters(steps)}, [&] {
        return make_guide(*approximation(tuning.pieces), linearisation(tuning.pieces, parameters),
                          parameters, model.drawn, horizon, steps);
      });
  result.follows_guide = tuning.follows_guide && result.guide != nullptr;
  if (!result.follows_guide && (model.bridge.runs_forward() || !traits().exact_readings.empty())) {
    Failure failure("diverged");
    failure.parameters = as_parameters(parameters);
    throw failure;
  }
  return result;
}

Problem Session::problem_near(const VectorXd& centre, const Tuning& tuning,
                              const VectorXd& parameters) {
  Linearisation about = linearisation(tuning.pieces, centre);
  const std::shared_ptr<Approximation> current = approximation(tuning.pieces);
  return std::isfinite(current->smooth_roughly(parameters, about))
             ? problem_from(*current, tuning, parameters)
             : problem(tuning, parameters);
}

Problem Session::problem_from(Approximation& paired, const Tuning& tuning,
                              const VectorXd& parameters) {
  const Model& model = this->model(tuning.scheme);
  const auto guide = tuning.follows_guide ? read_guide(paired, model.drawn) : nullptr;
  if (guide == nullptr) return problem(tuning, parameters);
  return {&model, paired.shared_grid(), guide, true, tuning.resampled};
}

}  // namespace sdebridge

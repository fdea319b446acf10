#include "filter/session.h"

#include <algorithm>
#include <utility>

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

const Recursions& Session::recursions(bool for_increments) {
  return recursions_.try_emplace(for_increments, equations_, for_increments).first->second;
}

std::shared_ptr<const Grid> Session::grid(const std::vector<int>& pieces) {
  if (grid_ == nullptr || grid_->pieces() != pieces) grid_ = std::make_shared<Grid>(data_, pieces);
  return grid_;
}

Smoother& Session::smoother(const std::vector<int>& pieces, bool for_increments) {
  if (!smoother_ || smoother_->grid().pieces() != pieces ||
      smoother_has_increments_ != for_increments) {
    smoother_.emplace(recursions(for_increments), traits(), grid(pieces), kernels_, poll_);
    smoother_has_increments_ = for_increments;
  }
  return *smoother_;
}

// The cuts depend on the smoothed path, and the path on the cuts.
Cuts Session::cuts(const VectorXd& parameters) {
  constexpr int kMostRounds = 4;
  constexpr int kMostGrowth = 4;
  if (!cuts_) cuts_ = compile_cuts(equations_);
  if (last_cuts_ && last_cuts_->first == parameters) return last_cuts_->second;
  std::vector<int> pieces(data_.n_rows(), 1);
  for (int round = 1;; ++round) {
    Smoother& approximation = smoother(pieces);
    Cuts found = measure_cuts(*cuts_, approximation.grid(), as_parameters(parameters),
                              approximation.means(parameters), traits(), kernels_);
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

Problem Session::problem(const Tuning& tuning, const VectorXd& parameters, bool with_variates,
                         Horizon horizon) {
  const Model& model =
      models_.try_emplace(tuning.scheme, equations_, tuning.scheme, method_, kernels_)
          .first->second;
  Problem result{&model, grid(tuning.pieces), nullptr, false, tuning.resampled};
  // The change of variables needs a continuous density, and a path that moves with its end points.
  const bool moves =
      with_variates && traits().smooth_observations && model.bridge.noise != Noise::kPath;
  require(tuning.follows_guide || traits().exact_readings.empty(), "a reading needs the guide");
  if (!tuning.follows_guide && !moves) return result;
  result.guide =
      make_guide(smoother(tuning.pieces, model.bridge.runs_forward()), parameters, horizon, moves);
  result.follows_guide = tuning.follows_guide && result.guide != nullptr;
  if (!result.follows_guide && (model.bridge.runs_forward() || !traits().exact_readings.empty())) {
    Failure failure("diverged");
    failure.parameters = as_parameters(parameters);
    throw failure;
  }
  return result;
}

}  // namespace sdebridge

#include "gaussian/smoother.h"

#include <algorithm>
#include <cmath>

#include "model/linear_flow.h"

namespace sdebridge {
namespace {

using Eigen::Index;

// Several states, or one that sets its own noise, can make the passes swing from side to side.
bool may_swing(const Traits& traits) {
  return traits.noise_varies || (!traits.is_linear() && traits.n_states() > 1);
}

int count_passes(const Recursions& recursions, const Traits& traits) {
  if (recursions.is_exact) return 1;
  if (may_swing(traits)) return 5;
  return traits.is_linear() ? 2 : 3;
}

// The most that any one series has of something that the grid counts up to each node.
template <typename Count>
Index most_in_series(const Grid& grid, Count count) {
  int most = 1;
  for (int series = 0; series < grid.n_series(); ++series) {
    most = std::max(most, count(grid.first_node(series), grid.end_node(series)));
  }
  return most;
}

Index longest_series(const Grid& grid) {
  return most_in_series(grid, [](int first, int end) { return end - first; });
}

Index most_rows(const Grid& grid) {
  return most_in_series(
      grid, [&](int first, int end) { return grid.end_row(end - 1) - grid.first_row(first); });
}

// Of all the tables together, roughly.
Index table_rows(const Recursions& recursions, const Grid& grid) {
  return longest_series(grid) * (recursions.flow_rows + 3 * recursions.message_rows()) +
         most_rows(grid) * recursions.factor_rows;
}

// As many lanes as keep the tables near this size.
int choose_capacity(const Recursions& recursions, const Grid& grid, const Traits& traits) {
  constexpr Index kValues = 8000000;
  const int p = traits.n_parameters();
  const int stencil = p * p + p + 2;  // The points of a Hessian by differences.
  const Index rows = std::max<Index>(table_rows(recursions, grid), 1);
  return padded(
      static_cast<int>(std::clamp<Index>(kValues / rows, 1, std::min(stencil, Evaluator::kBlock))));
}

}  // namespace

void fill_lanes(const Eigen::Ref<const MatrixXd>& points, Lanes& lanes) {
  const auto count = static_cast<int>(points.cols());
  for (Index j = 0; j < points.rows(); ++j) {
    for (int lane = 0; lane < padded(count); ++lane) {
      lanes[j][lane] = points(j, std::min(lane, count - 1));
    }
  }
}

Smoother::Smoother(const Recursions& recursions, const Traits& traits,
                   std::shared_ptr<const Grid> grid, const Kernels& kernels, Poll poll)
    : recursions_(&recursions),
      traits_(&traits),
      grid_(std::move(grid)),
      kernels_(&kernels),
      poll_(std::move(poll)),
      passes_(count_passes(recursions, traits)),
      capacity_(choose_capacity(recursions, *grid_, traits)),
      start_(recursions.start, grid_->starts(), kernels),
      transition_(recursions.transition, grid_->gaps(), kernels),
      jump_(recursions.jump, grid_->gaps(), kernels),
      join_jump_(recursions.join_jump, grid_->gaps(), kernels),
      as_flow_(recursions.as_flow, {}, kernels),
      learn_from_noise_(recursions.learn_from_noise, grid_->gaps(), kernels),
      absorb_noise_(recursions.absorb_noise, {}, kernels),
      tilt_by_noise_(recursions.tilt_by_noise, grid_->gaps(), kernels),
      add_message_(recursions.add_message, {}, kernels),
      doubling_(recursions.doubling, {}, kernels),
      predict_(recursions.predict, {}, kernels),
      predict_first_(recursions.predict_first, {}, kernels),
      combine_(recursions.combine, {}, kernels),
      observe_(recursions.observe, grid_->rows(), kernels),
      observe_roughly_(recursions.observe_roughly, grid_->rows(), kernels),
      open_kernel_(recursions.open_kernel, {}, kernels),
      open_gap_kernel_(recursions.open_gap_kernel, {}, kernels),
      close_kernel_(recursions.close_kernel, {}, kernels),
      first_draw_(recursions.first_draw, {}, kernels),
      next_draw_(recursions.next_draw, {}, kernels),
      flows_(longest_series(*grid_) * recursions.flow_rows, capacity_),
      filtered_(longest_series(*grid_) * recursions.law_rows(), capacity_),
      smoothed_(filtered_),
      messages_(longest_series(*grid_) * recursions.message_rows(), capacity_),
      predicted_(traits.noise_varies ? filtered_ : Lanes()),
      noise_messages_(traits.noise_varies ? messages_ : Lanes()),
      factors_(most_rows(*grid_) * recursions.factor_rows, capacity_),
      terms_(longest_series(*grid_), capacity_),
      earlier_terms_(may_swing(traits) ? terms_ : Lanes()),
      nonlinearity_(terms_),
      parameters_(traits.n_parameters(), capacity_),
      nothing_(recursions.message_rows(), capacity_),
      pin_(nothing_),
      term_(1, capacity_) {
  scratch_.fill(Lanes(recursions.kernel_rows, capacity_));
}

double Smoother::table_values() const {
  return static_cast<double>(table_rows(*recursions_, *grid_) * capacity_);
}

void Smoother::copy(ConstRows from, Rows to, int rows) const {
  std::copy_n(from[0], rows * from.stride, to[0]);
}

void Smoother::in_blocks(int series, const MatrixXd& points, const std::vector<EffectLaw>& laws,
                         const std::function<void(int)>& then) {
  first_node_ = grid_->first_node(series);
  end_node_ = grid_->end_node(series);
  is_pinned_ = !laws.empty();
  for (int first = 0; first < points.cols(); first += capacity_) {
    lanes_ = std::min<int>(capacity_, static_cast<int>(points.cols()) - first);
    narrow_tables();
    fill_lanes(points.middleCols(first, lanes_), parameters_);
    if (is_pinned_) pin_effects(&laws[first]);
    for (Evaluator* evaluator : {&start_, &transition_, &jump_, &join_jump_, &learn_from_noise_,
                                 &tilt_by_noise_, &observe_, &observe_roughly_}) {
      evaluator->set_parameters(parameters_.from(), lanes_);
    }
    doublings_ = 0;
    run_passes();
    then(first);
    poll_();
  }
}

// The passes then linearise at the modes. Their messages still say how the rest moves with them.
void Smoother::pin_effects(const EffectLaw* laws) {
  constexpr double kTightening = 1e4;
  const int stiffness = 2 * recursions_->n_states;
  for (int lane = 0; lane < padded(lanes_); ++lane) {
    const EffectLaw& law = laws[std::min(lane, lanes_ - 1)];
    for (int i = 0; i < law.mode.size(); ++i) {
      pin_[i][lane] = law.mode[i];
      pin_[stiffness + triangle_size(i) + i][lane] = kTightening * law.root.row(i).squaredNorm();
    }
  }
}

// A pass is bound by memory, so no room is left between rows.
void Smoother::narrow_tables() {
  if (terms_.stride() == padded(lanes_)) return;
  for (Lanes* table : {&flows_, &filtered_, &smoothed_, &messages_, &predicted_, &noise_messages_,
                       &factors_, &terms_, &earlier_terms_, &nonlinearity_}) {
    table->narrow(lanes_);
  }
  for (Lanes& table : scratch_) table.narrow(lanes_);
  nonlinearity_.fill(0);
}

void Smoother::run_passes() {
  const bool is_damped = may_swing(*traits_);
  for (int pass = 0; pass < passes_; ++pass) {
    if (pass > 0) backward(Horizon::kAllData, nullptr, pass == 1, is_damped && pass > 1);
    if (is_damped) std::swap(earlier_terms_, terms_);
    forward(pass == 0, pass < passes_ - (is_damped ? 2 : 1));
  }
  // Passes that are still moving can end far too high, and would draw a search to them.
  for (int node = 0; is_damped && node < end_node_ - first_node_; ++node) {
    for (int lane = 0; lane < lanes_; ++lane) {
      const double change = terms_[node][lane] - earlier_terms_[node][lane];
      terms_[node][lane] -= change * change;
    }
  }
}

void Smoother::forward(bool is_first, bool is_rough) {
  for (int node = first_node_; node < end_node_; ++node) {
    const bool starts = grid_->starts_series(node);
    if (starts) {
      const double has_near = is_first ? 0 : 1;
      start_(span(grid_->series(node)),
             {is_first ? nothing_.from() : message(node), smoothed(node)}, {flow(node), term(node)},
             {&has_near, 1});
    } else {
      std::fill_n(term(node)[0], lanes_, 0);
      if (is_first || !traits_->is_linear()) cross_gap(node, is_first);
    }
    predict(node, is_first);
    if (grid_->first_row(node) < grid_->end_row(node)) observe(node, is_first, is_rough);
  }
}

void Smoother::predict(int node, bool is_first) {
  const bool starts = grid_->starts_series(node);
  Rows before = starts ? nothing_.from() : filtered(node - 1);
  if (traits_->noise_varies && !starts && !is_first) {
    absorb_noise_(span(0), {before, noise_message(node), smoothed(node - 1), term(node)},
                  {scratch_[0].from(), term(node)});
    before = scratch_[0].from();
  }
  (starts ? predict_first_ : predict_)(span(0), {before, flow(node)}, {filtered(node)});
  if (starts && is_pinned_) {
    combine_(span(0), {filtered(node), pin_.from()}, {scratch_[0].from()});
    copy(scratch_[0].from(), filtered(node), recursions_->law_rows());
  }
  if (traits_->noise_varies) copy(filtered(node), predicted(node), recursions_->law_rows());
}

// Linear dynamics have one flow for all gaps that are alike.
bool Smoother::repeats_gap(int node) const {
  return traits_->jointly_linear && !traits_->has_events && node - 1 > first_node_ &&
         transition_.are_alike(node - 1, node);
}

void Smoother::cross_gap(int node, bool is_first) {
  constexpr int kMostDoublings = 60;
  if (repeats_gap(node)) return copy(flow(node - 1), flow(node), recursions_->flow_rows);
  const Rows before = is_first ? filtered(node - 1) : smoothed(node - 1);
  const Rows left = traits_->has_events ? scratch_[1].from() : before;
  if (traits_->has_events) jump_(span(node), {before}, {left});
  const Rows right = is_first ? left : smoothed(node);
  // The last gap's doublings usually serve again.
  for (int tried = -1; tried != doublings_;) {
    tried = doublings_;
    const double share = std::ldexp(1, -tried);
    transition_(span(node), {left, right},
                {flow(node), term_.from(), nonlinearity_.from(node - first_node_), term(node)},
                {&share, 1});
    double size = 0;
    for (int lane = 0; lane < lanes_; ++lane) size = std::fmax(size, term_[0][lane]);
    if (size * share > kShortFlow || (tried > 0 && size * share < kShortFlow / 4)) {
      const double needed = std::ceil(std::log2(size / kShortFlow));
      doublings_ = static_cast<int>(std::clamp<double>(needed, 0, kMostDoublings));
    }
  }
  Rows from = flow(node);
  Rows to = scratch_[0].from();
  for (int doubling = 0; doubling < doublings_; ++doubling) {
    doubling_(span(0), {from}, {to});
    std::swap(from, to);
  }
  if (doublings_ % 2 == 1) copy(from, to, recursions_->flow_rows);
  if (!traits_->has_events) return;
  join_jump_(span(node), {before, flow(node)}, {scratch_[0].from()});
  copy(scratch_[0].from(), flow(node), recursions_->flow_rows);
}

void Smoother::observe(int node, bool is_first, bool is_rough) {
  const int rows = recursions_->law_rows();
  auto& [cavity, next_cavity, next_filtered, unused] = scratch_;
  if (is_first) {
    copy(filtered(node), cavity.from(), rows);
  } else if (!recursions_->reads_exactly) {
    combine_(span(0), {filtered(node), message(node)}, {cavity.from()});
  }
  for (int row = grid_->first_row(node); row < grid_->end_row(node); ++row) {
    (is_rough ? observe_roughly_ : observe_)(
        span(row), {filtered(node), cavity.from(), is_first ? filtered(node) : smoothed(node)},
        {next_filtered.from(), next_cavity.from(), factors(row), term_.from()});
    copy(next_filtered.from(), filtered(node), rows);
    std::swap(cavity, next_cavity);
    for (int lane = 0; lane < lanes_; ++lane) term(node)[0][lane] += term_[0][lane];
  }
}

// The law of a node given the one before, its own rows and the later data.
void Smoother::fill_kernel(int node, ConstRows flow, ConstRows before, Lanes& kernel,
                           Evaluator& open) {
  open(span(0), {flow, message(node), before}, {kernel.from()});
  for (int row = grid_->first_row(node); row < grid_->end_row(node); ++row) {
    close_kernel_(span(0), {kernel.from(), factors(row)}, {scratch_[1].from()});
    std::swap(kernel, scratch_[1]);
  }
}

// Leaves in the last scratch what the data from a node on say of the mean of its predicted law.
void Smoother::look_back(int node) {
  auto& [kernel, sum, resting, later] = scratch_;
  as_flow_(span(0), {predicted(node)}, {resting.from()});
  fill_kernel(node, resting.from(), predicted(node), later, open_kernel_);
}

void Smoother::fill_tilted_kernel(int node) {
  look_back(node);
  auto& [kernel, sum, tilted, later] = scratch_;
  tilt_by_noise_(span(node), {later.from(), flow(node), smoothed(node - 1)},
                 {tilted.from(), noise_message(node)});
  fill_kernel(node, tilted.from(), filtered(node - 1), kernel, open_kernel_);
  add_message_(span(0), {kernel.from(), noise_message(node)}, {sum.from()});
  copy(sum.from(), kernel.from(), recursions_->message_rows());
}

// Adds to the message that the kernel of a node passes back.
void Smoother::learn_from_noise(int node, bool is_first) {
  look_back(node);
  auto& [kernel, sum, resting, later] = scratch_;
  learn_from_noise_(
      span(node),
      {later.from(), flow(node), is_first ? filtered(node - 1) : smoothed(node - 1), kernel.from()},
      {noise_message(node), sum.from()});
  copy(sum.from(), kernel.from(), recursions_->message_rows());
}

void Smoother::backward(Horizon horizon, Lanes* draws, bool is_first, bool goes_half_way) {
  Lanes& kernel = scratch_[0];
  const int message_rows = recursions_->message_rows();
  for (int node = end_node_ - 1; node >= first_node_; --node) {
    const bool starts = grid_->starts_series(node);
    const bool has_rows = grid_->first_row(node) < grid_->end_row(node);
    const bool looks_on = !grid_->ends_series(node) && (horizon == Horizon::kAllData || !has_rows);
    copy(looks_on ? kernel.from() : nothing_.from(), message(node), message_rows);
    const Rows combined = goes_half_way ? scratch_[1].from() : smoothed(node);
    combine_(span(0), {filtered(node), message(node)}, {combined});
    if (goes_half_way) {
      kernels_->combine(0.5, combined[0], 0.5, smoothed(node)[0], smoothed(node)[0],
                        recursions_->law_rows() * padded(lanes_));
    }
    const bool has_varying_noise = traits_->noise_varies && !starts;
    if (has_varying_noise && draws != nullptr) {
      fill_tilted_kernel(node);
    } else {
      fill_kernel(node, flow(node), filtered(starts ? node : node - 1), kernel,
                  starts ? open_kernel_ : open_gap_kernel_);
      if (has_varying_noise) learn_from_noise(node, is_first);
    }
    if (draws == nullptr) continue;
    (starts ? first_draw_ : next_draw_)(span(0), {kernel.from()},
                                        {draws->from(Index{node - first_node_} * layout().centre)});
  }
}

VectorXd Smoother::log_likelihoods(int series, const MatrixXd& points, double caution) {
  VectorXd values = VectorXd::Zero(points.cols());
  in_blocks(series, points, {}, [&](int first) {
    for (int node = 0; node < end_node_ - first_node_; ++node) {
      for (int lane = 0; lane < lanes_; ++lane) {
        values[first + lane] += terms_[node][lane];
        if (caution > 0) values[first + lane] -= caution * nonlinearity_[node][lane];
      }
    }
  });
  return values;
}

MatrixXd Smoother::log_likelihood_terms(int series, const MatrixXd& points) {
  MatrixXd terms(grid_->end_node(series) - grid_->first_node(series), points.cols());
  in_blocks(series, points, {}, [&](int first) {
    for (int node = 0; node < terms.rows(); ++node) {
      for (int lane = 0; lane < lanes_; ++lane) terms(node, first + lane) = terms_[node][lane];
    }
  });
  return terms;
}

void Smoother::fill_means(int series, const VectorXd& parameters,
                          const std::vector<EffectLaw>& laws, Lanes& means) {
  in_blocks(series, parameters, laws, [&](int /*first*/) {
    backward(Horizon::kAllData, nullptr);
    for (int node = first_node_; node < end_node_; ++node) {
      for (int i = 0; i < recursions_->n_states; ++i) means[i][node] = smoothed(node)[i][0];
    }
  });
}

void Smoother::filtered_laws(int series, const VectorXd& parameters, const LawTaker& take) {
  const int d = recursions_->n_states;
  VectorXd mean(d);
  MatrixXd covariance(d, d);
  in_blocks(series, parameters, {}, [&](int /*first*/) {
    for (int node = first_node_; node < end_node_; ++node) {
      for (int i = 0, row = d; i < d; ++i) {
        mean[i] = *filtered(node)[i];
        for (int j = 0; j <= i; ++j) covariance(i, j) = covariance(j, i) = *filtered(node)[row++];
      }
      take(node, mean, covariance);
    }
  });
}

void Smoother::fill_guides(int series, const MatrixXd& points, const std::vector<EffectLaw>& laws,
                           Horizon horizon, Lanes& table, const std::function<void(int)>& then) {
  const int drawn = layout().centre;
  Lanes draws(Index{grid_->end_node(series) - grid_->first_node(series)} * drawn,
              std::min(capacity_, static_cast<int>(points.cols())));
  in_blocks(series, points, laws, [&](int first) {
    backward(horizon, &draws);
    for (int lane = 0; lane < lanes_; ++lane) {
      for (int node = first_node_; node < end_node_; ++node) {
        for (int row = 0; row < layout().rows; ++row) {
          table[row][node] =
              row < drawn
                  ? draws[Index{node - first_node_} * drawn + row][lane]
                  : messages_[Index{node - first_node_} * recursions_->message_rows() + row - drawn]
                             [lane];
        }
      }
      if (recursions_->n_increments == 0) pin_exact_readings(table);
      then(first + lane);
    }
  });
}

// Rounding would leave a state a little room about its reading.
void Smoother::pin_exact_readings(Lanes& table) const {
  const GuideLayout& rows = layout();
  for (const auto& [i, column] : traits_->exact_readings) {
    for (int row = grid_->first_row(first_node_); row < grid_->end_row(end_node_ - 1); ++row) {
      if (std::isnan(grid_->value(row, column))) continue;
      const int node = grid_->node_of_row(row);
      table[rows.intercept + i][node] = traits_->states[i].working_value(grid_->value(row, column));
      for (int j = 0; j < rows.n_states; ++j) {
        table[rows.slope + i * rows.n_states + j][node] = 0;
        table[rows.root + i * rows.width + j][node] = 0;
      }
    }
  }
}

}  // namespace sdebridge

#include "bridge/bridge.h"

#include <cmath>

#include "model/calculus.h"
#include "model/failure.h"

namespace sdebridge {

Bridge::Bridge(Equations& equations, const Scheme& scheme)
    : noise(scheme.noise),
      is_exact(scheme.is_exact),
      width(runs_forward() && !is_exact ? equations.traits().n_noises
                                        : equations.traits().n_moving()),
      n_effects(equations.traits().n_effects) {
  const Exprs steps = equations.site_values(1);
  const Exprs scalars = equations.lanes(2);
  const Exprs log_weight = equations.lanes(1);
  const Exprs zero(width);
  const Exprs left = equations.states();
  const Exprs right = equations.lanes(runs_forward() ? width : equations.n_states());
  const Exprs here = equations.lanes(width);
  const Exprs next = equations.lanes(width);

  const Jump jump = equations.jump(left);
  for (int i = 0; scheme.carries_states && i < width; ++i) {
    if (equations.traits().states[n_effects + i].is_logarithmic()) carried_logarithms.push_back(i);
  }
  // A path is lost if an event takes it out of range, or if its effects change on the way.
  Expr is_possible = jump.is_in_range;
  for (int i = 0; i < n_effects && !runs_forward(); ++i) {
    is_possible *= apply(Op::kEqual, left[i], right[i]);
  }
  const auto crossed = [&](const Exprs& x) { return runs_forward() ? x : equations.moving(x); };

  for (const Place place : {kOnly, kFirst, kMiddle, kLast}) {
    if (is_exact && place != kOnly) break;
    const bool is_first = place == kOnly || place == kFirst;
    const bool is_last = place == kOnly || place == kLast;
    const Gap gap{crossed(jump.state), crossed(right), equations.time(), equations.gap(),
                  place == kOnly ? 1 : steps[0]};
    const Step step{is_first ? 0 : (is_last ? gap.steps - 1 : scalars[0]),
                    is_last ? 1 : (is_first ? 1 / gap.steps : scalars[1]), is_first ? zero : here,
                    is_last ? zero : next, is_last};
    const Exprs carry = is_first ? Exprs() : equations.lanes(n_carried);
    Progress before = is_first ? scheme.begin(gap) : Progress{carry, 0};
    if (is_first) {
      before.log_weight += select(is_possible, 0, -INFINITY);
      if (runs_forward()) before.carry.back() = select(is_possible, before.carry.back(), INFINITY);
    }
    n_carried = static_cast<int>(before.carry.size());
    Progress after = scheme.advance(gap, step, before.carry);
    after.log_weight += before.log_weight;
    if (is_last && !runs_forward()) after.carry.clear();

    const Exprs used_scalars = place == kMiddle ? scalars : Exprs();
    const Exprs used_here = is_first ? Exprs() : here;
    const Exprs used_next = is_last ? Exprs() : next;
    forward[place] =
        equations.function({left, right, used_here, used_next, carry, log_weight},
                           {after.carry, {log_weight[0] + after.log_weight}}, used_scalars, steps);

    const Exprs adjoint = equations.lanes(static_cast<int>(after.carry.size()));
    const Expr objective = after.log_weight + dot(adjoint, after.carry);
    const Exprs varied = join({equations.parameters(), left, right});
    const Exprs totals = equations.lanes(static_cast<int>(varied.size()));
    reverse[place] = equations.function(
        {left, right, used_here, used_next, carry, adjoint, totals},
        {gradient(objective, carry), totals + gradient(objective, varied)}, used_scalars, steps);
  }
}

void draw_noise(const Bridge& bridge, int level, int lanes, const Kernels& kernels, Stream& stream,
                Rows noise) {
  const int steps = 1 << level;
  for (int point = 1, row = 0; point < steps; ++point) {
    const double left = steps - point + 1;
    const double kept = bridge.noise == Noise::kBrownianMotion ? 1 : (left - 1) / left;
    const double sd = std::sqrt(kept / steps);
    for (int state = 0; state < bridge.width; ++state, ++row) {
      stream.fill(Distribution::kNormal, noise[row], padded(lanes));
      const double* previous = noise[point == 1 ? row : row - bridge.width];
      kernels.combine(sd, noise[row], point == 1 ? 0 : kept, previous, noise[row], lanes);
    }
  }
  for (int row = (steps - 1) * bridge.width; row < bridge.noise_rows(level); ++row) {
    stream.fill(Distribution::kNormal, noise[row], padded(lanes));
  }
}

void coarsen_noise(const Bridge& bridge, int coarse_level, int lanes, ConstRows fine, Rows coarse) {
  const int d = bridge.width;
  for (int row = 0; row < bridge.noise_rows(coarse_level); ++row) {
    std::copy_n(fine[row + (row / d + 1) * d], padded(lanes), coarse[row]);
  }
}

BridgeRunner::BridgeRunner(const Bridge& bridge, const Grid& grid, int level, int most_lanes,
                           const Kernels& kernels)
    : bridge_(&bridge),
      grid_(&grid),
      kernels_(&kernels),
      steps_(1 << level),
      forward_(make_evaluators(bridge.forward)),
      carries_{Lanes(bridge.n_carried, most_lanes), Lanes(bridge.n_carried, most_lanes)},
      no_weight_(1, most_lanes) {
  for (int step = 0; step < steps_; ++step) {
    step_scalars_.push_back({static_cast<double>(step), 1.0 / (steps_ - step)});
  }
}

BridgeRunner::Evaluators BridgeRunner::make_evaluators(
    const std::array<Function, Bridge::kPlaces>& functions) const {
  require(steps_ == 1 || !bridge_->is_exact, "an exact transition has no levels");
  Sites sites = grid_->gaps();
  const std::vector<double> steps(sites.size, steps_);
  sites.columns.push_back(steps.data());
  Evaluators evaluators;
  for (const int step : {0, steps_ / 2, steps_ - 1}) {
    std::optional<Evaluator>& evaluator = evaluators[place(step)];
    if (evaluator) continue;
    evaluator.emplace(functions[place(step)], sites, *kernels_);
    if (!parameters_.empty()) evaluator->set_parameters(parameters_);
  }
  return evaluators;
}

void BridgeRunner::set_parameters(const Parameters& parameters) {
  parameters_ = parameters;
  for (Evaluators* evaluators : {&forward_, &reverse_}) {
    for (std::optional<Evaluator>& evaluator : *evaluators) {
      if (evaluator) evaluator->set_parameters(parameters);
    }
  }
}

Bridge::Place BridgeRunner::place(int step) const {
  if (step == 0) return steps_ == 1 ? Bridge::kOnly : Bridge::kFirst;
  return step == steps_ - 1 ? Bridge::kLast : Bridge::kMiddle;
}

ConstRows BridgeRunner::noise_at(const GapValues& gap, int point) const {
  if (point == 0 || point == steps_) return {};
  return gap.noise.from(static_cast<std::ptrdiff_t>(point - 1) * bridge_->width);
}

void BridgeRunner::advance(int step, Span span, const GapValues& gap, ConstRows carry, Rows next,
                           double* log_weight) {
  const Rows weight{log_weight, 0};
  (*forward_[place(step)])(
      span, {gap.left, gap.right, noise_at(gap, step), noise_at(gap, step + 1), carry, weight},
      {next, weight}, {step_scalars_[step].data(), 1});
}

void BridgeRunner::add_log_weight(Span span, const GapValues& gap, double* log_weight) {
  for (int step = 0; step < steps_; ++step) {
    advance(step, span, gap, carries_[step % 2].from(), carries_[1 - step % 2].from(), log_weight);
  }
}

void BridgeRunner::move(Span span, const GapValues& gap, Rows end) {
  for (int step = 0; step < steps_; ++step) {
    advance(step, span, gap, carries_[step % 2].from(),
            step + 1 == steps_ ? end : carries_[1 - step % 2].from(), no_weight_[0]);
  }
}

void BridgeRunner::add_log_weight_carefully(Span span, const GapValues& gap, double* log_weight) {
  constexpr double kHopeless = 1e8;
  // A logarithm that has moved this far within a gap is on its way to a bound.
  constexpr double kRunaway = 15;
  std::vector<bool> lost(span.lanes);
  for (int step = 0; step < steps_; ++step) {
    for (int lane = 0; lane < span.lanes; ++lane) {
      if (log_weight[lane] < -kHopeless) lost[lane] = true;
      for (int row = 0; step > 0 && row < bridge_->n_carried; ++row) {
        if (std::isinf(carries_[step % 2][row][lane])) lost[lane] = true;
      }
      for (const int row : bridge_->carried_logarithms) {
        const double move =
            carries_[step % 2][row][lane] - gap.left[bridge_->n_effects + row][lane];
        if (step > 0 && std::abs(move) > kRunaway) lost[lane] = true;
      }
    }
    advance(step, span, gap, carries_[step % 2].from(), carries_[1 - step % 2].from(), log_weight);
  }
  for (int lane = 0; lane < span.lanes; ++lane) {
    if (lost[lane] && !std::isfinite(log_weight[lane])) log_weight[lane] = -INFINITY;
  }
}

void BridgeRunner::add_gradient(Span span, const GapValues& gap, Rows totals, ConstRows adjoint) {
  const std::ptrdiff_t carried = bridge_->n_carried;
  if (history_.empty()) {
    reverse_ = make_evaluators(bridge_->reverse);
    history_ = Lanes((steps_ + 1) * carried, Evaluator::kBlock);
  }
  // Without a weight, the last step has nothing to give.
  for (int step = 0; step < steps_ - (bridge_->runs_forward() ? 1 : 0); ++step) {
    advance(step, span, gap, history_.from(step * carried), history_.from((step + 1) * carried),
            totals[0]);
  }
  const Rows gradients = totals.from(1);
  for (int step = steps_ - 1; step >= 0; --step) {
    if (step + 1 < steps_) adjoint = carries_[step % 2].from();
    (*reverse_[place(step)])(span,
                             {gap.left, gap.right, noise_at(gap, step), noise_at(gap, step + 1),
                              history_.from(step * carried), adjoint, gradients},
                             {carries_[1 - step % 2].from(), gradients},
                             {step_scalars_[step].data(), 1});
  }
}

}  // namespace sdebridge

#include "gaussian/reading.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "model/calculus.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

// A narrower cavity, as of a state with no noise, would leave a reading's factor to rounding.
constexpr double kLeastRelativeVariance = 1e-9;
// An exact reading is a factor so precise that it makes no difference.
constexpr double kExactPrecision = 1e80;

// A mean that may turn back gives the states several modes. Factors at full strength would agree on
// one, and the guide would never propose the others.
constexpr double kTempered = 0.4;

// How the integral against a normal law is taken.
enum class Rule : std::uint8_t {
  kSparse,  // Gauss-Hermite's, which is enough for a density that is close to normal.
  kDense    // The midpoint rule, which follows a heavy tail, two modes or a jump.
};

struct Abscissa {
  Expr z;  // In standard deviations.
  Expr weight;
};

std::vector<Abscissa> gauss_hermite_rule() {
  return {{-2.8569700138728056, 0.011257411327720688},
          {-1.3556261799742659, 0.22207592200561264},
          {0, 0.53333333333333333},
          {1.3556261799742659, 0.22207592200561264},
          {2.8569700138728056, 0.011257411327720688}};
}

// A cell is split where one of the `switches` changes sign. Otherwise the likelihood would be
// rough, as abscissae cross a kink or a jump.
std::vector<Abscissa> midpoint_rule(const Exprs& switches, Expr variable, Expr mean, Expr sd) {
  constexpr int kHalfCount = 28;
  constexpr double kWidth = 0.18;
  constexpr double kNormalPeak = 0.3989422804014327;
  Exprs distances;
  for (const Expr each : switches) distances.push_back(-each / derivative(each, variable) / sd);
  std::vector<Abscissa> rule;
  const auto add_cell = [&](Expr z, Expr width) {
    rule.push_back({z, width * kNormalPeak * exp(-0.5 * square(z))});
  };
  for (int i = -kHalfCount; i <= kHalfCount; ++i) {
    const double centre = i * kWidth;
    Expr split = kWidth / 2;
    for (const Expr distance : substitute(distances, {variable}, {mean + centre * sd})) {
      split = select(less(abs(distance), abs(split)), distance, split);
    }
    add_cell(centre + 0.5 * (split - kWidth / 2), kWidth / 2 + split);
    if (!switches.empty()) add_cell(centre + 0.5 * (split + kWidth / 2), kWidth / 2 - split);
  }
  return rule;
}

Expr widened(Expr variance, Expr squared_unit) {
  return max(variance, 0) + (kLeastRelativeVariance * squared_unit + 1e-30);
}

// Newton's step on a logarithm may be far too long.
Expr restrained(Expr step) { return step / sqrt(1 + 0.25 * square(step)); }

Expr is_finite(Expr x) { return select(apply(Op::kIsPresent, x), less(abs(x), INFINITY), 0); }

// A sum, as its terms that vary with the variable and those that do not.
std::pair<Expr, Expr> split_sum(Expr sum, Expr variable) {
  if (!depends_on({sum}, {variable})) return {0, sum};
  if (!sum.is(Op::kAdd) && !sum.is(Op::kSubtract)) return {sum, 0};
  const auto [left, right] = std::pair(split_sum(sum[0], variable), split_sum(sum[1], variable));
  const Op op = sum.node()->op;
  return {apply(op, left.first, right.first), apply(op, left.second, right.second)};
}

// Fits a factor to a log-density of one variable, whose cavity has this mean and variance.
class Fitter {
 public:
  Fitter(Expr log_density, Expr variable, Expr mean, Expr variance)
      : log_density_(log_density),
        variable_(variable),
        mean_(mean),
        variance_(variance),
        factor_{{1}, mean, 0, 0} {}

  const Factor& factor() const { return factor_; }
  Expr log_scale() const { return log_mean_density_ - log_mean_factor(); }

  void guess(Expr estimate, Expr variance) { factor_ = {{1}, estimate, 0, 1 / variance}; }
  // The factor that gives the cavity this mean, and no more than this variance.
  void aim_at(Expr mean, Expr variance) {
    factor_ = {{1}, mean, (mean - mean_) / variance_, max(1 / variance - 1 / variance_, 0)};
  }

  // Expands the log-density about a point.
  void expand_at(Expr at) {
    const Expr slope = derivative(log_density_, variable_);
    const Exprs terms = substitute({slope, derivative(slope, variable_)}, {variable_}, {at});
    factor_ = {{1}, at, terms[0], max(-terms[1], 0)};
  }
  void temper(double power) {
    factor_.slope = power * factor_.slope;
    factor_.precision = power * factor_.precision;
  }
  Expr posterior_mean() const { return mean_ + shift(); }
  void newton_step() { expand_at(factor_.centre + restrained(posterior_mean() - factor_.centre)); }

  // Matches the mean and the variance of the cavity times the density.
  void match_moments(Rule kind) {
    const Expr variance = variance_ * shrinkage();
    const Expr sd = sqrt(variance);
    const std::vector<Abscissa> rule =
        kind == Rule::kDense
            ? midpoint_rule(switches({log_density_}, {variable_}), variable_, mean_ + shift(), sd)
            : gauss_hermite_rule();
    const auto [varying, constant] = split_sum(log_density_, variable_);
    Exprs excess;
    Expr largest = std::numeric_limits<double>::lowest();
    for (const Abscissa& abscissa : rule) {
      const Expr at = mean_ + shift() + abscissa.z * sd;
      const Expr value = substitute({varying}, {variable_}, {at})[0];
      const Expr e = at - factor_.centre;
      // A point outside the density's domain has no weight.
      excess.push_back(select(apply(Op::kIsPresent, value), value, -INFINITY) -
                       e * (factor_.slope - 0.5 * factor_.precision * e));
      largest = max(largest, excess.back());
    }
    std::array<Expr, 3> sums;
    std::array<Expr, 3> own{};  // The rule's moments, whose errors must not pass for the density's.
    for (std::size_t i = 0; i < rule.size(); ++i) {
      Expr weight = rule[i].weight;
      for (int power = 0; power < 3; ++power) {
        sums[power] += weight * exp(excess[i] - largest);
        own[power] += weight;
        weight *= rule[i].z;
      }
    }
    log_mean_density_ = log_mean_factor() + (largest + constant) + log(sums[0] / own[0]);

    // Where one node takes all the weight, the next round looks closer without losing its reach.
    constexpr double kLeastVariance = 0.1;
    const Expr move = sums[1] / sums[0] - own[1] / own[0];
    const Expr ratio = max(sums[2] / sums[0] * (own[0] / own[2]) - square(move),
                           kLeastVariance * (1 + square(move)));
    const Expr moved = shift() + sd * move;
    factor_ = {{1},
               mean_ + moved,
               moved / variance_,
               max(factor_.precision + (1 / ratio - 1) / variance, 0)};
  }

  // To a cavity far wider than a threshold, the density is a step, which no sparse rule can follow.
  // But the threshold is then as good as normal, and the moments have a closed form.
  void match_threshold(const Threshold& threshold) {
    const auto [side, mean, variance] = threshold;
    const Expr ramp = abs(side) * min(max(0.25 * variance_ / variance - 0.5, 0), 1);
    const Expr share = square(ramp) * (3 - 2 * ramp);
    const auto blend = [&](Expr old, Expr fresh) {
      return select(share, select(1 - share, old + share * (fresh - old), fresh), old);
    };
    const Expr total = variance_ + variance;
    const Expr z = select(share, side * (mean_ - mean) / sqrt(total), 0);
    const Expr log_mass = apply(Op::kLogNormalCdf, z);
    const Expr hazard = exp(-0.5 * square(z) - log_mass) / std::sqrt(2 * kPi);
    const Expr taken = variance_ / total * hazard * (z + hazard);
    const Expr moved = blend(shift(), side * variance_ * hazard / sqrt(total));
    factor_ = {{1},
               mean_ + moved,
               moved / variance_,
               blend(factor_.precision, taken / (1 - taken) / variance_)};
    log_mean_density_ = blend(log_mean_density_, log_mass);
  }

 private:
  Expr shrinkage() const { return 1 / (1 + factor_.precision * variance_); }
  Expr shift() const {
    return variance_ * shrinkage() * (factor_.slope - factor_.precision * (mean_ - factor_.centre));
  }
  Expr log_mean_factor() const {
    Normal law{{mean_}, {{variance_}}};
    return absorb(law, factor_);
  }

  Expr log_density_;
  Expr variable_;
  Expr mean_;
  Expr variance_;
  Factor factor_;
  Expr log_mean_density_;
};

// Otherwise the factor is one, and all is free of NaN.
StandIn only_if(Expr holds, StandIn stand_in, Expr log_scale = 0) {
  Factor& factor = stand_in.factor;
  for (Expr& entry : stand_in.direction) {
    if (!entry.is_number()) entry = select(holds, entry, 0);
  }
  factor.direction = stand_in.direction;
  for (Expr* part : {&factor.centre, &factor.slope, &factor.precision, &stand_in.offset}) {
    *part = select(holds, *part, 0);
  }
  stand_in.log_scale = select(holds, stand_in.log_scale, log_scale);
  return stand_in;
}

// Fits stand-ins to the densities of `x`, whose law is about `near`.
class Fitting {
 public:
  Fitting(Equations& equations, const Exprs& x, const Normal& near)
      : equations_(equations),
        x_(x),
        near_(near),
        point_(held_inside(near.mean, near, equations.traits())) {}

  std::vector<StandIn> fit(const Reading& reading) const {
    const auto place = location(reading.family, reading.value, reading.arguments);
    const auto spread = scale(reading.family, reading.value, reading.arguments);
    const auto varies = [&](const std::optional<Location>& part) {
      return part && depends_on({reading.arguments[part->argument]}, x_);
    };
    Exprs others = reading.arguments;
    for (const auto& part : {place, spread}) {
      if (varies(part) && has_tangent(predictor(reading, *part))) others[part->argument] = 0;
    }
    if (depends_on(others, x_) || !(varies(place) || varies(spread))) {
      return fit_any(log_density(reading.family, reading.value, reading.arguments),
                     varies(place) && !equations_.traits().has_kinks);
    }
    if (!varies(place)) return {fit_located(reading, *spread)};
    if (!varies(spread)) return {fit_located(reading, *place)};
    return fit_normal(reading, *place, *spread);
  }

  // For a log-density of `variable`, which is the predictor.
  StandIn fit_along(Expr predictor, Expr variable, Expr log_density, Rule rule,
                    double power = 1) const {
    constexpr int kRounds = 2;
    StandIn found = along(predictor);
    found.cavity = equations_.lanes(2);
    const Expr squared_unit = square(found.cavity[0]);
    Fitter fitter(log_density, variable, found.cavity[0], widened(found.cavity[1], squared_unit));
    // The dense rule can afford to look well beyond the last law, where a second mode may lie.
    const double breadth = rule == Rule::kDense ? 16 : 1;
    fitter.aim_at(mean(found), breadth * widened(variance(found), squared_unit));
    for (int round = 0; round < kRounds; ++round) fitter.match_moments(rule);
    fitter.temper(power);
    return with_factor(found, fitter.factor(), fitter.log_scale());
  }

 private:
  static Expr predictor(const Reading& reading, const Location& location) {
    return location.link.working(reading.arguments[location.argument]);
  }
  Expr at_point(Expr value) const { return substitute({value}, x_, point_)[0]; }
  Expr mean(const StandIn& line) const { return dot(line.direction, near_.mean) + line.offset; }
  Expr variance(const StandIn& line) const {
    return dot(line.direction, near_.covariance * line.direction);
  }

  // A tangent misleads at a kink, and where a function of one state may turn back, as squares do.
  bool has_tangent(Expr predictor) const {
    const Traits& traits = equations_.traits();
    if (traits.has_kinks && !switches({predictor}, x_).empty()) return false;
    const Exprs slopes = gradient(predictor, x_);
    const auto is_used = [](Expr slope) { return !slope.is(0.0); };
    if (std::count_if(slopes.begin(), slopes.end(), is_used) != 1) return true;
    const auto i = std::find_if(slopes.begin(), slopes.end(), is_used) - slopes.begin();
    return traits.states[i].is_bounded() || std::isfinite(traits.floors[i]) ||
           slopes[i].is_positive() || !depends_on({slopes[i]}, x_);
  }

  StandIn along(Expr predictor) const {
    const Exprs slopes = gradient(predictor, x_);
    const Exprs at = depends_on(slopes, x_) ? point_ : Exprs(x_.size());
    const Exprs direction = substitute(slopes, x_, at);
    return {{}, 0, direction, substitute({predictor}, x_, at)[0] - dot(direction, at)};
  }

  static StandIn with_factor(StandIn line, const Factor& factor, Expr log_scale) {
    line.factor = {line.direction, factor.centre - line.offset, factor.slope, factor.precision};
    line.log_scale = log_scale;
    return line;
  }

  StandIn fit_located(Reading reading, const Location& location) const {
    using Shape = Location::Shape;
    const Expr at_mean = at_point(log_density(reading.family, reading.value, reading.arguments));
    StandIn found = along(predictor(reading, location));
    const Expr variable = equations_.lanes(1)[0];
    reading.arguments[location.argument] = location.link.natural(variable);
    const Expr density = log_density(reading.family, reading.value, reading.arguments);
    if (location.shape == Shape::kNormal) {
      return with_factor(found, {{}, location.estimate, 0, 1 / location.variance},
                         substitute({density}, {variable}, {location.estimate})[0]);
    }
    if (reading.family == "student") return fit_student(found, reading, density, variable);
    found.cavity = equations_.lanes(2);
    Fitter fitter(density, variable, found.cavity[0], widened(found.cavity[1], 1));
    // A reading near its mean says little of a scale, and not that it is tiny.
    fitter.guess(location.shape == Shape::kScale ? max(location.estimate, found.cavity[0])
                                                 : location.estimate,
                 location.variance);
    if (location.shape == Shape::kHeavyTailed) {
      fitter.match_moments(Rule::kDense);
      fitter.match_moments(Rule::kDense);
    } else {
      fitter.expand_at(0.5 * (fitter.posterior_mean() + mean(found)));
      fitter.newton_step();
      fitter.match_moments(Rule::kSparse);
      if (location.threshold) fitter.match_threshold(*location.threshold);
    }
    // A covariate can put the location on its bound whatever the state, as an effort of zero does.
    return only_if(is_finite(found.offset), with_factor(found, fitter.factor(), fitter.log_scale()),
                   at_mean);
  }

  // An outlier has two modes, between which cavities would swing. So this factor is variational,
  // and rests on the law that it is part of. It is never flatter than the log-density.
  StandIn fit_student(const StandIn& line, const Reading& reading, Expr density,
                      Expr variable) const {
    const Expr df = min(reading.arguments[0], 1e15);
    const Expr unit = square(reading.arguments[2]);
    const Expr spread = max(variance(line), 0) / unit;
    const Expr misfit = square(reading.value - variable) / unit;
    // The mean of the log-density, to second order in the squared residual.
    const Expr total = df + misfit + spread;
    const Expr expected = density - 0.5 * (df + 1) * log1p(spread / (df + misfit)) +
                          (df + 1) * spread * (misfit + 0.5 * spread) / square(total);
    const Expr precision = (df + 1) * (df + spread) / (square(total) * unit);
    const Exprs found = substitute(
        {derivative(expected, variable), precision, expected + 0.5 * precision * unit * spread},
        {variable}, {mean(line)});
    return with_factor(line, {{}, mean(line), found[0], found[1]}, found[2]);
  }

  // A normal's mean and its spread are orthogonal, so each has a factor with the other held.
  std::vector<StandIn> fit_normal(Reading reading, const Location& place,
                                  const Location& spread) const {
    const StandIn line = along(predictor(reading, spread));
    const Expr sd = reading.arguments[spread.argument] =
        at_point(reading.arguments[spread.argument]);
    StandIn first =
        fit_located(reading, *location(reading.family, reading.value, reading.arguments));
    // What a reading says of its spread is what is left once the mean has been integrated out.
    first.cavity = equations_.lanes(2);
    const Expr total = square(sd) + max(first.cavity[1], 0);
    const Expr share = square(sd) / total;
    const Expr misfit = square(place.estimate - first.cavity[0]) / total;
    // Between the expected curvature and the observed, so that a bad fit makes no wild step.
    const Factor factor{
        {}, log(sd), share * (misfit - 1), square(share) * sqrt(2 + 2 * square(misfit))};
    return {first, with_factor(line, factor, 0)};
  }

  // The first expression through which the states alone act, as a sum of them may. With none, each
  // state is a predictor in turn.
  Exprs predictors_of(Expr log_density, Expr variable) const {
    for (const Node* node : dependents({log_density}, x_)) {
      const Expr inner(node);
      const bool is_only_way = !depends_on(substitute({log_density}, {inner}, {variable}), x_);
      if (is_only_way && !inner.same_as(log_density)) return {inner};
    }
    Exprs used;
    for (const Expr state : x_) {
      if (depends_on({log_density}, {state})) used.push_back(state);
    }
    return used;
  }

  std::vector<StandIn> fit_any(Expr log_density, bool may_turn) const {
    const Expr variable = equations_.lanes(1)[0];
    std::vector<StandIn> found;
    for (const Expr predictor : predictors_of(log_density, variable)) {
      const Expr own = at_point(substitute({log_density}, {predictor}, {variable})[0]);
      found.push_back(fit_along(predictor, variable, own, Rule::kDense, may_turn ? kTempered : 1));
      if (found.size() > 1) found.back().log_scale -= at_point(log_density);
    }
    if (found.empty()) found.push_back(with_factor(along(0), {}, log_density));
    return found;
  }

  Equations& equations_;
  const Exprs& x_;
  const Normal& near_;
  Exprs point_;  // Where tangents are taken.
};

}  // namespace

std::vector<StandIn> approximate_readings(Equations& equations, const Normal& near) {
  const Exprs x = equations.lanes(equations.n_states());
  std::vector<StandIn> all;
  for (const ExactReading& reading : equations.traits().exact_readings) {
    const Expr value = equations.column(reading.column);
    const StandIn pinned{
        {{}, equations.traits().states[reading.state].working(value), 0, kExactPrecision},
        equations.log_jacobian(reading) + 0.5 * std::log(kExactPrecision / (2 * kPi)),
        identity(x.size())[reading.state],
        0,
        {},
        true};
    all.push_back(only_if(apply(Op::kIsPresent, value), pinned));
  }
  const Fitting fitting(equations, x, near);
  for (const Reading& reading : equations.readings(x)) {
    for (const StandIn& each : fitting.fit(reading)) {
      all.push_back(only_if(apply(Op::kIsPresent, reading.value), each));
    }
  }
  return all;
}

// Each state is its regression on those before it, plus a part of its own. If the law of that part
// is not normal, it is a factor on a normal that is wider.
Start approximate_start(Equations& equations, const Normal& near, Expr has_near) {
  constexpr double kWidening = 2;
  const Traits& traits = equations.traits();
  const int d = traits.n_states();
  const Exprs x = equations.lanes(d);
  const Expr own = equations.lanes(1)[0];
  Exprs at(d);
  Start start{{Exprs(d), diagonal(Exprs(d))}, {}};
  Normal& law = start.law;
  for (int i = 0; i < d; ++i) {
    const Extent extent = equations.initial_extent(x, i);
    const Exprs tangent = gradient(extent.centre, x);
    const Exprs about = depends_on(tangent, x) ? at : Exprs(d);
    const Exprs slopes = substitute(tangent, x, about);
    const Expr own_mean = substitute({extent.centre}, x, about)[0] - dot(slopes, about);
    Expr spread = substitute({extent.spread}, x, at)[0];
    if (!traits.starts_fixed[i] && !equations.starts_normal(i)) {
      // No factor can be fitted to a law that is hardly wider than a cavity's least, nor need it
      // be.
      const Expr is_wide = less(100 * kLeastRelativeVariance * square(own_mean), square(spread));
      spread *= select(is_wide, kWidening, 1);
      at[i] = own + dot(slopes, at);
      const auto [family, value, arguments] = equations.initial_law(at, i);
      const Expr log_ratio = log_density(family, value, arguments) +
                             log(traits.states[i].slope(at[i])) -
                             log_normal_density({own - own_mean}, {{spread}}, 1);
      start.stand_ins.push_back(
          only_if(is_wide, Fitting(equations, x, near)
                               .fit_along(x[i] - dot(slopes, x), own, log_ratio, Rule::kSparse)));
    }
    law.mean[i] = own_mean + dot(slopes, law.mean);
    const Exprs covariances = law.covariance * slopes;
    for (int j = 0; j < i; ++j) law.covariance[i][j] = law.covariance[j][i] = covariances[j];
    law.covariance[i][i] = square(spread) + dot(slopes, covariances);
    at[i] = select(has_near, near.mean[i], law.mean[i]);
  }
  return start;
}

}  // namespace sdebridge

#include "gaussian/reading.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "model/calculus.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

// Iterations are counted out and not run to convergence, so that the result is smooth in the
// parameters.
constexpr int kLinearisations = 3;
constexpr int kSparseRounds = 4;
constexpr int kDenseRounds = 2;
// A narrower cavity, as of a state with no noise, would leave a reading's factor to rounding.
constexpr double kLeastRelativeVariance = 1e-10;
// An exact reading is a factor so precise that it makes no difference.
constexpr double kExactPrecision = 1e80;
// The longest step of an iteration, on the scale of a logarithm.
constexpr double kLongestStep = 2;

// How the integral against a normal law is taken.
enum class Rule : std::uint8_t {
  kThreePoint,
  kSparse,  // Gauss-Hermite's, which is enough for a density that is close to normal.
  kDense    // The midpoint rule, which follows a heavy tail, two modes or a jump.
};

struct Abscissa {
  Expr z;  // In standard deviations.
  Expr weight;
};

std::vector<Abscissa> gauss_hermite_rule(Rule kind) {
  if (kind == Rule::kThreePoint)
    return {{-std::sqrt(3), 1. / 6}, {0, 2. / 3}, {std::sqrt(3), 1. / 6}};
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

Expr widened(Expr variance, Expr mean) {
  return max(variance, kLeastRelativeVariance * square(mean));
}

Expr restrained(Expr step) { return step / sqrt(1 + square(step / kLongestStep)); }

Expr is_finite(Expr x) { return select(apply(Op::kIsPresent, x), less(abs(x), INFINITY), 0); }

// A sum, as its terms that vary with the variable and those that do not.
std::pair<Expr, Expr> split_sum(Expr sum, Expr variable) {
  if (!depends_on({sum}, {variable})) return {0, sum};
  if (!sum.is(Op::kAdd) && !sum.is(Op::kSubtract)) return {sum, 0};
  const auto [left, right] = std::pair(split_sum(sum[0], variable), split_sum(sum[1], variable));
  const Op op = sum.node()->op;
  return {apply(op, left.first, right.first), apply(op, left.second, right.second)};
}

// Otherwise the factor is one, and free of any NaN.
Factor only_if(Expr holds, Factor factor) {
  for (Expr& entry : factor.direction) {
    if (!entry.is_number()) entry = select(holds, entry, 0);
  }
  for (Expr* part : {&factor.centre, &factor.slope, &factor.precision}) {
    *part = select(holds, *part, 0);
  }
  return factor;
}

// Fits a factor to a log-density of one variable, whose cavity has this mean and variance.
class Tilt {
 public:
  Tilt(Expr log_density, Expr variable, Expr mean, Expr variance)
      : log_density_(log_density),
        variable_(variable),
        mean_(mean),
        variance_(max(variance, 1e-30)),
        factor_{{1}, mean, 0, 0} {}

  const Factor& factor() const { return factor_; }
  Expr log_scale() const { return log_mean_density_ - log_mean_factor(); }

  void guess(Expr estimate, Expr variance) { factor_ = {{1}, estimate, 0, 1 / variance}; }

  // Expands the log-density about a point.
  void expand_at(Expr at) {
    const Expr slope = derivative(log_density_, variable_);
    const Exprs terms = substitute({slope, derivative(slope, variable_)}, {variable_}, {at});
    factor_ = {{1}, at, terms[0], max(-terms[1], 0)};
  }
  Expr tilted_mean() const { return mean_ + shift(); }
  void newton_step() { expand_at(factor_.centre + restrained(tilted_mean() - factor_.centre)); }

  // Matches the mean and the variance of the cavity times the density.
  void match_moments(Rule kind) {
    const Expr variance = variance_ * shrinkage();
    const Expr sd = sqrt(variance);
    const std::vector<Abscissa> rule =
        kind == Rule::kDense
            ? midpoint_rule(switches({log_density_}, {variable_}), variable_, mean_ + shift(), sd)
            : gauss_hermite_rule(kind);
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

  // The same from a factor that may be far off.
  void search(Rule kind) {
    const int rounds = kind == Rule::kSparse ? kSparseRounds : kDenseRounds;
    for (int round = 0; round < rounds; ++round) match_moments(kind);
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

// For a density with no smooth location: a factor for each state that it uses, the others at their
// means. Effects come last, since it is the states that follow a reading.
StandIn fit_by_state(Expr log_density, const Exprs& x, Normal cavity, Rule rule) {
  StandIn result;
  const ExprMatrix axes = identity(x.size());
  for (std::size_t i = x.size(); i-- > 0;) {
    if (!depends_on({log_density}, {x[i]})) continue;
    Exprs at = cavity.mean;
    at[i] = x[i];
    Tilt tilt(substitute({log_density}, x, at)[0], x[i], cavity.mean[i], cavity.covariance[i][i]);
    tilt.search(rule);
    result.log_scale += tilt.log_scale();
    if (!result.is_exact) result.log_scale -= substitute({log_density}, x, cavity.mean)[0];
    result.is_exact = false;
    result.factors.push_back(tilt.factor());
    result.factors.back().direction = axes[i];
    absorb(cavity, result.factors.back());
  }
  if (result.is_exact) result.log_scale = log_density;
  result.is_split = result.factors.size() > 1;
  return result;
}

// The location on its link's scale, as direction . x + offset.
struct Tangent {
  Exprs direction;
  Expr offset;
};

// Gauss-Newton steps to where the cavity and the reading's own estimate agree.
Tangent linearise(Expr predictor, const Location& location, const Exprs& x, const Normal& cavity,
                  Exprs near, const Traits& traits) {
  const Exprs slopes = gradient(predictor, x);
  if (!depends_on(slopes, x)) return {slopes, substitute({predictor}, x, Exprs(x.size()))[0]};
  for (int round = 1;; ++round) {
    const Exprs direction = substitute(slopes, x, near);
    Tangent tangent{direction, substitute({predictor}, x, near)[0] - dot(direction, near)};
    if (round == kLinearisations) return tangent;
    Normal law = cavity;
    absorb(law, {direction, location.estimate - tangent.offset, 0, 1 / location.variance});
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Expr step = law.mean[i] - near[i];
      near[i] += traits.states[i].is_logarithmic() ? restrained(step) : step;
    }
  }
}

StandIn fit_by_location(Equations& equations, Reading reading, const Location& location,
                        const Exprs& x, const Normal& cavity, const Exprs& near, Care care) {
  const Expr at_mean = substitute({log_density(reading.family, reading.value, reading.arguments)},
                                  x, cavity.mean)[0];
  Expr& argument = reading.arguments[location.argument];
  const Expr predictor = location.link.working(argument);
  const auto [direction, offset] =
      linearise(predictor, location, x, cavity, near, equations.traits());
  const Expr variable = equations.lanes(1)[0];
  argument = location.link.natural(variable);
  const Expr density = log_density(reading.family, reading.value, reading.arguments);

  if (location.shape == Location::Shape::kNormal) {
    return {{{direction, location.estimate - offset, 0, 1 / location.variance}},
            substitute({density}, {variable}, {location.estimate})[0],
            !depends_on(gradient(predictor, x), x)};
  }
  const Expr mean = dot(direction, cavity.mean) + offset;
  Tilt tilt(density, variable, mean, widened(dot(direction, cavity.covariance * direction), mean));
  // A reading near its mean says little of a scale, and not that it is tiny.
  const bool is_scale = location.shape == Location::Shape::kScale;
  tilt.guess(is_scale ? max(location.estimate, mean) : location.estimate, location.variance);
  const bool is_rough = care == Care::kRough && location.shape != Location::Shape::kHeavyTailed;
  if (location.shape == Location::Shape::kHeavyTailed) {
    tilt.search(Rule::kDense);
  } else {
    tilt.expand_at(is_rough ? tilt.tilted_mean() : dot(direction, near) + offset);
    tilt.newton_step();
    tilt.match_moments(is_rough ? Rule::kThreePoint : Rule::kSparse);
  }
  // A covariate can put the location on its bound whatever the state, as an effort of zero does.
  const Expr is_usable = is_finite(offset);
  const Factor& factor = tilt.factor();
  return {{only_if(is_usable, {direction, factor.centre - offset, factor.slope, factor.precision})},
          is_rough ? 0 : select(is_usable, tilt.log_scale(), at_mean),
          false};
}

// A tangent misleads at a kink, and where a function of one state may turn back, as a square does.
bool has_tangent(Expr predictor, const Exprs& x, const Traits& traits) {
  if (traits.has_kinks && !switches({predictor}, x).empty()) return false;
  const Exprs slopes = gradient(predictor, x);
  const auto is_used = [](Expr slope) { return !slope.is(0.0); };
  if (std::count_if(slopes.begin(), slopes.end(), is_used) != 1) return true;
  const auto slope = std::find_if(slopes.begin(), slopes.end(), is_used);
  return traits.states[slope - slopes.begin()].is_bounded() || slope->is_positive() ||
         !depends_on({*slope}, x);
}

StandIn fit_reading(Equations& equations, const Reading& reading, const Exprs& x,
                    const Normal& cavity, const Exprs& near, Care care) {
  if (const auto found = location(reading.family, reading.value, reading.arguments)) {
    Exprs others = reading.arguments;
    const Expr placed = std::exchange(others[found->argument], 0);
    if (depends_on({placed}, x) && !depends_on(others, x) &&
        has_tangent(found->link.working(placed), x, equations.traits())) {
      return fit_by_location(equations, reading, *found, x, cavity, near, care);
    }
  }
  if (const auto found = scale(reading.family, reading.value, reading.arguments)) {
    const Exprs slopes = gradient(found->link.working(reading.arguments[found->argument]), x);
    const bool is_log_linear = !depends_on(slopes, x) && depends_on(reading.arguments, x);
    if (is_log_linear && !depends_on({found->estimate}, x)) {
      return fit_by_location(equations, reading, *found, x, cavity, near, care);
    }
  }
  Normal wide = cavity;
  for (std::size_t i = 0; i < x.size(); ++i) {
    wide.covariance[i][i] = widened(wide.covariance[i][i], wide.mean[i]);
  }
  return fit_by_state(log_density(reading.family, reading.value, reading.arguments), x, wide,
                      Rule::kDense);
}

}  // namespace

StandIn approximate_readings(Equations& equations, Normal& cavity, const Exprs& near, Care care) {
  const Exprs x = equations.lanes(equations.n_states());
  StandIn all;
  for (const ExactReading& reading : equations.traits().exact_readings) {
    const Expr value = equations.column(reading.column);
    const Expr is_present = apply(Op::kIsPresent, value);
    const Factor factor{identity(x.size())[reading.state],
                        equations.traits().states[reading.state].working(value), 0,
                        kExactPrecision};
    absorb(cavity, all.factors.emplace_back(only_if(is_present, factor)));
    all.log_scale += equations.log_jacobian(reading) +
                     is_present * (0.5 * std::log(kExactPrecision / (2 * kPi)));
  }
  for (const Reading& reading : equations.readings(x)) {
    const Expr is_present = apply(Op::kIsPresent, reading.value);
    const StandIn one = fit_reading(equations, reading, x, cavity, near, care);
    for (const Factor& factor : one.factors) {
      absorb(cavity, all.factors.emplace_back(only_if(is_present, factor)));
    }
    all.log_scale += select(is_present, one.log_scale, 0);
    all.is_exact = all.is_exact && one.is_exact;
    all.is_split = all.is_split || one.is_split;
  }
  return all;
}

// Each state is its regression on the effects, plus a part of its own. If the law of that part is
// not normal, it is a factor on a normal that is wider.
StandIn approximate_initial_law(Equations& equations, const Message& message, const Normal& near,
                                Expr has_near, Normal& law) {
  constexpr double kWidening = 2;
  const Traits& traits = equations.traits();
  const int d = traits.n_states();
  const Exprs x = equations.lanes(d);
  const Exprs entries = equations.lanes(triangle_size(d));
  const Expr own = equations.lanes(1)[0];
  Exprs at(d);
  Exprs near_covariance = lower_triangle(near.covariance);
  for (Expr& entry : near_covariance) entry = select(has_near, entry, 0);
  const auto there = [&](const Exprs& exprs) {
    return substitute(exprs, join({x, entries}), join({at, near_covariance}));
  };

  StandIn all{{}, equations.log_prior()};
  law = {Exprs(d), diagonal(Exprs(d))};
  std::vector<std::pair<Exprs, Expr>> log_ratios;  // Each is of `own`, along its direction.
  for (int i = 0; i < d; ++i) {
    const Extent extent = equations.initial_extent(x, i);
    const Expr centre = averaged({extent.centre}, x, symmetric(entries))[0];
    const Exprs slopes = there(gradient(centre, x));
    const Expr own_mean = there({centre})[0] - dot(slopes, at);
    Expr spread = there({extent.spread})[0];
    if (depends_on(join({gradient(centre, x), {extent.spread}}), x)) all.is_exact = false;
    if (!traits.starts_fixed[i] && !equations.starts_normal(i)) {
      spread *= kWidening;
      at[i] = own + dot(slopes, at);
      const auto [family, value, arguments] = equations.initial_law(at, i);
      log_ratios.emplace_back(identity(d)[i] - slopes,
                              log_density(family, value, arguments) +
                                  log(traits.states[i].slope(at[i])) -
                                  log_normal_density({own - own_mean}, {{spread}}, 1));
    }
    law.mean[i] = own_mean + dot(slopes, law.mean);
    const Exprs covariances = law.covariance * slopes;
    for (int j = 0; j < i; ++j) law.covariance[i][j] = law.covariance[j][i] = covariances[j];
    law.covariance[i][i] = square(spread) + dot(slopes, covariances);
    at[i] = select(has_near, near.mean[i], law.mean[i]);
  }

  Normal cavity = law;
  for (const Factor& factor : factors_of(message)) absorb(cavity, factor);
  for (const auto& [direction, log_ratio] : log_ratios) {
    Tilt tilt(log_ratio, own, dot(direction, cavity.mean),
              dot(direction, cavity.covariance * direction));
    tilt.search(Rule::kSparse);
    Factor factor = tilt.factor();
    factor.direction = direction;
    absorb(cavity, factor);
    all.log_scale += tilt.log_scale() + absorb(law, factor);
    all.is_exact = false;
  }
  return all;
}

}  // namespace sdebridge

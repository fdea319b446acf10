#include "model/density.h"

#include <cmath>
#include <map>

#include "model/failure.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

// A size or df past this is as good as infinite.
constexpr double kLargestShape = 1e15;

// lgamma(x) less Stirling's (x - 1/2) log(x) - x + log(2 pi) / 2. Densities are written with it
// because they must stay smooth as a shape runs to infinity, where lgamma() has no digits to spare.
Expr stirling_error(Expr x) {
  constexpr double kSeriesFrom = 16;
  const Expr inverse = 1 / x;
  const Expr z = square(inverse);
  const Expr series =
      inverse * (1. / 12 - z * (1. / 360 - z * (1. / 1260 - z * (1. / 1680 - z / 1188))));
  const Expr small = min(x, kSeriesFrom);
  return select(less(x, kSeriesFrom),
                lgamma(small) - ((small - 0.5) * log(small) - small + 0.5 * std::log(2 * kPi)),
                series);
}

// log(gamma(x + by) / (gamma(x) x^by)).
Expr log_rising_ratio(Expr x, Expr by) {
  return (x + by - 0.5) * log1p(by / x) - by + (stirling_error(x + by) - stirling_error(x));
}

// Zero, or NaN if `x` is negative: for arguments whose misuse no logarithm would reveal.
Expr unless_negative(Expr x) { return x.is_positive() ? 0 : select(less(x, 0), NAN, 0); }

// count * log(x), which is zero when both are.
Expr times_log(Expr count, Expr x) {
  return x.is_positive() ? count * log(x) : select(count, count * log(x), 0) + unless_negative(x);
}

Expr normal(Expr y, Expr mean, Expr sd) {
  return -0.5 * square((y - mean) / sd) - (log(sd) + 0.5 * std::log(2 * kPi));
}

Expr poisson(Expr y, Expr mean) { return times_log(y, mean) - mean - lgamma(y + 1); }

Expr negative_binomial(Expr y, Expr given_size, Expr mu) {
  const Expr size = min(given_size, kLargestShape);
  return times_log(y, mu) - (size + y) * log1p(mu / size) +
         (log_rising_ratio(size, y) - lgamma(y + 1));
}

Expr binomial(Expr y, Expr trials, Expr prob) {
  const Expr failures = trials - y;
  const Expr ways = lgamma(trials + 1) - lgamma(y + 1) - lgamma(failures + 1);
  return select(less(failures, 0), -INFINITY,
                times_log(y, prob) + times_log(failures, 1 - prob) + ways);
}

// The binomial times a factor that tends to one as `theta` grows.
Expr beta_binomial(Expr y, Expr trials, Expr prob, Expr given_theta) {
  const Expr theta = min(given_theta, kLargestShape);
  const auto rising = [](Expr x, Expr by) { return select(by, log_rising_ratio(x, by), 0); };
  return binomial(y, trials, prob) + rising(theta * prob, y) +
         rising(theta * (1 - prob), max(trials - y, 0)) - rising(theta, trials);
}

Expr zero_inflated(Expr y, Expr log_density, Expr zero) {
  return select(y, log_density + log1p(-zero), log(zero + (1 - zero) * exp(log_density))) +
         unless_negative(zero);
}

struct Family {
  std::size_t n_arguments;
  Expr (*log_density)(Expr y, const Exprs& a);
  Extent (*extent)(const Exprs& a);
};

// The terms without the state are grouped, so that they are computed outside the lanes.
const Family& find_family(const std::string& name, const Exprs& arguments) {
  static const std::map<std::string, Family> families{
      {"normal",
       {2, [](Expr y, const Exprs& a) { return normal(y, a[0], a[1]); },
        [](const Exprs& a) {
          return Extent{a[0], a[1]};
        }}},
      {"lognormal",
       {2, [](Expr y, const Exprs& a) { return normal(log(y), a[0], a[1]) - log(y); },
        [](const Exprs& a) {
          return Extent{exp(a[0]), exp(a[0]) * a[1]};
        }}},
      {"poisson", {1, [](Expr y, const Exprs& a) { return poisson(y, a[0]); }, nullptr}},
      {"negbinomial",
       {2, [](Expr y, const Exprs& a) { return negative_binomial(y, a[0], a[1]); }, nullptr}},
      {"binomial", {2, [](Expr y, const Exprs& a) { return binomial(y, a[0], a[1]); }, nullptr}},
      {"betabinomial",
       {3, [](Expr y, const Exprs& a) { return beta_binomial(y, a[0], a[1], a[2]); }, nullptr}},
      {"zipoisson",
       {2, [](Expr y, const Exprs& a) { return zero_inflated(y, poisson(y, a[0]), a[1]); },
        nullptr}},
      {"zinegbinomial",
       {3,
        [](Expr y, const Exprs& a) {
          return zero_inflated(y, negative_binomial(y, a[0], a[1]), a[2]);
        },
        nullptr}},
      {"gamma",
       {2,
        [](Expr y, const Exprs& a) {
          const Expr log_ratio = log(y) + (log(a[1]) - log(a[0]));  // To the mean.
          return a[0] * (log_ratio - apply(Op::kExpm1, log_ratio)) - log(y) +
                 (0.5 * log(a[0] / (2 * kPi)) - stirling_error(a[0]));
        },
        [](const Exprs& a) {
          return Extent{a[0] / a[1], sqrt(a[0]) / a[1]};
        }}},
      {"beta",
       {2,
        [](Expr y, const Exprs& a) {
          return (a[0] - 1) * log(y) + (a[1] - 1) * log(1 - y) +
                 (lgamma(a[0] + a[1]) - lgamma(a[0]) - lgamma(a[1]) + unless_negative(a[0]) +
                  unless_negative(a[1]));
        },
        [](const Exprs& a) {
          const Expr total = a[0] + a[1];
          return Extent{a[0] / total, sqrt(a[0] * a[1] / (total + 1)) / total};
        }}},
      {"exponential",
       {1, [](Expr y, const Exprs& a) { return log(a[0]) - a[0] * y; },
        [](const Exprs& a) {
          return Extent{1 / a[0], 1 / a[0]};
        }}},
      {"student",
       {3,
        [](Expr y, const Exprs& a) {
          const Expr df = min(a[0], kLargestShape);
          const Expr half = 0.5 * (df + 1);
          return (log_rising_ratio(0.5 * df, 0.5) - 0.5 * std::log(2 * kPi) - log(a[2])) -
                 half * log1p(square((y - a[1]) / a[2]) / df);
        },
        [](const Exprs& a) {
          return Extent{a[1], a[2] * (1 + 2 / a[0])};
        }}},
      {"custom", {1, [](Expr /*y*/, const Exprs& a) { return a[0]; }, nullptr}}};

  const auto found = families.find(name);
  require(found != families.end() && found->second.n_arguments == arguments.size(),
          "a density is unknown or has the wrong arguments");
  return found->second;
}

Expr equal(Expr a, Expr b) { return apply(Op::kEqual, a, b); }

// The log-density of a continuous law that has shrunk to a point.
Expr point_mass(Expr is_there) { return select(is_there, INFINITY, -INFINITY); }

// The limit at 0 of the log of c * y^(shape - 1).
Expr power_at_zero(Expr shape, Expr log_c) {
  return select(less(shape, 1), INFINITY, select(less(1, shape), -INFINITY, log_c));
}

Expr continuous_anywhere(const std::string& family, Expr y, const Exprs& a) {
  const Expr inside = log_density(family, y, a);
  if (family == "normal") return select(a[1], inside, point_mass(equal(y, a[0])));
  if (family == "lognormal") {
    return select(less(0, y), select(a[1], inside, point_mass(equal(log(y), a[0]))), -INFINITY) +
           unless_negative(a[1]);
  }
  if (family == "exponential") return select(less(y, 0), -INFINITY, inside) + unless_negative(a[0]);
  if (family != "gamma" && family != "beta") return inside;
  const Expr invalid = unless_negative(a[0]) + unless_negative(a[1]);
  const Expr from_zero = select(y, inside, power_at_zero(a[0], log(a[1])));
  if (family == "gamma") {
    return select(less(y, 0), -INFINITY, select(a[0], from_zero, point_mass(equal(y, 0)))) +
           invalid;
  }
  const Expr spread = select(equal(y, 1), power_at_zero(a[1], log(a[0])), from_zero);
  const Expr ends = point_mass(equal(a[0], 0) * equal(y, 0) + equal(a[1], 0) * equal(y, 1));
  return select(less(y, 0) + less(1, y), -INFINITY, select(a[0] * a[1], spread, ends)) + invalid;
}

Expr count_anywhere(const std::string& family, Expr y, const Exprs& a) {
  constexpr double kNoFractions = 0x1p52;  // From here up, every double is whole.
  constexpr double kRoundingError = 1e-7;  // As R's densities allow.
  const Expr count = (y + kNoFractions) - kNoFractions;
  Expr outside = less(y, 0) + less(kRoundingError * max(y, 1), abs(y - count));
  Expr inside = log_density(family, count, a);
  Expr invalid = 0;
  for (const Expr argument : a) invalid += unless_negative(argument);
  if (family == "negbinomial" || family == "zinegbinomial") {
    inside = select(a[0], inside, log(equal(count, 0)));
  }
  if (family == "zipoisson" || family == "zinegbinomial") invalid += unless_negative(1 - a.back());
  if (family == "binomial" || family == "betabinomial") {
    outside += less(a[0], count);
    invalid += unless_negative(1 - a[1]);
  }
  if (family == "betabinomial") {
    inside = select(a[1] * (1 - a[1]), inside, binomial(count, a[0], a[1]));
    invalid += select(a[2], 0, NAN);
  }
  return select(outside, -INFINITY, inside) + invalid;
}

constexpr double kEuler = 0.5772156649015329;

// About the mean and the variance of the logit of the least of n uniform draws.
std::pair<Expr, Expr> logit_of_least(Expr n) {
  return {1 / n - log(n + 0.5 + 1 / (24 * n + 6)) - kEuler,
          kPi * kPi / 6 + 1 / square(n) + 1 / (n + 0.5)};
}

}  // namespace

Expr log_density(const std::string& family, Expr y, const Exprs& arguments) {
  return find_family(family, arguments).log_density(y, arguments);
}

Expr log_density_anywhere(const std::string& family, Expr y, const Exprs& arguments) {
  const bool is_continuous = find_family(family, arguments).extent != nullptr;
  const Expr value = is_continuous ? continuous_anywhere(family, y, arguments)
                                   : count_anywhere(family, y, arguments);
  // An impossible part of a mixture must add nothing to the gradient, not 0 times infinity.
  return select(equal(value, -INFINITY), -INFINITY, value);
}

Extent extent(const std::string& family, const Exprs& arguments) {
  const Family& found = find_family(family, arguments);
  require(found.extent != nullptr, "an initial law is not continuous");
  return found.extent(arguments);
}

std::optional<Location> location(const std::string& family, Expr y, const Exprs& arguments) {
  find_family(family, arguments);
  using Shape = Location::Shape;
  const Coordinate identity;
  const Coordinate logarithm{0, INFINITY};
  const Coordinate logit{0, 1};
  const Expr count = y + 0.5;  // As glm() starts from.
  const Expr first = arguments.front();
  const Expr last = arguments.back();
  if (family == "normal") return Location{0, identity, y, square(last), Shape::kNormal};
  if (family == "lognormal") return Location{0, identity, log(y), square(last), Shape::kNormal};
  if (family == "student") return Location{1, identity, y, square(2 * last), Shape::kHeavyTailed};
  const Expr is_zero = less(y, 0.5);
  const auto counted = [](int argument, const Coordinate& link, Expr estimate, Expr variance,
                          const Threshold& threshold) {
    return Location{argument, link, estimate, variance, Shape::kLogConcave, threshold};
  };
  if (family == "poisson") {
    return counted(0, logarithm, log(count), 1 / count, {-is_zero, -kEuler, kPi * kPi / 6});
  }
  if (family == "negbinomial") {
    const Expr size = min(first, 1e15);
    const auto [mean, variance] = logit_of_least(size);
    return counted(1, logarithm, log(count), 1 / count + 1 / first,
                   {-is_zero, log(size) + mean, variance});
  }
  if (family == "binomial") {
    const Expr failures = first - y + 0.5;
    const Expr side = less(failures, 1) - is_zero;
    const auto [mean, variance] = logit_of_least(max(first, 1));
    return counted(1, logit, log(count / failures), 1 / count + 1 / failures,
                   {side, -side * mean, variance});
  }
  // A zero may be an added one, and say nothing.
  const auto inflated = [&](int argument, Expr variance) {
    return Location{argument, logarithm, log(count), select(y, variance, INFINITY),
                    Shape::kHeavyTailed};
  };
  if (family == "zipoisson") return inflated(0, 1 / count);
  if (family == "zinegbinomial") return inflated(1, 1 / count + 1 / first);
  if (family == "betabinomial") {
    const Expr failures = first - y + 0.5;
    const Expr variance = (1 / count + 1 / failures) * (1 + first / (1 + last));
    return Location{1, logit, log(count / failures), variance, Shape::kLogConcave};
  }
  if (family == "gamma")
    return Location{1, logarithm, log(first / y), 1 / first, Shape::kLogConcave};
  return {};
}

std::optional<Location> scale(const std::string& family, Expr y, const Exprs& arguments) {
  if (family != "normal" && family != "lognormal") return {};
  const Expr residual = (family == "normal" ? y : log(y)) - arguments[0];
  return Location{1, {0, INFINITY}, log(abs(residual)), 0.5, Location::Shape::kScale};
}

}  // namespace sdebridge

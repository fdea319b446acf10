#include "model/density.h"

#include <cmath>
#include <map>

#include "model/failure.h"
#include "numeric/special.h"

namespace sdebridge {
namespace {

// Past this size or df, differences of lgamma() lose more digits than the limit is away.
constexpr double kLargestShape = 1e9;

// Zero, or NaN if `x` is negative: for arguments whose misuse no logarithm would reveal.
Expr unless_negative(Expr x) { return x.is_positive() ? 0 : select(less(x, 0), NAN, 0); }

// count * log(x), which is zero when both are.
Expr times_log(Expr count, Expr x) {
  return x.is_positive() ? count * log(x) : select(count, count * log(x), 0) + unless_negative(x);
}

Expr normal(Expr y, Expr mean, Expr sd) {
  return -0.5 * square((y - mean) / sd) - (log(sd) + 0.5 * std::log(2 * kPi));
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
      {"poisson",
       {1, [](Expr y, const Exprs& a) { return times_log(y, a[0]) - a[0] - lgamma(y + 1); },
        nullptr}},
      {"negbinomial",
       {2,
        [](Expr y, const Exprs& a) {
          const Expr size = min(a[0], kLargestShape);
          const Expr mu = a[1];
          return times_log(y, mu) - (size + y) * log1p(mu / size) +
                 (lgamma(y + size) - lgamma(size) - y * log(size) - lgamma(y + 1));
        },
        nullptr}},
      {"binomial",
       {2,
        [](Expr y, const Exprs& a) {
          const Expr failures = a[0] - y;
          const Expr ways = lgamma(a[0] + 1) - lgamma(y + 1) - lgamma(failures + 1);
          return select(less(failures, 0), -INFINITY,
                        times_log(y, a[1]) + times_log(failures, 1 - a[1]) + ways);
        },
        nullptr}},
      {"gamma",
       {2,
        [](Expr y, const Exprs& a) {
          return a[0] * log(a[1]) - a[1] * y +
                 ((a[0] - 1) * log(y) - lgamma(a[0]) + unless_negative(a[0]));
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
          return (lgamma(half) - lgamma(0.5 * df) - 0.5 * log(kPi * df) - log(a[2])) -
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

}  // namespace

Expr log_density(const std::string& family, Expr y, const Exprs& arguments) {
  return find_family(family, arguments).log_density(y, arguments);
}

Extent extent(const std::string& family, const Exprs& arguments) {
  const Family& found = find_family(family, arguments);
  require(found.extent != nullptr, "an initial law is not continuous");
  return found.extent(arguments);
}

}  // namespace sdebridge

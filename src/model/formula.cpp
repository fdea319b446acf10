#include "model/formula.h"

#include <cmath>
#include <map>
#include <string_view>

#include "model/density.h"
#include "model/failure.h"

namespace sdebridge {
namespace {

using Call = std::pair<std::string, std::size_t>;  // A function and its number of arguments.

constexpr std::string_view kDensity = "density_";

bool is_density(const std::string& name) { return name.rfind(kDensity, 0) == 0; }

Expr logical_not(Expr a) { return apply(Op::kEqual, a, 0); }

// By bisection, whose comparisons give it a derivative of zero. Larger doubles are all whole.
Expr round_down(Expr a) {
  constexpr int kBits = 52;
  const double largest = std::ldexp(1, kBits);
  Expr below = -largest;
  for (int bit = kBits; bit >= 0; --bit) {
    const Expr middle = below + std::ldexp(1, bit);
    below = select(less(a, middle), below, middle);
  }
  return select(less(abs(a), largest), below, a);
}

Expr call(const std::string& name, const Exprs& x) {
  static const std::map<Call, Op> primitives{
      {{"-", 1}, Op::kNegate},       {{"exp", 1}, Op::kExp},     {{"expm1", 1}, Op::kExpm1},
      {{"log", 1}, Op::kLog},        {{"log1p", 1}, Op::kLog1p}, {{"sqrt", 1}, Op::kSqrt},
      {{"abs", 1}, Op::kAbs},        {{"sin", 1}, Op::kSin},     {{"cos", 1}, Op::kCos},
      {{"tanh", 1}, Op::kTanh},      {{"+", 2}, Op::kAdd},       {{"lgamma", 1}, Op::kLgamma},
      {{"-", 2}, Op::kSubtract},     {{"*", 2}, Op::kMultiply},  {{"/", 2}, Op::kDivide},
      {{"^", 2}, Op::kPower},        {{"pmin", 2}, Op::kMin},    {{"pmax", 2}, Op::kMax},
      {{"ifelse", 3}, Op::kSelect},  {{"<", 2}, Op::kLess},      {{"==", 2}, Op::kEqual},
      {{"plogis", 1}, Op::kLogistic}};
  static const std::map<Call, Expr (*)(Expr, Expr)> composites{
      {{"floor", 1}, [](Expr a, Expr) { return round_down(a); }},
      {{"qlogis", 1}, [](Expr a, Expr) { return qlogis(a); }},
      {{"pnorm", 1}, [](Expr a, Expr) { return exp(apply(Op::kLogNormalCdf, a)); }},
      {{"!", 1}, [](Expr a, Expr) { return logical_not(a); }},
      {{">", 2}, [](Expr a, Expr b) { return less(b, a); }},
      {{"<=", 2}, [](Expr a, Expr b) { return logical_not(less(b, a)); }},
      {{">=", 2}, [](Expr a, Expr b) { return logical_not(less(a, b)); }},
      {{"!=", 2}, [](Expr a, Expr b) { return logical_not(apply(Op::kEqual, a, b)); }},
      {{"&", 2}, [](Expr a, Expr b) { return select(a, select(b, 1, 0), 0); }},
      {{"|", 2}, [](Expr a, Expr b) { return select(a, 1, select(b, 1, 0)); }}};

  if (is_density(name)) {
    return exp(log_density_anywhere(name.substr(kDensity.size()), x[0], {x.begin() + 1, x.end()}));
  }
  const auto argument = [&](std::size_t i) { return i < x.size() ? x[i] : Expr(); };
  if (const auto found = primitives.find({name, x.size()}); found != primitives.end()) {
    return apply(found->second, argument(0), argument(1), argument(2));
  }
  const auto found = composites.find({name, x.size()});
  require(found != composites.end(), "a formula calls an unknown function");
  return found->second(argument(0), argument(1));
}

}  // namespace

Expr instantiate(const Formula& formula, const Exprs& names) {
  Exprs stack;
  for (const auto& [name, value] : formula) {
    if (name == "number") {
      stack.emplace_back(value);
    } else if (name == "name") {
      require(value >= 0 && value < static_cast<double>(names.size()), "a name is unknown");
      stack.push_back(names[static_cast<std::size_t>(value)]);
    } else {
      require(value >= 1 && value <= static_cast<double>(stack.size()), "a call lacks arguments");
      const auto first = stack.end() - static_cast<std::ptrdiff_t>(value);
      *first = call(name, Exprs(first, stack.end()));
      stack.erase(first + 1, stack.end());
    }
  }
  require(stack.size() == 1, "a formula is not one expression");
  return stack[0];
}

Formula with_smooth_densities(const Formula& formula) {
  Formula smooth;
  for (const auto& token : formula) {
    const auto& [name, value] = token;
    if (is_density(name)) {
      require(value >= 1 && value <= static_cast<double>(smooth.size()), "a call lacks arguments");
      smooth.insert(smooth.end(), static_cast<std::size_t>(value) - 1, {"+", 2});
    } else {
      smooth.push_back(token);
    }
  }
  return smooth;
}

}  // namespace sdebridge

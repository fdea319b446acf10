// Symbolic expressions. They are simplified as they are built, and equal terms are one node.
#ifndef SDEBRIDGE_MODEL_EXPRESSION_H_
#define SDEBRIDGE_MODEL_EXPRESSION_H_

#include <array>
#include <cstdint>
#include <deque>
#include <map>
#include <unordered_map>
#include <utility>
#include <vector>

#include "numeric/kernels.h"

namespace sdebridge {

// What a value changes with, which decides how often it is computed. A site is a gap, a row of
// the data or the start of a series.
using Varies = unsigned;
constexpr Varies kWithParameters = 1;
constexpr Varies kWithSite = 2;
constexpr Varies kWithLane = 4;

struct Node;

// A number, or a node of a Graph.
class Expr {
 public:
  using Key = std::pair<int, std::uint64_t>;

  Expr(double value = 0) : value_(value) {}  // Implicit, so that formulas read as on paper.
  explicit Expr(const Node* node) : node_(node) {}

  const Node* node() const { return node_; }
  double value() const { return value_; }
  bool is_number() const { return node_ == nullptr; }
  bool is(double number) const { return is_number() && value_ == number; }
  bool is(Op op) const;
  bool same_as(Expr other) const { return key() == other.key(); }
  bool is_positive() const;  // Known to be, from its form.
  Varies varies() const;
  Expr operator[](int argument) const;
  Key key() const;

 private:
  const Node* node_ = nullptr;
  double value_ = 0;
};
using Exprs = std::vector<Expr>;

class Graph;

struct Node {
  Graph* graph;
  int id;  // Above the ids of its arguments.
  bool is_input;
  Op op;
  std::array<Expr, 3> arguments;
  Varies varies;
  bool is_positive;

  int n_arguments() const { return is_input ? 0 : arity(op); }
};

class Graph {
 public:
  Graph() = default;
  Graph(const Graph&) = delete;
  Graph& operator=(const Graph&) = delete;

  Expr input(Varies varies);
  Exprs inputs(int count, Varies varies);
  // The node for exactly this operation. Use apply(), which simplifies first.
  Expr intern(Op op, const std::array<Expr, 3>& arguments);

 private:
  using Key = std::pair<Op, std::array<Expr::Key, 3>>;
  struct Hash {
    std::size_t operator()(const Key& key) const;
  };

  std::deque<Node> nodes_;
  std::unordered_map<Key, const Node*, Hash> index_;
};

Expr apply(Op op, Expr a, Expr b = 0, Expr c = 0);

inline Expr operator-(Expr a) { return apply(Op::kNegate, a); }
inline Expr operator+(Expr a, Expr b) { return apply(Op::kAdd, a, b); }
inline Expr operator-(Expr a, Expr b) { return apply(Op::kSubtract, a, b); }
inline Expr operator*(Expr a, Expr b) { return apply(Op::kMultiply, a, b); }
inline Expr operator/(Expr a, Expr b) { return apply(Op::kDivide, a, b); }
inline Expr& operator+=(Expr& a, Expr b) { return a = a + b; }
inline Expr& operator-=(Expr& a, Expr b) { return a = a - b; }
inline Expr& operator*=(Expr& a, Expr b) { return a = a * b; }
inline Expr square(Expr a) { return a * a; }
inline Expr exp(Expr a) { return apply(Op::kExp, a); }
inline Expr log(Expr a) { return apply(Op::kLog, a); }
inline Expr log1p(Expr a) { return apply(Op::kLog1p, a); }
inline Expr sqrt(Expr a) { return apply(Op::kSqrt, a); }
inline Expr abs(Expr a) { return apply(Op::kAbs, a); }
inline Expr lgamma(Expr a) { return apply(Op::kLgamma, a); }
inline Expr pow(Expr a, Expr b) { return apply(Op::kPower, a, b); }
inline Expr min(Expr a, Expr b) { return apply(Op::kMin, a, b); }
inline Expr max(Expr a, Expr b) { return apply(Op::kMax, a, b); }
inline Expr less(Expr a, Expr b) { return apply(Op::kLess, a, b); }
inline Expr select(Expr test, Expr yes, Expr no) { return apply(Op::kSelect, test, yes, no); }
inline Expr plogis(Expr a) { return apply(Op::kLogistic, a); }
inline Expr qlogis(Expr a) { return log(a / (1 - a)); }

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_EXPRESSION_H_

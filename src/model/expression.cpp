#include "model/expression.h"

#include <cstring>

#include "model/failure.h"
#include "model/limits.h"

namespace sdebridge {
namespace {

bool gives_positive(Op op, Expr a, Expr b, Expr c) {
  switch (op) {
    case Op::kExp:
    case Op::kLogistic:
      return true;
    case Op::kSqrt:
    case Op::kPower:
      return a.is_positive();
    case Op::kAdd:
    case Op::kMultiply:
    case Op::kDivide:
    case Op::kMin:
      return a.is_positive() && b.is_positive();
    case Op::kMax:
      return a.is_positive() || b.is_positive();
    case Op::kSelect:
      return b.is_positive() && c.is_positive();
    default:
      return false;
  }
}

}  // namespace

bool Expr::is(Op op) const { return !is_number() && !node_->is_input && node_->op == op; }

bool Expr::is_positive() const { return is_number() ? value_ > 0 : node_->is_positive; }

Varies Expr::varies() const { return is_number() ? 0 : node_->varies; }

Expr Expr::operator[](int argument) const { return node_->arguments[argument]; }

Expr::Key Expr::key() const {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value_, sizeof(bits));
  return {is_number() ? -1 : node_->id, bits};
}

std::size_t Graph::Hash::operator()(const Key& key) const {
  constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  auto hash = static_cast<std::uint64_t>(key.first);
  for (const auto& [id, bits] : key.second) hash = (hash + id + (bits >> 32)) * kGoldenRatio;
  return hash;
}

Expr Graph::input(Varies varies) {
  nodes_.push_back({this, static_cast<int>(nodes_.size()), true, Op::kCopy, {}, varies, false});
  return Expr(&nodes_.back());
}

Exprs Graph::inputs(int count, Varies varies) {
  Exprs made(count);
  for (Expr& expr : made) expr = input(varies);
  return made;
}

Expr Graph::intern(Op op, const std::array<Expr, 3>& arguments) {
  const auto& [a, b, c] = arguments;
  const Node*& node = index_[{op, {a.key(), b.key(), c.key()}}];
  if (node == nullptr) {
    if (nodes_.size() >= kMostOperations) {
      throw Failure("limit", "The model and its derivatives need over a million operations.");
    }
    nodes_.push_back({this, static_cast<int>(nodes_.size()), false, op, arguments,
                      a.varies() | b.varies() | c.varies(), gives_positive(op, a, b, c)});
    node = &nodes_.back();
  }
  return Expr(node);
}

}  // namespace sdebridge

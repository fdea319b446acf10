#include "model/function.h"

#include <algorithm>
#include <map>
#include <tuple>
#include <unordered_map>

#include "model/calculus.h"
#include "model/failure.h"

namespace sdebridge {
namespace {

// What the compiler knows of a node or a number.
struct Value {
  Expr expr;
  Op op = Op::kCopy;
  Exprs operands;  // For a sum of products: its start, and then the factors in pairs.
  int uses = 0;
  int depth = 0;
  int slot = -1;
  bool crosses_stages = false;
  bool is_read_by_lanes = false;
  bool is_fused = false;  // It runs inside the sum that uses it.
};

Function::Stage stage_of(Expr expr) {
  if ((expr.varies() & kWithLane) != 0) return Function::kOnLanes;
  if (expr.varies() == kWithSite) return Function::kOnData;
  return (expr.varies() & kWithSite) == 0 ? Function::kOnParameters : Function::kOnBoth;
}

// Values of one rank make a run.
auto rank(const Value& value) {
  return std::tuple(stage_of(value.expr), value.depth, value.op, value.operands.size());
}

class Compiler {
 public:
  explicit Compiler(const Signature& signature)
      : signature_(signature), outputs_(flatten(signature.outputs)) {
    for (const Node* node : reachable(outputs_)) {
      Value& made = value(Expr(node));
      made.op = node->op;
      made.operands.assign(node->arguments.begin(), node->arguments.begin() + node->n_arguments());
      nodes_.push_back(&made);
    }
  }

  Function run() {
    count_uses();
    for (Value* node : nodes_) fuse(*node);
    order_by_depth();
    place_uniforms();
    for (const Expr scalar : signature_.scalars) place(value(scalar));
    function_.n_scalars = static_cast<int>(signature_.scalars.size());
    place_columns();
    const int first_output = place_lanes();
    function_.first_scratch = function_.n_slots;

    const Value* last = nullptr;
    for (Value* node : nodes_) {
      if (node->operands.empty()) continue;
      emit(*node, last == nullptr || rank(*last) != rank(*node));
      last = node;
    }
    copy_outputs(first_output);
    return function_;
  }

 private:
  Value& value(Expr expr) {
    Value& found = expr.is_number() ? numbers_[expr.key()] : values_[expr.node()];
    found.expr = expr;
    return found;
  }

  void count_uses() {
    const auto use = [&](Expr expr, Function::Stage stage) {
      Value& used = value(expr);
      ++used.uses;
      used.crosses_stages |= stage != stage_of(expr);
      used.is_read_by_lanes |= stage == Function::kOnLanes;
    };
    for (const Expr output : outputs_) use(output, Function::kOnLanes);
    for (const Value* node : nodes_) {
      for (const Expr operand : node->operands) use(operand, stage_of(node->expr));
    }
  }

  // Gathers the products of a sum into one operation. They stay in their order, and so round alike.
  void fuse(Value& sum) {
    if (!sum.expr.is(Op::kAdd) && !sum.expr.is(Op::kSubtract)) return;
    const auto is_own = [&](const Value& part, Op op) {
      return part.op == op && part.uses == 1 && !part.crosses_stages;
    };
    Value* start = &value(sum.operands[0]);
    Value* product = &value(sum.operands[1]);
    if (sum.op == Op::kAdd && !is_own(*product, Op::kMultiply)) std::swap(start, product);
    if (!is_own(*product, Op::kMultiply)) return;
    sum.op = sum.op == Op::kAdd ? Op::kAddProduct : Op::kSubtractProduct;
    product->is_fused = true;
    sum.operands = {start->expr};
    if (is_own(*start, sum.op)) {
      start->is_fused = true;
      sum.operands = start->operands;
    } else if (sum.op == Op::kAddProduct && is_own(*start, Op::kMultiply)) {
      start->is_fused = true;
      sum.operands = join({{value(0).expr}, start->operands});
    }
    sum.operands.insert(sum.operands.end(), product->operands.begin(), product->operands.end());
  }

  void order_by_depth() {
    nodes_.erase(std::remove_if(nodes_.begin(), nodes_.end(),
                                [](const Value* node) { return node->is_fused; }),
                 nodes_.end());
    for (Value* node : nodes_) {
      for (const Expr operand : node->operands) {
        if (operand.is_number() || stage_of(operand) != stage_of(node->expr)) continue;
        node->depth = std::max(node->depth, value(operand).depth + 1);
      }
    }
    std::stable_sort(nodes_.begin(), nodes_.end(),
                     [](const Value* a, const Value* b) { return rank(*a) < rank(*b); });
  }

  int place(Value& placed) { return placed.slot = function_.n_slots++; }

  void place_uniforms() {
    for (const Expr parameter : signature_.parameters) place(value(parameter));
    function_.n_parameters = function_.n_slots;
    for (auto& [key, number] : numbers_) {
      function_.numbers.emplace_back(place(number), number.expr.value());
    }
    for (Value* node : nodes_) {
      if (!node->operands.empty() && stage_of(node->expr) == Function::kOnParameters &&
          node->crosses_stages) {
        place(*node);
      }
    }
    function_.n_uniforms = function_.n_slots;
  }

  void place_columns() {
    const int first = function_.n_slots;
    for (const bool for_lanes : {true, false}) {
      for (Value* node : nodes_) {
        const Function::Stage stage = stage_of(node->expr);
        const bool per_site = stage == Function::kOnData || stage == Function::kOnBoth;
        const bool kept = node->operands.empty() || node->crosses_stages;
        if (per_site && kept && node->is_read_by_lanes == for_lanes) place(*node);
      }
      (for_lanes ? function_.n_lane_columns : function_.n_columns) = function_.n_slots - first;
    }
    for (int i = 0; i < static_cast<int>(signature_.columns.size()); ++i) {
      const int slot = value(signature_.columns[i]).slot;
      if (slot >= 0) function_.given_columns.emplace_back(slot - first, i);
    }
  }

  // Returns the slot of the first output.
  int place_lanes() {
    for (const Exprs& group : signature_.inputs) {
      for (const Expr input : group) place(value(input));
      function_.input_sizes.push_back(static_cast<int>(group.size()));
    }
    const int first_output = function_.n_slots;
    for (const Exprs& group : signature_.outputs) {
      for (const Expr output : group) {
        // Computed in place where it can be, and copied at the end otherwise.
        int& slot = value(output).slot;
        if (stage_of(output) == Function::kOnLanes && slot < 0) slot = function_.n_slots;
        ++function_.n_slots;
      }
      function_.output_sizes.push_back(static_cast<int>(group.size()));
    }
    return first_output;
  }

  int slot_of(Expr expr) {
    const int slot = value(expr).slot;
    require(slot >= 0, "a formula uses a name that it may not");
    return slot;
  }

  void emit(Value& node, bool starts_run) {
    Code& code = function_.code[stage_of(node.expr)];
    if (starts_run) code.runs.push_back({node.op, static_cast<int>(node.operands.size()), 0});
    ++code.runs.back().count;
    const std::size_t result = code.slots.size();
    code.slots.push_back(0);
    for (const Expr operand : node.operands) {
      const int slot = code.slots.emplace_back(slot_of(operand));
      if (--value(operand).uses == 0 && slot >= function_.first_scratch) free_.push_back(slot);
    }
    code.slots[result] = claim_slot(node);
  }

  void copy_outputs(int first_output) {
    Code& code = function_.code[Function::kOnLanes];
    Run copies{Op::kCopy, 1, 0};
    for (int i = 0; i < static_cast<int>(outputs_.size()); ++i) {
      if (slot_of(outputs_[i]) == first_output + i) continue;
      code.slots.insert(code.slots.end(), {first_output + i, slot_of(outputs_[i])});
      ++copies.count;
    }
    if (copies.count > 0) code.runs.push_back(copies);
  }

  int claim_slot(Value& node) {
    if (node.slot >= 0) return node.slot;
    if (free_.empty()) return place(node);
    node.slot = free_.back();
    free_.pop_back();
    return node.slot;
  }

  const Signature& signature_;
  Exprs outputs_;
  std::unordered_map<const Node*, Value> values_;
  std::map<Expr::Key, Value> numbers_;
  std::vector<Value*> nodes_;  // Arguments first.
  std::vector<int> free_;
  Function function_;
};

}  // namespace

int Code::count_operations() const {
  int count = 0;
  for (const Run& run : runs) count += run.count * std::max(run.n_operands / 2, 1);
  return count;
}

Function compile(const Signature& signature) { return Compiler(signature).run(); }

}  // namespace sdebridge

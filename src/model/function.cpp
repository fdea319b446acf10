#include "model/function.h"

#include <algorithm>
#include <map>
#include <set>

#include "model/calculus.h"
#include "model/failure.h"

namespace sdebridge {
namespace {

using Key = std::pair<int, std::uint64_t>;

class Compiler {
 public:
  explicit Compiler(const Signature& signature)
      : signature_(signature),
        outputs_(flatten(signature.outputs)),
        nodes_(by_depth(reachable(outputs_))) {}

  Function run() {
    count_uses();
    place_uniforms();
    for (const Expr scalar : signature_.scalars) place(scalar);
    function_.n_scalars = static_cast<int>(signature_.scalars.size());
    place_columns();
    const int first_output = place_lanes();
    function_.first_scratch = function_.n_slots;

    for (int stage = 0; stage < Function::kStages; ++stage) {
      for (const Node* node : nodes_) {
        if (!node->is_input && stage_of(Expr(node)) == stage) emit(Expr(node));
      }
    }
    for (int i = 0; i < static_cast<int>(outputs_.size()); ++i) {
      const int slot = slot_of(outputs_[i]);
      if (slot == first_output + i) continue;
      function_.code[Function::kOnLanes].push_back(
          {Op::kCopy, first_output + i, {slot, slot, slot}});
    }
    return function_;
  }

 private:
  static Function::Stage stage_of(Expr expr) {
    if ((expr.varies() & kWithLane) != 0) return Function::kOnLanes;
    if (expr.varies() == kWithSite) return Function::kOnData;
    return (expr.varies() & kWithSite) == 0 ? Function::kOnParameters : Function::kOnBoth;
  }

  // Neighbouring instructions then seldom wait for each other, and are often of one kind, which the
  // processor foresees.
  std::vector<const Node*> by_depth(std::vector<const Node*> nodes) const {
    std::vector<int> depths(nodes.empty() ? 0 : nodes.back()->id + 1);
    for (const Node* node : nodes) {
      for (const Expr argument : node->arguments) {
        if (argument.is_number() || stage_of(argument) != stage_of(Expr(node))) continue;
        depths[node->id] = std::max(depths[node->id], depths[argument.node()->id] + 1);
      }
    }
    std::stable_sort(nodes.begin(), nodes.end(), [&](const Node* a, const Node* b) {
      return std::pair(depths[a->id], a->op) < std::pair(depths[b->id], b->op);
    });
    return nodes;
  }

  void count_uses() {
    const auto use = [&](Expr expr, Function::Stage stage) {
      ++uses_[expr.key()];
      if (expr.is_number()) numbers_[expr.key()] = expr;
      if (stage != stage_of(expr)) crosses_stages_.insert(expr.key());
      if (stage == Function::kOnLanes) read_by_lanes_.insert(expr.key());
    };
    for (const Expr output : outputs_) use(output, Function::kOnLanes);
    for (const Node* node : nodes_) {
      for (int i = 0; i < node->n_arguments(); ++i) use(node->arguments[i], stage_of(Expr(node)));
    }
    for (const Node* node : nodes_) {
      const Expr sum(node);
      if (!sum.is(Op::kAdd) && !sum.is(Op::kSubtract)) continue;
      const auto fuse = [&](Expr term) {
        return term.is(Op::kMultiply) && uses_[term.key()] == 1 &&
               stage_of(term) == stage_of(sum) && fused_.insert(term.key()).second;
      };
      if (!fuse(sum[1]) && sum.is(Op::kAdd)) fuse(sum[0]);
    }
  }

  int place(Expr expr) { return slots_[expr.key()] = function_.n_slots++; }

  void place_uniforms() {
    for (const Expr parameter : signature_.parameters) place(parameter);
    function_.n_parameters = function_.n_slots;
    for (const auto& [key, number] : numbers_) {
      function_.numbers.emplace_back(place(number), number.value());
    }
    for (const Node* node : nodes_) {
      const Expr expr(node);
      if (!node->is_input && stage_of(expr) == Function::kOnParameters &&
          crosses_stages_.count(expr.key()) > 0) {
        place(expr);
      }
    }
    function_.n_uniforms = function_.n_slots;
  }

  void place_columns() {
    const int first = function_.n_slots;
    for (const bool for_lanes : {true, false}) {
      for (const Node* node : nodes_) {
        const Expr expr(node);
        const bool per_site =
            stage_of(expr) == Function::kOnData || stage_of(expr) == Function::kOnBoth;
        const bool kept = node->is_input || crosses_stages_.count(expr.key()) > 0;
        if (per_site && kept && (read_by_lanes_.count(expr.key()) > 0) == for_lanes) place(expr);
      }
      (for_lanes ? function_.n_lane_columns : function_.n_columns) = function_.n_slots - first;
    }
    for (int i = 0; i < static_cast<int>(signature_.columns.size()); ++i) {
      const auto found = slots_.find(signature_.columns[i].key());
      if (found != slots_.end()) function_.given_columns.emplace_back(found->second - first, i);
    }
  }

  // Returns the slot of the first output.
  int place_lanes() {
    for (const Exprs& group : signature_.inputs) {
      for (const Expr input : group) place(input);
      function_.input_sizes.push_back(static_cast<int>(group.size()));
    }
    const int first_output = function_.n_slots;
    for (const Exprs& group : signature_.outputs) {
      for (const Expr output : group) {
        // Computed in place where it can be, and copied at the end otherwise.
        if (stage_of(output) == Function::kOnLanes) slots_.emplace(output.key(), function_.n_slots);
        ++function_.n_slots;
      }
      function_.output_sizes.push_back(static_cast<int>(group.size()));
    }
    return first_output;
  }

  int slot_of(Expr expr) const {
    const auto found = slots_.find(expr.key());
    require(found != slots_.end(), "a formula uses a name that it may not");
    return found->second;
  }

  void emit(Expr expr) {
    if (fused_.count(expr.key()) > 0) return;
    Op op = expr.node()->op;
    std::array<Expr, 3> arguments = expr.node()->arguments;
    for (const int i : {0, 1}) {
      if (fused_.count(expr[i].key()) == 0) continue;
      op = op == Op::kAdd ? Op::kAddProduct : Op::kSubtractProduct;
      arguments = {expr[1 - i], expr[i][0], expr[i][1]};
    }
    Instruction instruction{op, 0, {}};
    for (int i = 0; i < 3; ++i)
      instruction.arguments[i] = slot_of(arguments[i < arity(op) ? i : 0]);
    for (int i = 0; i < arity(op); ++i) {
      const int slot = instruction.arguments[i];
      if (--uses_[arguments[i].key()] == 0 && slot >= function_.first_scratch)
        free_.push_back(slot);
    }
    instruction.result = claim_slot(expr);
    function_.code[stage_of(expr)].push_back(instruction);
  }

  int claim_slot(Expr expr) {
    if (slots_.count(expr.key()) > 0) return slot_of(expr);
    if (free_.empty()) return place(expr);
    const int slot = slots_[expr.key()] = free_.back();
    free_.pop_back();
    return slot;
  }

  const Signature& signature_;
  Exprs outputs_;
  std::vector<const Node*> nodes_;
  std::map<Key, int> uses_;
  std::map<Key, int> slots_;
  std::map<Key, Expr> numbers_;
  std::set<Key> crosses_stages_;
  std::set<Key> read_by_lanes_;
  std::set<Key> fused_;  // Products that run inside the sum that uses them.
  std::vector<int> free_;
  Function function_;
};

}  // namespace

Function compile(const Signature& signature) { return Compiler(signature).run(); }

}  // namespace sdebridge

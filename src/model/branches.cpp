#include "model/branches.h"

#include <algorithm>
#include <set>

namespace sdebridge {

int Branches::inner(int outer, Expr test, bool if_true) {
  const auto [found, is_new] = index_.try_emplace({outer, test.key(), if_true}, branches_.size());
  if (is_new) {
    const Expr own = select(test, if_true ? 1 : 0, if_true ? 0 : 1);
    branches_.push_back({outer, test, if_true, select(branches_[outer].is_taken, own, 0)});
  }
  return found->second;
}

int Branches::of_argument(int outer, Expr node, int i) {
  if (node.is(Op::kSelect)) return inner(outer, node[0], i == 1);
  if (!node.is(Op::kMin) && !node.is(Op::kMax)) return outer;
  return inner(outer, less(node[0], node[1]), node.is(Op::kMin) == (i == 0));
}

int Branches::common(int a, int b) const {
  while (a != b) {
    int& later = a > b ? a : b;
    later = branches_[later].outer;
  }
  return a;
}

int Branches::joined(const Sums& sums) {
  if (sums.size() == 1) return sums.begin()->first;
  std::set<int> left;
  for (const auto& [branch, sum] : sums) left.insert(branch);
  // From the innermost out. Both sides of a test make up the branch that holds them.
  std::vector<int> apart;
  while (!left.empty()) {
    const int last = left.extract(*left.rbegin()).value();
    const Branch& branch = branches_[last];
    const auto other = index_.find({branch.outer, branch.test.key(), !branch.if_true});
    if (other != index_.end() && left.erase(other->second) > 0) {
      left.insert(branch.outer);
      continue;
    }
    const auto is_inside = [&](int each) { return common(each, last) == last; };
    apart.erase(std::remove_if(apart.begin(), apart.end(), is_inside), apart.end());
    apart.push_back(last);
  }
  if (apart.size() == 1) return apart[0];
  int outer = apart[0];
  Expr any = branches_[outer].is_taken;
  for (std::size_t i = 1; i < apart.size(); ++i) {
    outer = common(outer, apart[i]);
    any += branches_[apart[i]].is_taken;
  }
  return inner(outer, any, true);
}

Expr Branches::total(const Sums& sums, int within) const {
  Expr total = 0;
  for (const auto& [index, sum] : sums) {
    const Branch& branch = branches_[index];
    if (index == within) {
      total += sum;
    } else if (branch.outer == within) {
      total += branch.if_true ? select(branch.test, sum, 0) : select(branch.test, 0, sum);
    } else {
      total += select(branch.is_taken, sum, 0);
    }
  }
  return total;
}

}  // namespace sdebridge

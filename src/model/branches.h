// Where the branches of an expression are taken.
//
// One that is not may hold NaN, which must not leak into a gradient as 0 * NaN. So adjoints pass
// through a branch as they are, and are cleared only as they leave it.
#ifndef SDEBRIDGE_MODEL_BRANCHES_H_
#define SDEBRIDGE_MODEL_BRANCHES_H_

#include <map>
#include <tuple>
#include <vector>

#include "model/expression.h"

namespace sdebridge {

class Branches {
 public:
  static constexpr int kAlways = 0;
  // By branch, a value that counts only where that is taken.
  using Sums = std::map<int, Expr>;

  // The branch in which a node that is used in `outer` uses its argument number `i`.
  int of_argument(int outer, Expr node, int i);
  // The branch that is taken wherever one of theirs is.
  int joined(const Sums& sums);
  // Their total, in a branch that holds them all. It may be anything where that is not taken.
  Expr total(const Sums& sums, int within) const;

 private:
  struct Branch {
    int outer;  // Always an earlier one.
    Expr test;
    bool if_true;
    Expr is_taken;  // Zero, and never NaN, where the outer branch is not.
  };

  int inner(int outer, Expr test, bool if_true);
  int common(int a, int b) const;

  std::vector<Branch> branches_{{kAlways, 1, true, 1}};
  std::map<std::tuple<int, Expr::Key, bool>, int> index_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_BRANCHES_H_

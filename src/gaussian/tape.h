// Reverse-mode differentiation of a computation that is made of compiled steps.
//
// A step reads rows of some tables at each of some sites, and adds to rows of others. The sites of
// one run fill the vector lanes, so they must not depend on each other.
#ifndef SDEBRIDGE_GAUSSIAN_TAPE_H_
#define SDEBRIDGE_GAUSSIAN_TAPE_H_

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "model/equations.h"
#include "model/grid.h"

namespace sdebridge {

using Eigen::MatrixXd;
using Eigen::VectorXd;

inline Parameters as_parameters(const VectorXd& values) {
  return {values.data(), values.data() + values.size()};
}

// The same rows of numbers at each of some places.
struct Table {
  Table() = default;
  Table(int rows, int places) : rows(rows), values(std::size_t{1} * rows * places) {}

  double* at(std::ptrdiff_t place) { return values.data() + place * rows; }
  const double* at(std::ptrdiff_t place) const { return values.data() + place * rows; }
  double sum() const;

  int rows = 0;
  std::vector<double> values;
  std::vector<double> adjoints;  // Empty for a constant.
};

// What a step writes to one table. An entry that is a number in `shape` is not stored.
struct Output {
  Output(const Exprs& values) : Output(values, values) {}  // NOLINT(*-explicit-*)
  Output(const Exprs& values, const Exprs& shape);

  Exprs stored;
};

// Whose columns of the data a step reads.
enum class Over : std::uint8_t { kNothing, kGaps, kRows, kStarts };

// Expressions that are compiled on first use, each way. Inputs that are numbers are not stored.
class Formulas {
 public:
  Formulas() = default;
  Formulas(Equations& equations, Over over, const ExprMatrix& inputs,
           const std::vector<Output>& outputs, Exprs scalars = {});

  bool exists() const { return equations_ != nullptr; }
  Over over() const { return over_; }
  const std::vector<int>& input_rows() const { return input_rows_; }
  int rows(int output = 0) const { return output_rows_[output]; }
  const std::vector<int>& output_rows() const { return output_rows_; }
  int n_inputs() const { return static_cast<int>(inputs_.size()); }
  int n_outputs() const { return static_cast<int>(outputs_.size()); }

  const Function& forward();
  // (inputs, adjoints of the outputs) to (adjoints of the inputs, and of any parameters).
  const Function& reverse();

 private:
  Equations* equations_ = nullptr;
  Over over_ = Over::kNothing;
  Exprs inputs_;
  Exprs outputs_;
  Exprs scalars_;
  std::vector<int> input_rows_;
  std::vector<int> output_rows_;
  std::optional<Function> forward_;
  std::optional<Function> reverse_;
};

using Indices = std::vector<int>;

// A table, with each site's place in it. A null table reads as zeros and keeps nothing.
struct Operand {
  Operand(Table* table = nullptr, const Indices* places = nullptr)  // NOLINT(*-explicit-*)
      : table(table), places(places) {}

  std::ptrdiff_t offset(int site) const {
    return std::ptrdiff_t{places == nullptr ? site : (*places)[site]} * table->rows;
  }

  Table* table;
  const Indices* places;
};

// Some rising sites, which are read until the tape is rewound.
struct Batch {
  const int* sites;
  int count;
};

inline Batch batch_of(const Indices& sites) {
  return {sites.data(), static_cast<int>(sites.size())};
}

class Tape {
 public:
  struct Call;

  Tape(std::shared_ptr<const Grid> grid, const Kernels& kernels);
  ~Tape();

  void set_parameters(const VectorXd& parameters);
  // Rewinding forgets the runs since a mark, and frees their tables for reuse.
  using Mark = std::array<std::size_t, 3>;
  Mark mark() const { return {n_tables_, n_calls_, runs_.size()}; }
  void rewind(const Mark& mark = {});
  Table* table(int rows, int places);

  // A step with its operands, for any number of runs.
  const Call& call(Formulas& step, std::initializer_list<Operand> inputs,
                   std::initializer_list<Operand> outputs, double scalar = 0);
  void run(const Call& call, Batch batch);
  void run(Formulas& step, Batch batch, std::initializer_list<Operand> inputs,
           std::initializer_list<Operand> outputs, double scalar = 0) {
    run(call(step, inputs, outputs, scalar), batch);
  }
  void forget_run() { runs_.pop_back(); }  // The last, whose results only steer the others.

  // Gives every table adjoints of zero. The caller sets some, and reverse() passes them back.
  void clear_adjoints();
  VectorXd reverse();

 private:
  struct Runner;
  struct Run {
    const Call* call;
    Batch batch;
  };

  Runner& runner(Formulas& step, bool is_reverse);

  std::shared_ptr<const Grid> grid_;
  const Kernels* kernels_;
  Parameters parameters_;
  int version_ = 0;  // Of the parameters.
  std::deque<Table> tables_;
  std::size_t n_tables_ = 0;
  std::vector<std::unique_ptr<Call>> calls_;
  std::size_t n_calls_ = 0;
  std::vector<Run> runs_;
  std::map<std::pair<const Formulas*, bool>, std::unique_ptr<Runner>> runners_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_TAPE_H_

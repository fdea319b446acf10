#include "gaussian/tape.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "model/calculus.h"

namespace sdebridge {
namespace {

// The sites that one call of an evaluator serves, and the lane of each.
struct Block {
  // A step that reads the data has its lanes in the order of the sites.
  Block(Batch rest, bool reads_data) : sites(rest.sites) {
    const int first = reads_data ? sites[0] / Evaluator::kBlock * Evaluator::kBlock : 0;
    for (; count < std::min(rest.count, Evaluator::kBlock); ++count) {
      lanes[count] = reads_data ? sites[count] - first : count;
      if (lanes[count] >= Evaluator::kBlock) break;
    }
    span = Span::across(first, lanes[count - 1] + 1);
  }

  const int* sites;
  int count = 0;
  std::array<int, Evaluator::kBlock> lanes;
  Span span{};
};

using Field = std::vector<double> Table::*;

// Null for an operand that reads as zeros and keeps nothing.
double* numbers_of(const Operand& operand, Field field) {
  const bool has = operand.table != nullptr && !(operand.table->*field).empty();
  return has ? (operand.table->*field).data() : nullptr;
}

// The inputs and then the outputs of a step, as rows that the next operand carries on from. There
// is a kind for a block of sites, and a quicker one for a single site.
class BlockRows {
 public:
  BlockRows(const Block& block, Rows inputs, Rows outputs)
      : block_(block), first_input_(inputs), inputs_(inputs), outputs_(outputs) {}

  void gather(const Operand& from, Field field, int rows) {
    const double* values = numbers_of(from, field);
    for (int row = 0; row < rows && values == nullptr; ++row) {
      std::fill_n(inputs_[row], padded(block_.span.lanes), 0);
    }
    for (int k = 0; k < block_.count && values != nullptr; ++k) {
      const double* place = values + from.offset(block_.sites[k]);
      double* lane = inputs_[0] + block_.lanes[k];
#pragma GCC unroll 4
      for (int row = 0; row < rows; ++row) lane[row * inputs_.stride] = place[row];
    }
    inputs_ = inputs_.from(rows);
  }
  void run(Evaluator& evaluator, double scalar) {
    evaluator(block_.span, {first_input_}, {outputs_}, {&scalar, 1});
  }
  void scatter(const Operand& to, Field field, int rows) {
    double* values = numbers_of(to, field);
    for (int k = 0; k < block_.count && values != nullptr; ++k) {
      add_lane(k, rows, values + to.offset(block_.sites[k]));
    }
    outputs_ = outputs_.from(rows);
  }
  void add_up(double* totals, int rows) const {
    for (int k = 0; k < block_.count; ++k) add_lane(k, rows, totals);
  }

 private:
  void add_lane(int k, int rows, double* to) const {
    const double* lane = outputs_[0] + block_.lanes[k];
#pragma GCC unroll 4
    for (int row = 0; row < rows; ++row) to[row] += lane[row * outputs_.stride];
  }

  const Block& block_;
  Rows first_input_;
  Rows inputs_;
  Rows outputs_;
};

class SingleRows {
 public:
  SingleRows(int site, double* inputs) : site_(site), inputs_(inputs) {}

  void gather(const Operand& from, Field field, int rows) {
    const double* values = numbers_of(from, field);
    const double* place = values == nullptr ? nullptr : values + from.offset(site_);
    inputs_ = place == nullptr ? std::fill_n(inputs_, rows, 0) : std::copy_n(place, rows, inputs_);
  }
  void run(Evaluator& evaluator, double scalar) { outputs_ = evaluator.run_single(site_, &scalar); }
  void scatter(const Operand& to, Field field, int rows) {
    if (double* values = numbers_of(to, field)) add_up(values + to.offset(site_), rows);
    outputs_ += rows;
  }
  void add_up(double* totals, int rows) const {
    for (int row = 0; row < rows; ++row) totals[row] += outputs_[row];
  }

 private:
  int site_;
  double* inputs_;
  const double* outputs_ = nullptr;
};

template <typename Kind>
void gather(Kind& rows, const std::vector<Operand>& from, Field field,
            const std::vector<int>& sizes) {
  for (std::size_t i = 0; i < sizes.size(); ++i) rows.gather(from[i], field, sizes[i]);
}

template <typename Kind>
void scatter(Kind& rows, const std::vector<Operand>& to, Field field,
             const std::vector<int>& sizes) {
  for (std::size_t i = 0; i < sizes.size(); ++i) rows.scatter(to[i], field, sizes[i]);
}

Sites sites_of(const Grid& grid, Over over) {
  if (over == Over::kNothing) return {};
  return over == Over::kGaps ? grid.gaps() : (over == Over::kRows ? grid.rows() : grid.starts());
}

}  // namespace

double Table::sum() const { return std::accumulate(values.begin(), values.end(), 0.0); }

Output::Output(const Exprs& values, const Exprs& shape) {
  for (std::size_t i = 0; i < shape.size(); ++i) {
    if (!shape[i].is_number()) stored.push_back(values[i]);
  }
}

Formulas::Formulas(Equations& equations, Over over, const ExprMatrix& inputs,
                   const std::vector<Output>& outputs, Exprs scalars)
    : equations_(&equations), over_(over), scalars_(std::move(scalars)) {
  const auto append = [](const Output& group, Exprs& all, std::vector<int>& rows) {
    all.insert(all.end(), group.stored.begin(), group.stored.end());
    rows.push_back(static_cast<int>(group.stored.size()));
  };
  for (const Exprs& group : inputs) append(group, inputs_, input_rows_);
  for (const Output& group : outputs) append(group, outputs_, output_rows_);
}

const Function& Formulas::forward() {
  if (!forward_) forward_ = equations_->function({inputs_}, {outputs_}, scalars_);
  return *forward_;
}

const Function& Formulas::reverse() {
  if (reverse_) return *reverse_;
  const Exprs adjoints = equations_->lanes(n_outputs());
  const Exprs varied =
      join({inputs_, over_ == Over::kNothing ? Exprs() : equations_->parameters()});
  return reverse_.emplace(equations_->function(
      {join({inputs_, adjoints})}, {gradient(dot(adjoints, outputs_), varied)}, scalars_));
}

struct Tape::Runner {
  Runner(const Function& function, const Sites& sites, const Kernels& kernels)
      : evaluator(function, sites, kernels),
        // The spare lanes keep the rows from all falling in a few sets of the cache.
        inputs(function.input_sizes[0] + 1, Evaluator::kBlock + kLaneMultiple),
        outputs(function.output_sizes[0] + 1, Evaluator::kBlock + kLaneMultiple) {}

  template <typename Visit>
  void for_each_block(Batch batch, bool reads_data, const Visit& visit) {
    for (int done = 0; done < batch.count;) {
      const Block block({batch.sites + done, batch.count - done}, reads_data);
      if (block.count == 1) {
        visit(SingleRows(block.sites[0], evaluator.single_inputs()));
      } else {
        visit(BlockRows(block, inputs.from(), outputs.from()));
      }
      done += block.count;
    }
  }

  Evaluator evaluator;
  Lanes inputs;
  Lanes outputs;
  int version = 0;
};

struct Tape::Call {
  Formulas* step = nullptr;
  Runner* forward = nullptr;
  std::vector<Operand> inputs;
  std::vector<Operand> outputs;
  double scalar = 0;
};

Tape::Tape(std::shared_ptr<const Grid> grid, const Kernels& kernels)
    : grid_(std::move(grid)), kernels_(&kernels) {}

Tape::~Tape() = default;

void Tape::set_parameters(const VectorXd& parameters) {
  parameters_ = as_parameters(parameters);
  ++version_;
}

void Tape::rewind(const Mark& mark) {
  n_tables_ = mark[0];
  n_calls_ = mark[1];
  runs_.resize(mark[2]);
}

Table* Tape::table(int rows, int places) {
  if (n_tables_ == tables_.size()) tables_.emplace_back();
  Table& table = tables_[n_tables_++];
  table.rows = rows;
  table.values.assign(std::size_t{1} * rows * places, 0);
  return &table;
}

Tape::Runner& Tape::runner(Formulas& step, bool is_reverse) {
  std::unique_ptr<Runner>& found = runners_[{&step, is_reverse}];
  if (found == nullptr) {
    found = std::make_unique<Runner>(is_reverse ? step.reverse() : step.forward(),
                                     sites_of(*grid_, step.over()), *kernels_);
  }
  if (found->version != version_ && step.over() != Over::kNothing) {
    found->evaluator.set_parameters(parameters_);
    found->version = version_;
  }
  return *found;
}

const Tape::Call& Tape::call(Formulas& step, std::initializer_list<Operand> inputs,
                             std::initializer_list<Operand> outputs, double scalar) {
  if (n_calls_ == calls_.size()) calls_.push_back(std::make_unique<Call>());
  Call& call = *calls_[n_calls_++];
  call.step = &step;
  call.forward = &runner(step, false);
  call.inputs = inputs;
  call.outputs = outputs;
  call.scalar = scalar;
  return call;
}

void Tape::run(const Call& call, Batch batch) {
  const Formulas& step = *call.step;
  if (step.n_outputs() == 0) batch.count = 0;
  call.forward->for_each_block(batch, step.over() != Over::kNothing, [&](auto rows) {
    gather(rows, call.inputs, &Table::values, step.input_rows());
    rows.run(call.forward->evaluator, call.scalar);
    scatter(rows, call.outputs, &Table::values, step.output_rows());
  });
  runs_.push_back({&call, batch});
}

void Tape::clear_adjoints() {
  for (std::size_t i = 0; i < n_tables_; ++i) {
    tables_[i].adjoints.assign(tables_[i].values.size(), 0);
  }
}

VectorXd Tape::reverse() {
  const auto p = static_cast<int>(parameters_.size());
  VectorXd gradient = VectorXd::Zero(p);
  const Formulas* last_step = nullptr;
  Runner* back = nullptr;
  for (auto run = runs_.rbegin(); run != runs_.rend(); ++run) {
    const Call& call = *run->call;
    Formulas& step = *call.step;
    if (run->batch.count == 0) continue;
    if (std::exchange(last_step, &step) != &step) back = &runner(step, true);
    const bool reads_data = step.over() != Over::kNothing;
    back->for_each_block(run->batch, reads_data, [&](auto rows) {
      gather(rows, call.inputs, &Table::values, step.input_rows());
      gather(rows, call.outputs, &Table::adjoints, step.output_rows());
      rows.run(back->evaluator, call.scalar);
      scatter(rows, call.inputs, &Table::adjoints, step.input_rows());
      if (reads_data) rows.add_up(gradient.data(), p);
    });
  }
  return gradient;
}

}  // namespace sdebridge

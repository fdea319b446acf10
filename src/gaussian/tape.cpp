#include "gaussian/tape.h"

#include <algorithm>
#include <numeric>

#include "model/calculus.h"

namespace sdebridge {
namespace {

constexpr int kBlock = Evaluator::kBlock;

// The sites that one call of an evaluator serves, and the lane of each.
struct Block {
  // A step that reads the data has its lanes in the order of the sites.
  Block(Batch rest, bool reads_data) : sites(rest.sites) {
    const int first = reads_data ? sites[0] / kBlock * kBlock : 0;
    for (; count < std::min(rest.count, kBlock); ++count) {
      lanes[count] = reads_data ? sites[count] - first : count;
      if (lanes[count] >= kBlock) break;
    }
    span = Span::across(first, lanes[count - 1] + 1);
    if (count > 1) return;
    lanes[0] = 0;
    span = Span::at(reads_data ? sites[0] : 0, 1);
  }

  const int* sites;
  int count = 0;
  std::array<int, kBlock> lanes;
  Span span{};
};

using Field = std::vector<double> Table::*;

bool has(const Operand& operand, Field field) {
  return operand.table != nullptr && !(operand.table->*field).empty();
}

void gather(const Operand& from, Field field, int rows, const Block& block, Rows to,
            const Kernels& kernels) {
  if (!has(from, field)) {
    for (int row = 0; row < rows; ++row) std::fill_n(to[row], padded(block.span.lanes), 0);
    return;
  }
  const double* values = (from.table->*field).data();
  // A whole vector is stored, since a processor is slow to load one that it has stored a part of.
  if (block.count == 1) {
    return kernels.broadcast({values + from.offset(block.sites[0]), 1}, rows, to, 1);
  }
  for (int k = 0; k < block.count; ++k) {
    const double* place = values + from.offset(block.sites[k]);
    double* lane = to[0] + block.lanes[k];
    for (int row = 0; row < rows; ++row) lane[row * to.stride] = place[row];
  }
}

void scatter(ConstRows from, int rows, const Block& block, const Operand& to, Field field) {
  if (!has(to, field)) return;
  double* values = (to.table->*field).data();
  for (int k = 0; k < block.count; ++k) {
    double* place = values + to.offset(block.sites[k]);
    const double* lane = from[0] + block.lanes[k];
    for (int row = 0; row < rows; ++row) place[row] += lane[row * from.stride];
  }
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
        inputs(function.input_sizes[0] + 1, kBlock + kLaneMultiple),
        outputs(function.output_sizes[0] + 1, kBlock + kLaneMultiple) {}

  Evaluator evaluator;
  Lanes inputs;
  Lanes outputs;
  int version = 0;
};

struct Tape::Call {
  // Returns the next free row.
  int load(const Block& block, Lanes& lanes, const Kernels& kernels) const {
    int row = 0;
    for (int i = 0; i < static_cast<int>(inputs.size()); row += step->input_rows(i++)) {
      gather(inputs[i], &Table::values, step->input_rows(i), block, lanes.from(row), kernels);
    }
    return row;
  }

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
  Runner& runner = *call.forward;
  const std::vector<int>& rows = call.step->output_rows();
  for (int done = 0; done < batch.count && call.step->n_outputs() > 0;) {
    const Block block({batch.sites + done, batch.count - done},
                      call.step->over() != Over::kNothing);
    call.load(block, runner.inputs, *kernels_);
    runner.evaluator(block.span, {runner.inputs.from()}, {runner.outputs.from()},
                     {&call.scalar, 1});
    for (int i = 0, row = 0; i < static_cast<int>(rows.size()); row += rows[i++]) {
      scatter(runner.outputs.from(row), rows[i], block, call.outputs[i], &Table::values);
    }
    done += block.count;
  }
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
  for (auto run = runs_.rbegin(); run != runs_.rend(); ++run) {
    const auto& [call, batch] = *run;
    Formulas& step = *call->step;
    if (step.n_outputs() == 0) continue;
    Runner& back = runner(step, true);
    const bool reads_data = step.over() != Over::kNothing;
    const std::vector<int>& rows = step.output_rows();
    for (int done = 0; done < batch.count;) {
      const Block block({batch.sites + done, batch.count - done}, reads_data);
      int row = call->load(block, back.inputs, *kernels_);
      for (int i = 0; i < static_cast<int>(rows.size()); row += rows[i++]) {
        gather(call->outputs[i], &Table::adjoints, rows[i], block, back.inputs.from(row),
               *kernels_);
      }
      back.evaluator(block.span, {back.inputs.from()}, {back.outputs.from()}, {&call->scalar, 1});
      row = 0;
      for (int i = 0; i < static_cast<int>(call->inputs.size()); row += step.input_rows(i++)) {
        scatter(back.outputs.from(row), step.input_rows(i), block, call->inputs[i],
                &Table::adjoints);
      }
      for (int j = 0; j < p && reads_data; ++j) {
        for (int k = 0; k < block.count; ++k) gradient[j] += back.outputs[row + j][block.lanes[k]];
      }
      done += block.count;
    }
  }
  return gradient;
}

}  // namespace sdebridge

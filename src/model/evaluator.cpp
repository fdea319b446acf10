#include "model/evaluator.h"

#include <algorithm>
#include <numeric>

namespace sdebridge {
namespace {

// Points consecutive slots at the rows of each group. No instruction writes to an input.
template <typename Groups>
double** bind_rows(double** slot, const Groups& groups, const std::vector<int>& sizes, int lane) {
  const int* size = sizes.data();
  for (const auto& rows : groups) {
    for (int row = 0; row < *size; ++row) *slot++ = const_cast<double*>(rows[row]) + lane;
    ++size;
  }
  return slot;
}

}  // namespace

Evaluator::Evaluator(const Function& function, const Sites& sites, const Kernels& kernels)
    : function_(&function),
      kernels_(&kernels),
      n_sites_(sites.size),
      // The spare lanes keep the rows from all falling in a few sets of the cache.
      registers_(function.n_slots, kBlock + kLaneMultiple),
      columns_(function.n_columns, sites.size),
      slots_(function.n_slots),
      single_(function.n_slots),
      first_output_(std::accumulate(function.input_sizes.begin(), function.input_sizes.end(),
                                    first_input())) {
  for (int slot = 0; slot < function.n_slots; ++slot) slots_[slot] = registers_[slot];
  for (const auto& [slot, value] : function.numbers) std::fill_n(registers_[slot], kBlock, value);
  for (const auto& [here, given] : function.given_columns) {
    std::copy_n(sites.columns[given], sites.size, columns_[here]);
  }
  run_on_sites(Function::kOnData);
}

void Evaluator::set_parameters(const Parameters& parameters) {
  kernels_->broadcast({parameters.data(), 1}, function_->n_parameters, registers_.from(), 1);
  stale_ = true;
}

void Evaluator::run(Function::Stage stage, int lanes) {
  kernels_->run(function_->code[stage].program(), slots_.data(), lanes);
}

void Evaluator::point_at_columns(Rows columns, int count) {
  const int first = function_->n_uniforms + function_->n_scalars;
  for (int i = 0; i < count; ++i) slots_[first + i] = columns[i];
}

void Evaluator::run_on_sites(Function::Stage stage) {
  if (function_->code[stage].runs.empty()) return;
  for (int site = 0; site < n_sites_; site += kBlock) {
    point_at_columns(columns_.from(0, site), function_->n_columns);
    run(stage, std::min(kBlock, n_sites_ - site));
  }
}

void Evaluator::refresh() {
  run(Function::kOnParameters, 1);
  kernels_->broadcast(registers_.from(), function_->n_uniforms, registers_.from(), kBlock);
  for (int slot = 0; slot < function_->n_uniforms; ++slot) single_[slot] = *registers_[slot];
  run_on_sites(Function::kOnBoth);
  stale_ = false;
  loaded_ = {-1, 0, true};
}

void Evaluator::operator()(Span span, std::initializer_list<ConstRows> inputs,
                           std::initializer_list<Rows> outputs, ConstRows scalars) {
  if (stale_) refresh();
  const Function& function = *function_;
  const int block = std::min(kBlock, span.lanes);
  const int first_column = function.n_uniforms + function.n_scalars;
  if (function.n_scalars > 0) {
    kernels_->broadcast(scalars, function.n_scalars, registers_.from(function.n_uniforms), block);
  }
  if (!span.lane_per_site) {
    const Rows copies = registers_.from(first_column);
    if (loaded_.lane_per_site) point_at_columns(copies, function.n_lane_columns);
    if (loaded_.lane_per_site || loaded_.site != span.site || loaded_.lanes != span.lanes) {
      kernels_->broadcast(columns_.from(0, span.site), function.n_lane_columns, copies, block);
    }
  }
  loaded_ = span;

  for (int lane = 0; lane < span.lanes; lane += kBlock) {
    if (span.lane_per_site) {
      point_at_columns(columns_.from(0, span.site + lane), function.n_lane_columns);
    }
    double** slot = slots_.data() + first_input();
    slot = bind_rows(slot, inputs, function.input_sizes, lane);
    bind_rows(slot, outputs, function.output_sizes, lane);
    run(Function::kOnLanes, std::min(kBlock, span.lanes - lane));
  }
}

const double* Evaluator::run_single(int site, const double* scalars) {
  if (stale_) refresh();
  const Function& function = *function_;
  double* slot = single_.data() + function.n_uniforms;
  for (int i = 0; i < function.n_scalars; ++i) *slot++ = scalars[i];
  for (int i = 0; i < function.n_lane_columns; ++i) *slot++ = columns_[i][site];
  kernels_->run_single(function.code[Function::kOnLanes].program(), single_.data());
  return single_.data() + first_output_;
}

}  // namespace sdebridge

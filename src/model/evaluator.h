// Runs a compiled function over lanes. It owns all the memory that a call needs.
#ifndef SDEBRIDGE_MODEL_EVALUATOR_H_
#define SDEBRIDGE_MODEL_EVALUATOR_H_

#include <initializer_list>
#include <vector>

#include "model/function.h"

namespace sdebridge {

using Parameters = std::vector<double>;  // The free ones, on the working scale.

// The columns of a signature, read while an Evaluator is made.
struct Sites {
  int size = 0;
  std::vector<const double*> columns;
};

// Which sites the lanes of a call stand for.
struct Span {
  int site;
  int lanes;
  bool lane_per_site;

  static Span at(int site, int particles) { return {site, particles, false}; }
  static Span across(int first_site, int sites) { return {first_site, sites, true}; }
};

class Evaluator {
 public:
  // Longer calls are cut into blocks whose scratch fits the cache. Span::across starts on a
  // multiple of this.
  static constexpr int kBlock = 64;

  Evaluator(const Function& function, const Sites& sites, const Kernels& kernels);
  Evaluator(Evaluator&&) = default;
  Evaluator& operator=(Evaluator&&) = default;  // No copies: the slots point into the object.

  void set_parameters(const Parameters& parameters);

  void operator()(Span span, std::initializer_list<ConstRows> inputs,
                  std::initializer_list<Rows> outputs, ConstRows scalars = {});

  // A recursion has one site at a time, for which vectors would be wasted. It writes the inputs of
  // all groups in a row, and gets the outputs likewise.
  double* single_inputs() { return single_.data() + first_input(); }
  const double* run_single(int site, const double* scalars);

 private:
  int first_input() const {
    return function_->n_uniforms + function_->n_scalars + function_->n_columns;
  }
  void run(Function::Stage stage, int lanes);
  void run_on_sites(Function::Stage stage);
  void refresh();
  void point_at_columns(Rows columns, int count);

  const Function* function_;
  const Kernels* kernels_;
  int n_sites_;
  Lanes registers_;  // A row for each slot.
  Lanes columns_;
  std::vector<double*> slots_;
  std::vector<double> single_;  // A number for each slot.
  int first_output_;
  bool stale_ = true;
  Span loaded_{-1, 0, true};  // What the column slots hold now.
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_EVALUATOR_H_

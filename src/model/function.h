// Expressions compiled into instructions, each placed where it runs least often.
#ifndef SDEBRIDGE_MODEL_FUNCTION_H_
#define SDEBRIDGE_MODEL_FUNCTION_H_

#include <array>
#include <utility>
#include <vector>

#include "model/algebra.h"

namespace sdebridge {

// The inputs of a function, by how they are supplied, and its outputs.
struct Signature {
  Exprs parameters;    // Set now and then.
  Exprs columns;       // One value per site, fixed.
  Exprs scalars;       // One value per call.
  ExprMatrix inputs;   // Groups of rows with one value per lane.
  ExprMatrix outputs;  // Likewise. One may overwrite an input that it only adds to.
};

// The instructions of one stage.
struct Code {
  Program program() const { return {runs.data(), runs.data() + runs.size(), slots.data()}; }
  int count_operations() const;

  std::vector<Run> runs;
  std::vector<int> slots;
};

// Plain data, shared between threads. An Evaluator runs it.
struct Function {
  enum Stage { kOnData, kOnParameters, kOnBoth, kOnLanes, kStages };

  std::array<Code, kStages> code;

  // The slots that the instructions name, in this order:
  int n_uniforms = 0;  // parameters, numbers, and what follows from them alone;
  int n_scalars = 0;
  int n_columns = 0;  // values per site, led by the n_lane_columns that the lanes read;
  std::vector<int> input_sizes;
  std::vector<int> output_sizes;
  int n_slots = 0;  // and scratch, up to this total.

  int n_parameters = 0;
  int n_lane_columns = 0;
  int first_scratch = 0;
  std::vector<std::pair<int, double>> numbers;     // Slot and value.
  std::vector<std::pair<int, int>> given_columns;  // Column here and in the signature.
};

Function compile(const Signature& signature);

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_FUNCTION_H_

// The vector kernels, built once per instruction set and picked at run time.
#ifndef SDEBRIDGE_NUMERIC_KERNELS_H_
#define SDEBRIDGE_NUMERIC_KERNELS_H_

#include <array>
#include <cstdint>
#include <vector>

#include "numeric/lanes.h"

// MinGW does not align the stack for AVX.
#if defined(__x86_64__) && !defined(_WIN32)
#define SDEBRIDGE_AVX
#endif

namespace sdebridge {

// Comparisons give 0 or 1. Every operation but kIsPresent passes on a NaN that it uses.
enum class Op : std::uint8_t {
  kCopy,
  kNegate,
  kExp,
  kExpm1,
  kLog,
  kLog1p,
  kSqrt,
  kAbs,
  kSin,
  kCos,
  kTanh,
  kLogistic,
  kLogLogistic,
  kLgamma,
  kDigamma,
  kTrigamma,
  kLogNormalCdf,
  kIsPresent,
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kPower,
  kMin,
  kMax,
  kLess,
  kEqual,
  kSelect,          // a ? b : c
  kAddProduct,      // a + b * c + ...
  kSubtractProduct  // a - b * c - ...
};

constexpr int arity(Op op) { return op < Op::kAdd ? 1 : (op < Op::kSelect ? 2 : 3); }

// Instructions of one kind, of which none needs another's result. They share one dispatch.
struct Run {
  Op op;
  int n_operands;  // A sum of products has its start, and then any number of factors in pairs.
  int count;
};

// A view of some runs. Each of their instructions names the slot of its result, and then those of
// its operands.
struct Program {
  const Run* first;
  const Run* last;
  const int* slots;
};

enum class Distribution : std::uint8_t { kUniform, kNormal, kLogistic };

// Eight xoshiro256++ generators (Blackman and Vigna) side by side, so that every build of the
// kernels makes the same draws.
using GeneratorState = std::array<std::array<std::uint64_t, kLaneMultiple>, 4>;

// Each kernel touches padded(lanes) values per row.
struct Kernels {
  const char* name;
  // Each slot points to a row of lanes.
  void (*run)(Program program, double* const* rows, int lanes);
  // The same for one lane, whose slots are numbers in a row.
  void (*run_single)(Program program, double* values);
  // Fills row i of `out` with values[i][0].
  void (*broadcast)(ConstRows values, int rows, Rows out, int lanes);
  // out = a * x + b * y.
  void (*combine)(double a, const double* x, double b, const double* y, double* out, int lanes);
  // The sum of weight * x * y. A lane with no weight counts for nothing, even if it is NaN.
  double (*weighted_dot)(const double* weights, const double* x, const double* y, int lanes);
  // out = exp(x - max(x)). Returns max(x), or NaN if x has one.
  double (*exponentiate)(const double* x, double* out, int lanes);
  // `count` is a multiple of 2 * kLaneMultiple.
  void (*draw)(Distribution distribution, GeneratorState& state, double* out, int count);
};

const Kernels& baseline_kernels();
#ifdef SDEBRIDGE_AVX
const Kernels& avx2_kernels();
const Kernels& avx512_kernels();
#endif

// The builds that this processor can run, fastest first.
std::vector<const Kernels*> available_kernels();

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_KERNELS_H_

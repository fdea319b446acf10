// The kernels of kernels.h in terms of pack_math.inc, which is included first.

template <typename T>
SDEBRIDGE_INLINE T unless_nan(T checked, T value) {
  return checked <= kInfinity ? value : checked;
}

template <typename T>
SDEBRIDGE_INLINE T truth(T a, T b, T if_ordered) {
  return unless_nan(a, unless_nan(b, if_ordered));
}

template <Op kOp, typename T>
SDEBRIDGE_INLINE T with_product(T sum, T a, T b) {
  return kOp == Op::kAddProduct ? sum + a * b : sum - a * b;
}

// The rare functions go through libm. Neighbouring lanes often hold one value, so it is reused.
void map_scalars(double (*function)(double), const double* in, double* out, int lanes) {
  double argument = kNan;
  double value = kNan;
  for (int i = 0; i < lanes; ++i) {
    if (in[i] != argument) {
      argument = in[i];
      value = function(argument);
    }
    out[i] = value;
  }
}

// Lanes outside the vector function's range go through the scalar one.
template <Op kOp>
void map_gamma(const double* in, double* out, int lanes) {
  for (int i = 0; i < lanes; i += kWidth) {
    const Pack x = load(in + i);
    store(out + i, kOp == Op::kLgamma ? log_gamma(x) : digamma(x));
    for (int k = 0; k < kWidth; ++k) {
      if (x[k] < 1 / kLargestShifted || x[k] > kLargestShifted || std::isnan(x[k])) {
        out[i + k] = scalar_function(kOp)(x[k]);
      }
    }
  }
}

// The operations that read the same for a Pack and for a double.
#define SDEBRIDGE_ARITHMETIC()                             \
  SDEBRIDGE_MAP(kCopy, a);                                 \
  SDEBRIDGE_MAP(kNegate, -a);                              \
  SDEBRIDGE_MAP(kIsPresent, a <= kInfinity ? one : zero);  \
  SDEBRIDGE_MAP(kAdd, a + b);                              \
  SDEBRIDGE_MAP(kSubtract, a - b);                         \
  SDEBRIDGE_MAP(kMultiply, a* b);                          \
  SDEBRIDGE_MAP(kDivide, a / b);                           \
  SDEBRIDGE_MAP(kMin, unless_nan(a, a < b ? a : b));       \
  SDEBRIDGE_MAP(kMax, unless_nan(b, a < b ? b : a));       \
  SDEBRIDGE_MAP(kLess, truth(a, b, a < b ? one : zero));   \
  SDEBRIDGE_MAP(kEqual, truth(a, b, a == b ? one : zero)); \
  SDEBRIDGE_MAP(kSelect, unless_nan(a, a == 0 ? c : b))

// The usual numbers of particles. A loop over so few lanes would cost much of its arithmetic, so
// these sizes are also compiled on their own, unrolled.
constexpr int kUsualLanes = 16;
constexpr int kAmpleLanes = 64;

// Over the lanes from `lane` on, for as long as they fill kPacks. Returns the first that is left.
template <Op kOp, int kPacks>
SDEBRIDGE_INLINE int sum_products(const int* slots, const int* end, double* const* rows, int lane,
                                  int lanes) {
  for (; lane + kPacks * kWidth <= lanes; lane += kPacks * kWidth) {
    Pack totals[kPacks];
    const double* const start = rows[slots[1]] + lane;
#pragma GCC unroll 8
    for (int k = 0; k < kPacks; ++k) totals[k] = load(start + k * kWidth);
    for (const int* term = slots + 2; term != end; term += 2) {
      const double* const as = rows[term[0]] + lane;
      const double* const bs = rows[term[1]] + lane;
#pragma GCC unroll 8
      for (int k = 0; k < kPacks; ++k) {
        totals[k] = with_product<kOp>(totals[k], load(as + k * kWidth), load(bs + k * kWidth));
      }
    }
    double* const out = rows[slots[0]] + lane;
#pragma GCC unroll 8
    for (int k = 0; k < kPacks; ++k) store(out + k * kWidth, totals[k]);
  }
  return lane;
}

// The totals stay in registers, since stores are what limits the other operations.
template <Op kOp>
SDEBRIDGE_INLINE void run_sums(const int* slots, const int* end, int size, double* const* rows,
                               int lanes) {
  for (; slots != end; slots += size) {
    int lane = sum_products<kOp, 8>(slots, slots + size, rows, 0, lanes);
    lane = sum_products<kOp, 4>(slots, slots + size, rows, lane, lanes);
    lane = sum_products<kOp, 2>(slots, slots + size, rows, lane, lanes);
    sum_products<kOp, 1>(slots, slots + size, rows, lane, lanes);
  }
}

void run_rare(Op op, const int* slots, const int* end, double* const* rows, int lanes) {
  for (; slots != end; slots += 1 + arity(op)) {
    double* const out = rows[slots[0]];
    const double* const as = rows[slots[1]];
    if (op == Op::kPower) {
      for (int i = 0; i < lanes; ++i) out[i] = std::pow(as[i], rows[slots[2]][i]);
    } else if (op == Op::kLgamma || op == Op::kDigamma) {
      (op == Op::kLgamma ? map_gamma<Op::kLgamma> : map_gamma<Op::kDigamma>)(as, out, lanes);
    } else {
      map_scalars(scalar_function(op), as, out, lanes);
    }
  }
}

template <int kFixedLanes>
void run_on(Program program, double* const* rows, int given) {
  const int lanes = kFixedLanes > 0 ? kFixedLanes : given;
  const Pack zero{};
  const Pack one = splat(1);
  const int* slots = program.slots;
  for (const Run* run = program.first; run != program.last; ++run) {
    const int size = 1 + run->n_operands;
    const int* const end = slots + std::ptrdiff_t{size} * run->count;

// A macro, since not every compiler gives a lambda the instruction set of its surroundings.
#define SDEBRIDGE_MAP(op, expression)                                   \
  case Op::op:                                                          \
    do {                                                                \
      double* const out = rows[slots[0]];                               \
      const double* const as = rows[slots[1]];                          \
      const double* const bs = rows[slots[arity(Op::op) > 1 ? 2 : 1]];  \
      const double* const cs = rows[slots[arity(Op::op)]];              \
      _Pragma("GCC unroll 8") for (int i = 0; i < lanes; i += kWidth) { \
        [[maybe_unused]] const Pack a = load(as + i);                   \
        [[maybe_unused]] const Pack b = load(bs + i);                   \
        [[maybe_unused]] const Pack c = load(cs + i);                   \
        store(out + i, (expression));                                   \
      }                                                                 \
    } while ((slots += 1 + arity(Op::op)) != end);                      \
    break

    switch (run->op) {
      SDEBRIDGE_ARITHMETIC();
      SDEBRIDGE_MAP(kExp, exp(a));
      SDEBRIDGE_MAP(kExpm1, expm1(a));
      SDEBRIDGE_MAP(kLog, log(a));
      SDEBRIDGE_MAP(kLog1p, log1p(a));
      SDEBRIDGE_MAP(kSqrt, square_root(a));
      SDEBRIDGE_MAP(kAbs, absolute(a));
      SDEBRIDGE_MAP(kTanh, tanh(a));
      SDEBRIDGE_MAP(kLogistic, 1.0 / (1.0 + exp(-a)));
      SDEBRIDGE_MAP(kLogLogistic, (a < 0 ? a : zero) - log1p(exp(-absolute(a))));
      case Op::kAddProduct:
        run_sums<Op::kAddProduct>(slots, end, size, rows, lanes);
        break;
      case Op::kSubtractProduct:
        run_sums<Op::kSubtractProduct>(slots, end, size, rows, lanes);
        break;
      default:
        run_rare(run->op, slots, end, rows, lanes);
    }
#undef SDEBRIDGE_MAP
    slots = end;
  }
}

void run(Program program, double* const* rows, int lanes) {
  lanes = padded(lanes);
  if (lanes == kLaneMultiple) return run_on<kLaneMultiple>(program, rows, lanes);
  if (lanes == kUsualLanes) return run_on<kUsualLanes>(program, rows, lanes);
  (lanes == kAmpleLanes ? run_on<kAmpleLanes> : run_on<0>)(program, rows, lanes);
}

// For one lane, the instructions of a run fill a Pack instead.
void run_as_packs(Op op, const int* slots, const int* end, double* values) {
  static constexpr int kSlots[] = {0, 0, 1};
  const Run run{op, arity(op), 1};
  const int size = 1 + arity(op);
  while (slots != end) {
    Pack operands[2] = {splat(values[slots[1]]), splat(values[slots[size - 1]])};
    int count = 1;
    for (const int* next = slots + size; next != end && count < kWidth; next += size, ++count) {
      operands[0][count] = values[next[1]];
      operands[1][count] = values[next[size - 1]];
    }
    double lanes[2][kWidth];
    store(lanes[0], operands[0]);
    store(lanes[1], operands[1]);
    double* const rows[] = {lanes[0], lanes[1]};
    run_on<kWidth>({&run, &run + 1, kSlots}, rows, kWidth);
    for (int k = 0; k < count; ++k, slots += size) values[slots[0]] = lanes[0][k];
  }
}

// So many sums go side by side, as each of their terms has to wait for the last.
template <Op kOp, int kSums>
SDEBRIDGE_INLINE const int* run_single_sums(const int* slots, const int* end, std::ptrdiff_t size,
                                            double* values) {
  for (; end - slots >= kSums * size; slots += kSums * size) {
    double totals[kSums];
#pragma GCC unroll 4
    for (int k = 0; k < kSums; ++k) totals[k] = values[slots[k * size + 1]];
    const int* term = slots + 2;
    do {
#pragma GCC unroll 4
      for (int k = 0; k < kSums; ++k) {
        totals[k] =
            with_product<kOp>(totals[k], values[term[k * size]], values[term[k * size + 1]]);
      }
    } while ((term += 2) != slots + size);
#pragma GCC unroll 4
    for (int k = 0; k < kSums; ++k) values[slots[k * size]] = totals[k];
  }
  return slots;
}

template <Op kOp>
SDEBRIDGE_INLINE void run_single_sums(const int* slots, const int* end, int size, double* values) {
  run_single_sums<kOp, 1>(run_single_sums<kOp, 4>(slots, end, size, values), end, size, values);
}

void run_single(Program program, double* values) {
  const double zero = 0;
  const double one = 1;
  const int* slots = program.slots;
  for (const Run* run = program.first; run != program.last; ++run) {
    const int size = 1 + run->n_operands;
    const int* const end = slots + std::ptrdiff_t{size} * run->count;

#define SDEBRIDGE_MAP(op, expression)                                             \
  case Op::op:                                                                    \
    do {                                                                          \
      [[maybe_unused]] const double a = values[slots[1]];                         \
      [[maybe_unused]] const double b = values[slots[arity(Op::op) > 1 ? 2 : 1]]; \
      [[maybe_unused]] const double c = values[slots[arity(Op::op)]];             \
      values[slots[0]] = (expression);                                            \
    } while ((slots += 1 + arity(Op::op)) != end);                                \
    break

    switch (run->op) {
      SDEBRIDGE_ARITHMETIC();
      SDEBRIDGE_MAP(kAbs, std::abs(a));
      case Op::kAddProduct:
        run_single_sums<Op::kAddProduct>(slots, end, size, values);
        break;
      case Op::kSubtractProduct:
        run_single_sums<Op::kSubtractProduct>(slots, end, size, values);
        break;
      default:
        run_as_packs(run->op, slots, end, values);
    }
#undef SDEBRIDGE_MAP
    slots = end;
  }
}
#undef SDEBRIDGE_ARITHMETIC

void broadcast(ConstRows values, int rows, Rows out, int lanes) {
  lanes = padded(lanes);
  for (int row = 0; row < rows; ++row) {
    const Pack value = splat(values.data[row * values.stride]);
    double* const to = out.data + row * out.stride;
    if (lanes == kUsualLanes) {
#pragma GCC unroll 8
      for (int i = 0; i < kUsualLanes; i += kWidth) store(to + i, value);
    } else {
      for (int i = 0; i < lanes; i += kWidth) store(to + i, value);
    }
  }
}

void combine(double a, const double* x, double b, const double* y, double* out, int lanes) {
  lanes = padded(lanes);
  for (int i = 0; i < lanes; i += kWidth) store(out + i, a * load(x + i) + b * load(y + i));
}

double weighted_dot(const double* weights, const double* x, const double* y, int lanes) {
  Pack sums{};
  for (int i = 0; i < padded(lanes); i += kWidth) {
    const Pack weight = load(weights + i);
    sums += weight == 0 ? weight : weight * load(x + i) * load(y + i);
  }
  double sum = 0;
  for (int i = 0; i < kWidth; ++i) sum += sums[i];
  return sum;
}

double exponentiate(const double* x, double* out, int lanes) {
  static constexpr double kIndices[kLaneMultiple] = {0, 1, 2, 3, 4, 5, 6, 7};
  Pack largest = splat(-kInfinity);
  for (int i = 0; i < lanes; i += kWidth) {
    const Pack value = load(kIndices) < splat(lanes - i) ? load(x + i) : largest;
    largest = truth(value, largest, value < largest ? largest : value);
  }
  double top = largest[0];
  for (int i = 1; i < kWidth; ++i) {
    if (std::isnan(largest[i])) return kNan;
    top = largest[i] > top ? largest[i] : top;
  }
  for (int i = 0; i < lanes; i += kWidth) store(out + i, exp(load(x + i) - top));
  return top;
}

struct Generator {
  Bits s0, s1, s2, s3;
};

// Strictly between 0 and 1.
SDEBRIDGE_INLINE Pack uniform(Generator& g) {
  const Bits sum = g.s0 + g.s3;
  const Bits bits = ((sum << 23) | (sum >> 41)) + g.s0;
  const Bits shifted = g.s1 << 17;
  g.s2 ^= g.s0;
  g.s3 ^= g.s1;
  g.s1 ^= g.s2;
  g.s0 ^= g.s3;
  g.s2 ^= shifted;
  g.s3 = (g.s3 << 45) | (g.s3 >> 19);
  return bit_cast<Pack>((bits >> 12) | kBitsOfOne) - (1 - 0x1p-53);
}

// Box and Muller's transform. The series cover an eighth of a turn each way; two doublings of the
// angle cover the circle.
SDEBRIDGE_INLINE void make_normal(Pack& u, Pack& v) {
  const Pack angle = (v - 0.5) * 1.5707963267948966;
  const Pack z = angle * angle;
  const Pack sine = angle * polynomial(z, 1, -1. / 6, 1. / 120, -1. / 5040, 1. / 362880,
                                       -1. / 39916800, 1. / 6227020800, -1. / 1307674368000);
  const Pack cosine = polynomial(z, 1, -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800,
                                 1. / 479001600, -1. / 87178291200);
  const Pack sine2 = 2.0 * sine * cosine;
  const Pack cosine2 = 1.0 - 2.0 * sine * sine;
  const Pack radius = square_root(-2.0 * log_of_normal(u));
  u = radius * (2.0 * sine2 * cosine2);
  v = radius * (1.0 - 2.0 * sine2 * sine2);
}

void draw(Distribution distribution, GeneratorState& state, double* out, int count) {
  for (int lane = 0; lane < kLaneMultiple; lane += kWidth) {
    Generator g{load<Bits>(&state[0][lane]), load<Bits>(&state[1][lane]),
                load<Bits>(&state[2][lane]), load<Bits>(&state[3][lane])};
    for (int i = lane; i < count; i += 2 * kLaneMultiple) {
      Pack u = uniform(g);
      Pack v = uniform(g);
      if (distribution == Distribution::kNormal) {
        make_normal(u, v);
      } else if (distribution == Distribution::kLogistic) {
        u = log_of_normal(u / (1.0 - u));
        v = log_of_normal(v / (1.0 - v));
      }
      store(out + i, u);
      store(out + i + kLaneMultiple, v);
    }
    store(&state[0][lane], g.s0);
    store(&state[1][lane], g.s1);
    store(&state[2][lane], g.s2);
    store(&state[3][lane], g.s3);
  }
}

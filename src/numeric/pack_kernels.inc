// The kernels of kernels.h in terms of pack_math.inc, which is included first.

template <typename T>
SDEBRIDGE_INLINE T truth(T a, T b, T if_ordered) {
  const T checked = b <= kInfinity ? if_ordered : b;
  return a <= kInfinity ? checked : a;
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
  SDEBRIDGE_MAP(kMin, truth(a, b, a < b ? a : b));         \
  SDEBRIDGE_MAP(kMax, truth(a, b, a < b ? b : a));         \
  SDEBRIDGE_MAP(kLess, truth(a, b, a < b ? one : zero));   \
  SDEBRIDGE_MAP(kEqual, truth(a, b, a == b ? one : zero)); \
  SDEBRIDGE_MAP(kSelect, truth(a, a, a == 0 ? c : b));     \
  SDEBRIDGE_MAP(kAddProduct, a + b * c);                   \
  SDEBRIDGE_MAP(kSubtractProduct, a - b * c)

// The usual numbers of particles. A loop over so few lanes would cost much of its arithmetic, so
// these sizes are also compiled on their own, unrolled.
constexpr int kUsualLanes = 16;
constexpr int kAmpleLanes = 64;

template <int kFixedLanes>
void run_on(const Instruction* first, const Instruction* last, double* const* slots, int given) {
  const int lanes = kFixedLanes > 0 ? kFixedLanes : given;
  const Pack zero{};
  const Pack one = splat(1);
  for (; first != last; ++first) {
    double* const out = slots[first->result];
    const double* const as = slots[first->arguments[0]];
    const double* const bs = slots[first->arguments[1]];
    const double* const cs = slots[first->arguments[2]];

// A macro, since not every compiler gives a lambda the instruction set of its surroundings.
#define SDEBRIDGE_MAP(op, expression)                                 \
  case Op::op:                                                        \
    _Pragma("GCC unroll 4") for (int i = 0; i < lanes; i += kWidth) { \
      [[maybe_unused]] const Pack a = load(as + i);                   \
      [[maybe_unused]] const Pack b = load(bs + i);                   \
      [[maybe_unused]] const Pack c = load(cs + i);                   \
      store(out + i, (expression));                                   \
    }                                                                 \
    break

    switch (first->op) {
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
      case Op::kPower:
        for (int i = 0; i < lanes; ++i) out[i] = std::pow(as[i], bs[i]);
        break;
      case Op::kLgamma:
        map_gamma<Op::kLgamma>(as, out, lanes);
        break;
      case Op::kDigamma:
        map_gamma<Op::kDigamma>(as, out, lanes);
        break;
      case Op::kSin:
      case Op::kCos:
      case Op::kTrigamma:
      case Op::kLogNormalCdf:
        map_scalars(scalar_function(first->op), as, out, lanes);
        break;
    }
#undef SDEBRIDGE_MAP
  }
}

void run(const Instruction* first, const Instruction* last, double* const* slots, int lanes) {
  lanes = padded(lanes);
  if (lanes == kLaneMultiple) return run_on<kLaneMultiple>(first, last, slots, lanes);
  if (lanes == kUsualLanes) return run_on<kUsualLanes>(first, last, slots, lanes);
  (lanes == kAmpleLanes ? run_on<kAmpleLanes> : run_on<0>)(first, last, slots, lanes);
}

double run_as_pack(Op op, double a, double b) {
  double rows[2][kWidth];
  store(rows[0], splat(a));
  store(rows[1], splat(b));
  double* const slots[] = {rows[0], rows[1]};
  const Instruction instruction{op, 0, {0, 1, 1}};
  run_on<0>(&instruction, &instruction + 1, slots, 1);
  return rows[0][0];
}

void run_single(const Instruction* first, const Instruction* last, double* slots) {
  const double zero = 0;
  const double one = 1;
// The compiler puts instructions of one kind together, and such a run needs no dispatch.
#define SDEBRIDGE_MAP(kind, expression)                             \
  case Op::kind:                                                    \
    do {                                                            \
      [[maybe_unused]] const double a = slots[first->arguments[0]]; \
      [[maybe_unused]] const double b = slots[first->arguments[1]]; \
      [[maybe_unused]] const double c = slots[first->arguments[2]]; \
      slots[first->result] = (expression);                          \
    } while (++first != last && first->op == Op::kind);             \
    break

  while (first != last) {
    switch (first->op) {
      SDEBRIDGE_ARITHMETIC();
      default:
        slots[first->result] =
            run_as_pack(first->op, slots[first->arguments[0]], slots[first->arguments[1]]);
        ++first;
    }
  }
#undef SDEBRIDGE_MAP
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

// Elementary functions on a Pack of kWidth doubles. Included once per instruction set, which
// supplies kWidth, Pack, square_root() and perhaps SDEBRIDGE_SCALE.

using Bits = std::uint64_t __attribute__((vector_size(sizeof(Pack))));

#define SDEBRIDGE_INLINE inline __attribute__((always_inline))

constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
// Adding this rounds a double to an integer, which is left in the low bits.
constexpr double kRounder = 0x1.8p52;
// log(2) in two parts, the first short enough for exact products with an exponent.
constexpr double kLogTwoHigh = 0x1.62e42feep-1;
constexpr double kLogTwoLow = 0x1.a39ef35793c76p-33;
constexpr std::uint64_t kBitsOfOne = 0x3ff0000000000000;

template <typename To, typename From>
SDEBRIDGE_INLINE To bit_cast(From from) {
  To to;
  std::memcpy(&to, &from, sizeof(to));
  return to;
}

template <typename Vector = Pack, typename Element>
SDEBRIDGE_INLINE Vector load(const Element* from) {
  Vector vector;
  std::memcpy(&vector, from, sizeof(vector));
  return vector;
}

template <typename Element, typename Vector>
SDEBRIDGE_INLINE void store(Element* to, Vector vector) {
  std::memcpy(to, &vector, sizeof(vector));
}

SDEBRIDGE_INLINE Pack splat(double value) { return value - Pack{}; }

SDEBRIDGE_INLINE Pack absolute(Pack x) { return bit_cast<Pack>(bit_cast<Bits>(x) << 1 >> 1); }

SDEBRIDGE_INLINE Pack clamp(Pack x, double low, double high) {
  x = x < low ? splat(low) : x;
  return x > high ? splat(high) : x;
}

// Estrin's scheme: pairing terms shortens the chain of dependent operations.
template <typename... Rest>
SDEBRIDGE_INLINE Pack polynomial(Pack x, double c0, double c1, double c2, double c3, Rest... rest) {
  const Pack square = x * x;
  const Pack head = (c0 + c1 * x) + square * (c2 + c3 * x);
  if constexpr (sizeof...(rest) == 0) {
    return head;
  } else {
    return head + (square * square) * polynomial(x, rest...);
  }
}

SDEBRIDGE_INLINE Pack two_to_the(Pack whole) {
  return bit_cast<Pack>((bit_cast<Bits>(whole + kRounder) << 52) + kBitsOfOne);
}

SDEBRIDGE_INLINE Pack times_two_to_the(Pack x, Pack whole) {
#ifdef SDEBRIDGE_SCALE
  return SDEBRIDGE_SCALE(x, whole);
#else
  // Two factors reach the ends of the range, where one would not be a normal number.
  const Pack half = (whole * 0.5 + kRounder) - kRounder;
  return x * two_to_the(half) * two_to_the(whole - half);
#endif
}

// Writes exp(x) as 2^exponent * (1 + result).
SDEBRIDGE_INLINE Pack reduced_expm1(Pack x, Pack& exponent) {
  exponent = (x * 1.4426950408889634 + kRounder) - kRounder;
  const Pack r = (x - exponent * kLogTwoHigh) - exponent * kLogTwoLow;
  return r + r * r *
                 polynomial(r, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320,
                            1. / 362880, 1. / 3628800, 1. / 39916800, 1. / 479001600,
                            1. / 6227020800);
}

SDEBRIDGE_INLINE Pack exp(Pack x) {
  Pack exponent;
  const Pack fraction = 1.0 + reduced_expm1(clamp(x, -746, 710), exponent);
  return times_two_to_the(fraction, exponent);
}

SDEBRIDGE_INLINE Pack expm1(Pack x) {
  Pack exponent;
  const Pack fraction = reduced_expm1(clamp(x, -40, 40), exponent);
  const Pack scale = two_to_the(exponent);
  return x > 40 ? exp(x) : scale * fraction + (scale - 1.0);
}

// For positive normal x, log(x * 2^shift).
SDEBRIDGE_INLINE Pack log_of_normal(Pack x, Pack shift = Pack{}) {
  constexpr std::uint64_t kBitsOfRootHalf = 0x3fe6a09e667f3bcd;
  const Bits biased = (bit_cast<Bits>(x) + (kBitsOfOne - kBitsOfRootHalf)) >> 52;
  const Pack exponent =
      bit_cast<Pack>(biased + bit_cast<Bits>(splat(kRounder))) - (kRounder + 1023) + shift;
  const Pack f = bit_cast<Pack>(bit_cast<Bits>(x) - (biased << 52) + kBitsOfOne) - 1.0;
  // log(1 + f) = 2 atanh(s).
  const Pack s = f / (2.0 + f);
  const Pack z = s * s;
  const Pack series = z * polynomial(z, 2. / 3, 2. / 5, 2. / 7, 2. / 9, 2. / 11, 2. / 13, 2. / 15,
                                     2. / 17, 2. / 19, 2. / 21, 2. / 23, 2. / 25);
  return exponent * kLogTwoHigh + (f - (s * (f - series) - exponent * kLogTwoLow));
}

SDEBRIDGE_INLINE Pack log(Pack x) {
  constexpr double kSmallestNormal = std::numeric_limits<double>::min();
  Pack result = log_of_normal(x < kSmallestNormal ? x * 0x1p54 : x,
                              x < kSmallestNormal ? splat(-54) : Pack{});
  result = x < kInfinity ? result : x;
  result = x == 0 ? splat(-kInfinity) : result;
  return x < 0 ? splat(kNan) : result;
}

SDEBRIDGE_INLINE Pack log1p(Pack x) {
  const Pack sum = 1.0 + x;
  const Pack rounding = (x - (sum - 1.0)) / sum;
  return log(sum) + (absolute(rounding) < 1 ? rounding : Pack{});
}

SDEBRIDGE_INLINE Pack tanh(Pack x) {
  const Pack e = expm1(clamp(2.0 * x, -40, 40));
  return e / (e + 2.0);
}

// Both take x within a factor of kLargestShifted of one. They use Stirling's series at
// x + 8, and the recurrence back to x.
constexpr double kLargestShifted = 1e30;

SDEBRIDGE_INLINE Pack log_gamma(Pack x) {
  const Pack ends = x * (x + 7.0);
  const Pack product = (ends * (ends + 6.0)) * ((ends + 10.0) * (ends + 12.0));
  const Pack shifted = x + 8.0;
  const Pack inverse = 1.0 / shifted;
  const Pack series =
      inverse * polynomial(inverse * inverse, 1. / 12, -1. / 360, 1. / 1260, -1. / 1680, 1. / 1188,
                           -691. / 360360, 1. / 156, -3617. / 122400);
  return ((shifted - 0.5) * log_of_normal(shifted) - shifted - log_of_normal(product)) +
         (0.9189385332046728 + series);
}

SDEBRIDGE_INLINE Pack digamma(Pack x) {
  const Pack ends = x * (x + 7.0);
  const Pack outer = ends * (ends + 6.0);
  const Pack inner = (ends + 10.0) * (ends + 12.0);
  const Pack reciprocals =
      (2.0 * x + 7.0) * ((2.0 * ends + 6.0) / outer + (2.0 * ends + 22.0) / inner);
  const Pack inverse = 1.0 / (x + 8.0);
  const Pack z = inverse * inverse;
  const Pack series = z * polynomial(z, 1. / 12, -1. / 120, 1. / 252, -1. / 240, 1. / 132,
                                     -691. / 32760, 1. / 12, -3617. / 8160);
  return log_of_normal(x + 8.0) - 0.5 * inverse - series - reciprocals;
}

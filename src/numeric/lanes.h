// Storage for the vector kernels: matrices whose rows are aligned and padded.
#ifndef SDEBRIDGE_NUMERIC_LANES_H_
#define SDEBRIDGE_NUMERIC_LANES_H_

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

namespace sdebridge {

// Kernels read and write whole multiples of the widest vector, whichever build is running.
constexpr int kLaneMultiple = 8;

constexpr int padded(int lanes) {
  return (lanes + kLaneMultiple - 1) / kLaneMultiple * kLaneMultiple;
}

template <typename T>
struct AlignedAllocator {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{kLaneMultiple * sizeof(double)};

  AlignedAllocator() = default;
  template <typename U>
  explicit AlignedAllocator(const AlignedAllocator<U>& /*other*/) {}
  T* allocate(std::size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kAlignment)); }
  void deallocate(T* memory, std::size_t /*n*/) { ::operator delete(memory, kAlignment); }
  bool operator==(const AlignedAllocator& /*other*/) const { return true; }
  bool operator!=(const AlignedAllocator& /*other*/) const { return false; }
};

// A view of equally spaced rows.
template <typename T>
struct BasicRows {
  T* data = nullptr;
  std::ptrdiff_t stride = 0;

  T* operator[](std::ptrdiff_t row) const { return data + row * stride; }
  BasicRows from(std::ptrdiff_t row, int lane = 0) const { return {(*this)[row] + lane, stride}; }
  operator BasicRows<const T>() const { return {data, stride}; }
};
using Rows = BasicRows<double>;
using ConstRows = BasicRows<const double>;

inline void copy_lane(ConstRows from, Rows to, int rows) {
  for (int row = 0; row < rows; ++row) *to[row] = *from[row];
}

// One row per quantity and one lane per particle, gap or observation. Starts at zero.
class Lanes {
 public:
  Lanes() = default;
  Lanes(std::ptrdiff_t rows, int lanes)
      : stride_(padded(lanes)), values_(static_cast<std::size_t>(rows * stride_)) {}

  double* operator[](std::ptrdiff_t row) { return values_.data() + row * stride_; }
  const double* operator[](std::ptrdiff_t row) const { return values_.data() + row * stride_; }
  Rows from(std::ptrdiff_t row = 0, int lane = 0) { return {at(*this, row, lane), stride_}; }
  ConstRows from(std::ptrdiff_t row = 0, int lane = 0) const {
    return {at(*this, row, lane), stride_};
  }
  std::ptrdiff_t stride() const { return stride_; }
  // Packs the rows for fewer lanes than it was made with. What they hold is then unspecified.
  void narrow(int lanes) { stride_ = padded(lanes); }
  bool empty() const { return values_.empty(); }
  void fill(double value) { std::fill(values_.begin(), values_.end(), value); }

 private:
  // A view of a matrix with no rows is never read, but must not be offset from null.
  template <typename Self>
  static auto at(Self& self, std::ptrdiff_t row, int lane) -> decltype(self[row]) {
    return self.empty() ? nullptr : self[row] + lane;
  }

  std::ptrdiff_t stride_ = 0;
  std::vector<double, AlignedAllocator<double>> values_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_LANES_H_

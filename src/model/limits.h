// The limits that the core enforces. ?sdebridge-limits reads them from here.
#ifndef SDEBRIDGE_MODEL_LIMITS_H_
#define SDEBRIDGE_MODEL_LIMITS_H_

#include <cstddef>
#include <string>

#include "model/failure.h"

namespace sdebridge {

constexpr int kHighestLevel = 16;
constexpr std::size_t kMostOperations = 1000000;
constexpr int kMostGigabytes = 4;  // Of any one filter, set of draws or set of control variates.

inline bool fits_in_memory(double values) {
  return values * sizeof(double) <= kMostGigabytes * 1e9;
}

inline void require_memory(double values, const std::string& what) {
  if (fits_in_memory(values)) return;
  throw Failure("limit", what + " would need over " + std::to_string(kMostGigabytes) + " GB.");
}

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_LIMITS_H_

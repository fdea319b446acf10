// The one exception that the core throws on purpose. R turns it into a message.
#ifndef SDEBRIDGE_MODEL_FAILURE_H_
#define SDEBRIDGE_MODEL_FAILURE_H_

#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace sdebridge {

struct Failure : std::runtime_error {
  // `kind` is one of: invalid, limit, initial, dynamics, observation, singular, diverged,
  // simulation, nonlinear.
  explicit Failure(std::string kind, const std::string& detail = "", int row = -1)
      : std::runtime_error(detail), kind(std::move(kind)), row(row) {}

  std::string kind;
  int row;                         // Of the data, from 0; -1 if none.
  int state = -1;                  // The one without noise.
  bool is_impossible = false;      // That density was zero for every particle, and not NaN.
  std::vector<double> states;      // On the user's scale; empty if unknown.
  std::vector<double> parameters;  // The free ones, on the working scale; empty if unknown.
};

// For what R has checked already, unless an object was damaged.
inline void require(bool holds, const char* what) {
  if (!holds) throw Failure("invalid", what);
}

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_FAILURE_H_

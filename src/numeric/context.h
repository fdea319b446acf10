// What one piece of work carries with it: its random stream and its count of work.
#ifndef SDEBRIDGE_NUMERIC_CONTEXT_H_
#define SDEBRIDGE_NUMERIC_CONTEXT_H_

#include <functional>
#include <utility>

#include "numeric/stream.h"

namespace sdebridge {

// Called every few milliseconds of work. It stops the work by throwing.
using Poll = std::function<void()>;

class Context {
 public:
  Context(const Stream& stream, Poll poll) : stream_(stream), poll_(std::move(poll)) {}

  Stream& stream() { return stream_; }
  double particle_steps() const { return particle_steps_; }

  void count(double particle_steps) {
    particle_steps_ += particle_steps;
    if (particle_steps_ < next_poll_) return;
    next_poll_ = particle_steps_ + kPollInterval;
    poll_();
  }

 private:
  static constexpr double kPollInterval = 5e4;

  Stream stream_;
  Poll poll_;
  double particle_steps_ = 0;
  double next_poll_ = 0;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_CONTEXT_H_

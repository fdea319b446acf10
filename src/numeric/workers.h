// Threads, and the random streams of the work that they share.
#ifndef SDEBRIDGE_NUMERIC_WORKERS_H_
#define SDEBRIDGE_NUMERIC_WORKERS_H_

#include <cstdint>
#include <functional>
#include <vector>

#include "numeric/parallel.h"

namespace sdebridge {

// Each piece of work takes the next stream, so the number of threads changes no result.
class Workers {
 public:
  Workers(const Kernels& kernels, std::uint64_t seed, std::uint64_t first_stream, int threads,
          Poll poll)
      : kernels_(&kernels),
        seed_(seed),
        next_stream_(first_stream),
        threads_(threads),
        poll_(std::move(poll)) {}

  double particle_steps() const { return particle_steps_; }

  void run(int count, const std::function<void(int, Context&)>& task) {
    const std::uint64_t first = next_stream_;
    next_stream_ += count;
    std::vector<double> costs(count);
    const auto run_one = [&](int i, const Poll& poll) {
      Context context({*kernels_, seed_, first + i}, poll);
      task(i, context);
      costs[i] = context.particle_steps();
    };
    run_tasks(count, threads_, run_one, [&](const std::vector<int>& /*finished*/) { poll_(); });
    for (const double cost : costs) particle_steps_ += cost;
  }

 private:
  const Kernels* kernels_;
  std::uint64_t seed_;
  std::uint64_t next_stream_;
  int threads_;
  Poll poll_;
  double particle_steps_ = 0;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_WORKERS_H_

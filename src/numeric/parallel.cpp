#include "numeric/parallel.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <future>
#include <mutex>
#include <utility>

namespace sdebridge {
namespace {

struct Stopped {};

class StopOnExit {
 public:
  explicit StopOnExit(std::atomic<bool>& stop) : stop_(stop) {}
  ~StopOnExit() { stop_ = true; }

 private:
  std::atomic<bool>& stop_;
};

}  // namespace

void run_tasks(int n_tasks, int n_threads, const std::function<void(int, const Poll&)>& task,
               const std::function<void(const std::vector<int>&)>& report) {
  std::atomic<int> next{0};
  std::atomic<bool> stop{false};
  std::mutex mutex;
  std::vector<int> finished;

  const Poll poll = [&stop] {
    if (stop) throw Stopped();
  };
  const auto work = [&] {
    try {
      for (int i = next++; i < n_tasks && !stop; i = next++) {
        task(i, poll);
        const std::lock_guard<std::mutex> lock(mutex);
        finished.push_back(i);
      }
    } catch (const Stopped&) {
      return;
    } catch (...) {
      stop = true;
      throw;
    }
  };
  const auto take_finished = [&] {
    const std::lock_guard<std::mutex> lock(mutex);
    return std::exchange(finished, {});
  };

  std::vector<std::future<void>> workers;  // Their destructors wait, after the guard has fired.
  const StopOnExit guard(stop);
  for (int i = 0; i < std::clamp(n_threads, 1, std::max(n_tasks, 1)); ++i) {
    workers.push_back(std::async(std::launch::async, work));
  }
  for (const std::future<void>& worker : workers) {
    while (worker.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready) {
      report(take_finished());
    }
  }
  report(take_finished());
  for (std::future<void>& worker : workers) worker.get();
}

}  // namespace sdebridge

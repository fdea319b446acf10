// Runs tasks on threads while the calling thread stays free to report and to be interrupted.
#ifndef SDEBRIDGE_NUMERIC_PARALLEL_H_
#define SDEBRIDGE_NUMERIC_PARALLEL_H_

#include <functional>
#include <vector>

#include "numeric/context.h"

namespace sdebridge {

// Tasks start in order. `report` runs on the calling thread, several times a second, with the
// tasks finished since its last call. If it or a task throws, the others stop at their next poll
// and the exception goes on to the caller.
void run_tasks(int n_tasks, int n_threads, const std::function<void(int, const Poll&)>& task,
               const std::function<void(const std::vector<int>&)>& report);

}  // namespace sdebridge

#endif  // SDEBRIDGE_NUMERIC_PARALLEL_H_

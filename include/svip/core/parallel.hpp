// Numbered tasks on several threads.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <optional>
#include <svip/core/error.hpp>
#include <system_error>
#include <thread>
#include <vector>

namespace svip {
namespace detail {

inline constexpr Index max_threads = 1024;

/// Runs task(0) on the calling thread and the others on any of `threads`. After an exception no further
/// task starts, and that of the lowest task is rethrown once all have ended.
template <class = void>
void run_parallel(Index count, Index threads, const std::function<void(Index)>& task) {
  if (threads <= 1 || count <= 1) {
    for (Index i = 0; i < count; ++i) task(i);
    return;
  }
  std::vector<std::exception_ptr> errors(static_cast<std::size_t>(count));
  std::atomic<Index> next = 1;
  const auto work = [&](Index i) {
    for (; i < count; i = next++) {
      try {
        task(i);
      } catch (...) {
        errors[static_cast<std::size_t>(i)] = std::current_exception();
        next = count;
      }
    }
  };
  std::vector<std::thread> workers;
  workers.reserve(static_cast<std::size_t>(threads));
  try {
    while (std::ssize(workers) + 1 < (std::min)(threads, count)) workers.emplace_back([&] { work(next++); });
  } catch (const std::system_error&) {
    // The threads that did start share the work.
  }
  work(0);
  for (std::thread& worker : workers) worker.join();
  for (const std::exception_ptr& error : errors)
    if (error) std::rethrow_exception(error);
}

inline void require_threads(Index threads, const char* what) {
  if (threads < 1 || threads > max_threads)
    fail(what, " must lie in [1, ", max_threads, "], but is ", threads);
}

}  // namespace detail

/// The results of study(0), …, study(count − 1), computed on several threads. Seed each replication with
/// its number, and the results do not depend on the threads. An exception in one reaches the caller.
template <std::invocable<std::uint64_t> Study>
std::vector<std::invoke_result_t<const Study&, std::uint64_t>> replicate(Index count, Index threads,
                                                                         const Study& study) {
  using Outcome = std::invoke_result_t<const Study&, std::uint64_t>;
  if (count < 0) detail::fail("the number of replications must be at least 0, but is ", count);
  detail::require_threads(threads, "the number of threads");
  std::vector<std::optional<Outcome>> slots(static_cast<std::size_t>(count));
  detail::run_parallel(count, threads, [&](Index i) {
    slots[static_cast<std::size_t>(i)].emplace(study(static_cast<std::uint64_t>(i)));
  });
  std::vector<Outcome> outcomes;
  outcomes.reserve(slots.size());
  for (std::optional<Outcome>& slot : slots) outcomes.push_back(std::move(*slot));
  return outcomes;
}

}  // namespace svip

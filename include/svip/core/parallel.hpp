// Numbered tasks on several threads.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <optional>
#include <svip/core/error.hpp>
#include <system_error>
#include <thread>
#include <vector>

namespace svip {
namespace detail {

inline constexpr Index max_threads = 1024;

/// Threads that stay for many rounds of tasks. Starting or waking a thread takes longer than a short round,
/// so they watch for the next one for a millisecond before they sleep.
class Workers {
 public:
  /// The calling thread is one of the `threads`. If the system refuses some, the others share the work.
  explicit Workers(Index threads) {
    threads_.reserve(static_cast<std::size_t>(threads));
    try {
      while (std::ssize(threads_) + 1 < threads) threads_.emplace_back([this] { serve(); });
    } catch (const std::system_error&) {
      return;
    }
  }
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;

  ~Workers() {
    task_ = nullptr;
    announce([&] { ++round_; });
    for (std::thread& thread : threads_) thread.join();
  }

  /// Runs task(0), …, task(count − 1). After an exception no further task starts, and that of the lowest task
  /// is rethrown once all have ended.
  void run(Index count, const std::function<void(Index)>& task) {
    errors_.assign(static_cast<std::size_t>(count), nullptr);
    task_ = &task;
    next_ = 1;
    busy_ = std::ssize(threads_);
    announce([&] { ++round_; });
    work(0);
    await([&] { return busy_ == 0; });
    for (const std::exception_ptr& error : errors_)
      if (error) std::rethrow_exception(error);
  }

 private:
  template <class Change>
  void announce(Change change) {
    const std::lock_guard lock(mutex_);
    change();
    changed_.notify_all();
  }

  template <class Condition>
  void await(Condition condition) {
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
    while (!condition() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
    if (condition()) return;
    std::unique_lock lock(mutex_);
    changed_.wait(lock, condition);
  }

  void serve() {
    for (std::uint64_t seen = 0;; ++seen) {
      await([&] { return round_ != seen; });
      if (task_ == nullptr) return;
      work(next_++);
      announce([&] { --busy_; });
    }
  }

  void work(Index first) {
    for (Index i = first; i < std::ssize(errors_); i = next_++) {
      try {
        (*task_)(i);
      } catch (...) {
        errors_[static_cast<std::size_t>(i)] = std::current_exception();
        next_ = std::ssize(errors_);
      }
    }
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<std::uint64_t> round_ = 0;
  std::atomic<Index> next_ = 0;
  std::atomic<Index> busy_ = 0;
  const std::function<void(Index)>* task_ = nullptr;
  std::vector<std::exception_ptr> errors_;
  std::vector<std::thread> threads_;
};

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
  detail::Workers((std::min)(threads, count)).run(count, [&](Index i) {
    slots[static_cast<std::size_t>(i)].emplace(study(static_cast<std::uint64_t>(i)));
  });
  std::vector<Outcome> outcomes;
  outcomes.reserve(slots.size());
  for (std::optional<Outcome>& slot : slots) outcomes.push_back(std::move(*slot));
  return outcomes;
}

}  // namespace svip

// The processes that share a run. Each takes the same steps on the same merged reports.
#pragma once

#include <exception>
#include <functional>
#include <svip/core/error.hpp>
#include <vector>

namespace svip::detail {

/// An error that every process has already been told of.
class SharedFailure : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Network {
  Index rank = 0;
  Index ranks = 1;
  std::function<std::vector<std::string>(const std::string&)> all_gather{};  // everyone's message, by rank

  /// Everyone's payload. If any process sent an error instead, all throw it.
  std::vector<std::string> exchange(const std::string& payload, bool failed = false) const {
    if (ranks == 1 && !failed) return {payload};
    std::vector<std::string> messages = all_gather((failed ? "!" : ".") + payload);
    for (std::size_t sender = 0; sender < messages.size(); ++sender) {
      if (messages[sender].starts_with('!'))
        fail<SharedFailure>("rank ", sender, " failed: ", messages[sender].substr(1));
      messages[sender].erase(0, 1);
    }
    return messages;
  }

  /// Runs the task on the first process only. Everyone gets its text.
  std::string lead(const std::function<std::string()>& task) const {
    return exchange(rank == 0 ? task() : "").front();
  }

  /// The exception to end with, once every process knows of this one. The others are in their next exchange,
  /// or on their way to it.
  [[nodiscard]] std::exception_ptr share(const std::exception_ptr& error) const {
    if (!all_gather) return error;
    std::string cause;
    try {
      std::rethrow_exception(error);
    } catch (const SharedFailure&) {
      return error;
    } catch (const std::exception& known) {
      cause = known.what();
    } catch (...) {
      cause = "an exception of unknown type";
    }
    try {
      exchange(cause, true);
    } catch (const SharedFailure&) {
      return std::current_exception();
    }
    return error;
  }
};

}  // namespace svip::detail

// How many calls of the oracle a run plans with.
#pragma once

#include <svip/sampling/pacer.hpp>

namespace svip::detail {

/// The fewer of those that the user allows, and those that fit into the time.
class CallBudget {
 public:
  /// Zero means no limit.
  explicit CallBudget(std::int64_t calls)
      : allowed_(calls > 0 ? (std::min)(calls, unlimited) : unlimited), total_(allowed_) {}

  [[nodiscard]] std::int64_t allowed() const { return allowed_; }
  [[nodiscard]] std::int64_t total() const { return total_; }
  [[nodiscard]] bool is_limited() const { return total_ < unlimited; }
  [[nodiscard]] bool is_set_by_time() const { return total_ < allowed_; }

  /// A little is kept back, for costs that were foreseen too low and for the calls that resuming repeats.
  [[nodiscard]] std::int64_t left(std::int64_t spent) const {
    constexpr std::int64_t spare_parts = 50;
    return total_ - spent - (std::max)(total_ / spare_parts, repeated_);
  }

  void fit_time(std::int64_t calls) { total_ = (std::min)(allowed_, calls); }
  void allow_for_repeated(std::int64_t calls) { repeated_ = calls; }

 private:
  std::int64_t allowed_;
  std::int64_t total_;
  std::int64_t repeated_ = 0;
};

/// The calls that one stream may make in a stage.
struct StageAllowance {
  std::int64_t calls;
  std::int64_t dearest;  // that a sample may take
  Index block;           // of a Latin hypercube, which is never left unfinished

  /// How many more samples it may draw, at the price of those that are `done`.
  [[nodiscard]] Index samples_left(std::int64_t spent, Index done) const {
    const double price =
        spent > 0 ? static_cast<double>(spent) / static_cast<double>(done) : static_cast<double>(dearest);
    const auto blocks = static_cast<Index>(static_cast<double>(calls) / price) / block;
    return (std::max)({blocks, (done + block - 1) / block, Index{1}}) * block - done;
  }
};

}  // namespace svip::detail

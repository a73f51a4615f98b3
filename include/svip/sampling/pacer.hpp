// The gate that every call of the oracle passes. It counts them, and looks at the stop token often enough for
// a slow oracle, and seldom enough for a fast one.
#pragma once

#include <algorithm>
#include <svip/sampling/stop_token.hpp>

namespace svip::detail {

/// More calls or samples than any run takes, with room for arithmetic.
inline constexpr std::int64_t unlimited = (std::numeric_limits<std::int64_t>::max)() / 4;

/// A stream's calls in the task at hand. It is aligned so that no two threads write to one cache line.
struct alignas(128) CallMeter {
  std::int64_t calls = 0;
  std::int64_t allowed = unlimited;
};

/// Cuts one kind of oracle call into stretches of a few milliseconds. The stretches do not affect results.
class Pacer {
 public:
  /// A block of cheap calls is allowed to finish after a stop, if it has at most `grace` of them left.
  /// Without a meter, they are not counted.
  Pacer(const StopToken& stop, Index grace, CallMeter* meter = nullptr)
      : stop_(&stop), grace_(grace), meter_(meter) {}

  /// Counts calls that are about to be made. Throws Interrupted if they are not allowed.
  void spend(Index count) {
    if (meter_ == nullptr) return;
    if (count > meter_->allowed - meter_->calls) throw Interrupted{StopReason::budget};
    meter_->calls += count;
  }

  /// Calls work(first, last) on consecutive ranges that make up [0, count). May throw Interrupted.
  template <class Work>
  EIGEN_STRONG_INLINE void run(Index count, Work work) {
    // Whether the calls run out must not depend on the stretches.
    spend(count);
    for (Index first = 0, size = 0; first < count; first += size) {
      size = stop_->is_watched() ? grant(count - first) : count - first;
      work(first, first + size);
    }
  }

 private:
  static constexpr double stretch_seconds = 0.01;
  static constexpr double grace_seconds = 0.05;  // together well under a tenth of a second
  static constexpr Index longest_stretch =
      64;  // over which reading the clock costs under a nanosecond a call

  Index grant(Index wanted) {
    if (left_ == 0) poll(wanted);
    const Index size = (std::min)(wanted, left_);
    left_ -= size;
    return size;
  }

  void poll(Index undone) {
    const StopReason reason = stop_->reason();
    const double now = stop_->seconds();
    if (reason == StopReason::budget) {
      last_quiet_ = now;
      overrun_ = 0;
    } else if (overrun_ >= grace_ || now > last_quiet_ + grace_seconds) {
      if (meter_ != nullptr) meter_->calls -= undone;
      throw Interrupted{reason};
    }
    const double fitting = static_cast<double>(stretch_) * stretch_seconds / (now - last_poll_);
    left_ = stretch_ = static_cast<Index>(
        std::clamp<double>(fitting, 1, static_cast<double>((std::min)(2 * stretch_, longest_stretch))));
    overrun_ += reason == StopReason::budget ? 0 : stretch_;
    last_poll_ = now;
  }

  const StopToken* stop_;
  Index grace_;
  CallMeter* meter_;
  Index stretch_ = 1;
  Index left_ = 0;
  Index overrun_ = 0;  // calls since the stop was seen
  double last_poll_ = 0;
  double last_quiet_ = 0;
};

}  // namespace svip::detail

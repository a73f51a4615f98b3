// When a run should stop.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <svip/inference/evidence.hpp>
#include <thread>

namespace svip::detail {

/// Thrown out of the work in hand when the run is cancelled or its time is up or, with StopReason::budget,
/// when its calls are.
struct Interrupted {
  StopReason reason;
};

/// Any thread may read it. Only the thread that made it may change it, except where noted.
class StopToken {
 public:
  /// Zero seconds means no limit.
  explicit StopToken(const std::atomic<bool>* cancel = nullptr, double seconds = 0)
      : cancel_(cancel), allowed_(seconds) {}

  /// The time since the token was made.
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(Clock::now() - start_).count();
  }

  /// Whether it is worth looking between one oracle call and the next.
  [[nodiscard]] bool is_watched() const { return cancel_ != nullptr || allowed_ > 0 || heartbeat_; }

  /// StopReason::budget if the work should go on.
  [[nodiscard]] StopReason reason() const {
    if (retired_) return StopReason::budget;
    if (heartbeat_ && std::this_thread::get_id() == owner_) heartbeat_();
    if (abandoned_ || (cancel_ != nullptr && *cancel_)) return StopReason::cancelled;
    return allowed_ > 0 && !awaits_progress_ && seconds() >= counted_from_ + allowed_ ? StopReason::time
                                                                                      : StopReason::budget;
  }

  void check() const {
    if (const StopReason why = reason(); why != StopReason::budget) throw Interrupted{why};
  }

  /// For any thread: it has failed, so the others should give up too.
  void abandon() { abandoned_ = true; }

  /// Keeps the time limit from acting until note_progress, which any thread may call.
  void await_progress() { awaits_progress_ = true; }
  void note_progress() {
    if (awaits_progress_) awaits_progress_ = false;
  }

  /// Counts the time allowed from now.
  void restart() { counted_from_ = seconds(); }

  /// Leaves at least this much time from now.
  void extend(double extra) { counted_from_ = (std::max)(counted_from_, seconds() + extra - allowed_); }

  /// Lets the few calls that wind a run up finish.
  void retire() { retired_ = true; }

  /// To be called whenever the owner's thread looks at the token.
  void set_heartbeat(std::function<void()> heartbeat) { heartbeat_ = std::move(heartbeat); }

 private:
  using Clock = std::chrono::steady_clock;

  const std::atomic<bool>* cancel_;
  double allowed_;
  double counted_from_ = 0;
  bool retired_ = false;
  Clock::time_point start_ = Clock::now();
  std::thread::id owner_ = std::this_thread::get_id();
  std::function<void()> heartbeat_;
  std::atomic<bool> abandoned_ = false;
  std::atomic<bool> awaits_progress_ = false;
};

}  // namespace svip::detail

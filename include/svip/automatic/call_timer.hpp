// How many calls of a slow oracle fit into Options::seconds.
#pragma once

#include <svip/run/setting.hpp>

namespace svip::detail {

/// Keeps the budget of calls in step with the time. A run with a checkpoint is meant to go on later, so it
/// has no such budget. The first process decides for all.
template <class T>
class CallTimer {
 public:
  CallTimer(const RunSetting<T>& run, double seconds)
      : run_(run), seconds_(run.request.saves ? 0 : seconds) {}

  /// Times the first look at x, which calls the oracle. That may be slow for other reasons, so if it is, the
  /// oracle is timed again by itself.
  SVIP_COLD void time_first(const std::function<void()>& look, const Vec<T>& x) {
    constexpr double slow = 2e-4;  // seconds: far above what the run itself spends on a call
    if (seconds_ == 0) return look();
    if (!(pace_of(look) > slow)) return;
    if (const double pace = pace_of([&] { run_.batch.mean_at(x, run_.batch.size()); }); pace > slow)
      fit(pace);
  }

  /// By the pace of the whole run so far.
  SVIP_COLD void update() {
    if (is_slow_) fit(agreed(run_.stop.seconds() / static_cast<double>(run_.pool.calls())));
  }

 private:
  /// In seconds a call.
  [[nodiscard]] double pace_of(const std::function<void()>& task) const {
    const auto [calls, start] = std::pair(run_.pool.calls(), run_.stop.seconds());
    task();
    return agreed((run_.stop.seconds() - start) / static_cast<double>(run_.pool.calls() - calls));
  }

  [[nodiscard]] double agreed(double own) const {
    decode({run_.pool.network().lead([&] { return encode(own); }), Archive::Mode::read}, own);
    return own;
  }

  void fit(double pace) {
    constexpr double margin = 0.97;  // of the time, since the pace varies
    is_slow_ = true;
    const double calls = agreed((std::max)(margin * seconds_ - run_.stop.seconds(), 0.0) / pace);
    run_.budget.fit_time(run_.pool.calls() +
                         std::llround((std::min)(calls, static_cast<double>(unlimited) / 2)));
  }

  RunSetting<T> run_;
  double seconds_;
  bool is_slow_ = false;
};

}  // namespace svip::detail

// Calls to the user's progress function.
#pragma once

#include <svip/automatic/options.hpp>
#include <svip/inference/result.hpp>
#include <svip/run/setting.hpp>

namespace svip::detail {

/// Of each coordinate's interval; infinite if it has none.
template <class T>
Eigen::VectorXd interval_widths(const Result<T>& result, double level) {
  Eigen::VectorXd widths(result.estimate().size());
  for (Index j = 0; j < widths.size(); ++j)
    widths(j) =
        result.identifies(j) ? static_cast<double>(result.interval(j, level).width()) : infinity<double>;
  return widths;
}

template <class T>
void report_progress(const RunSetting<T>& run, const Options& options, const Findings<T>& found) {
  if (options.progress)
    options.progress(
        {run.tally.drawn, run.request.samples, run.stop.seconds(), found.estimate.template cast<double>(),
         interval_widths(Result<T>(found), options.level), false, run.pool.calls(), options.calls});
}

/// While it lives, reports the warm-up's point at intervals of time, since the warm-up has no stages.
template <class T>
class WarmUpReporter {
 public:
  WarmUpReporter(const RunSetting<T>& run, const Options& options, std::function<Vec<T>()> point)
      : stop_(&run.stop) {
    if (!options.progress) return;
    stop_->set_heartbeat([&run, &options, point = std::move(point), last = 0.0]() mutable {
      if (run.stop.seconds() < last + period) return;
      options.progress({(std::max)(run.tally.drawn, run.batch.size()), run.request.samples,
                        run.stop.seconds(), point().template cast<double>(),
                        Eigen::VectorXd::Constant(run.dimension(), infinity<double>), true, run.pool.calls(),
                        options.calls});
      last = run.stop.seconds();
    });
  }
  WarmUpReporter(const WarmUpReporter&) = delete;
  WarmUpReporter& operator=(const WarmUpReporter&) = delete;
  ~WarmUpReporter() { stop_->set_heartbeat({}); }

 private:
  static constexpr double period = 0.1;  // seconds: as often as the eye can follow

  StopToken* stop_;
};

}  // namespace svip::detail

// Calls to the user's progress function.
#pragma once

#include <svip/automatic/run_context.hpp>
#include <svip/inference/result.hpp>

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
void report_progress(const RunContext<T>& run, const Findings<T>& found) {
  if (run.options.progress)
    run.options.progress({run.state.drawn, run.options.samples, run.stop.seconds(),
                          found.estimate.template cast<double>(),
                          interval_widths(Result<T>(found), run.options.level)});
}

/// While it lives, reports the warm-up's point at intervals of time, since the warm-up has no stages.
template <class T>
class WarmUpReporter {
 public:
  explicit WarmUpReporter(RunContext<T>& run) : stop_(&run.stop) {
    if (!run.options.progress) return;
    stop_->set_heartbeat([&run, last = 0.0]() mutable {
      if (run.stop.seconds() < last + period) return;
      run.options.progress({(std::max)(run.state.drawn, run.batch.size()), run.options.samples,
                            run.stop.seconds(), run.state.models.all.point.template cast<double>(),
                            Eigen::VectorXd::Constant(run.dimension(), infinity<double>), true});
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

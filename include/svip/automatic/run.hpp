// The course of solve.
#pragma once

#include <svip/automatic/answer_check.hpp>
#include <svip/automatic/conclusion.hpp>
#include <svip/automatic/reporter.hpp>
#include <svip/automatic/run_checkpoint.hpp>
#include <svip/automatic/schedule.hpp>
#include <svip/automatic/stage.hpp>
#include <svip/automatic/staircase_conclusion.hpp>
#include <svip/automatic/warm_up.hpp>

namespace svip::detail {

/// Holds a warm-up batch, on which F is evaluated afresh at each centre, and streams the other samples
/// through SDA into a linear model. After each stage it re-centres on the solution of both together.
template <class T>
class AutomaticRun {
 public:
  /// All three must outlive the run.
  AutomaticRun(const Problem<T>& problem, const Options& options, const Network& network)
      : run_(problem, options, network), checkpoint_(run_) {}

  SVIP_COLD Findings<T> solve() {
    Findings<T> found = run_.guarded(checkpoint_, [this] { return outcome(); });
    found.oracle_calls += concluding_calls_;
    return found;
  }

 private:
  /// A run that has used its time may take this much more to check its answer.
  static constexpr double checking_seconds = 0.05;

  Findings<T> iterate() {
    begin();
    for (;;) {
      const double excess = assess();
      const std::int64_t size = next_stage_size(run_, excess);
      if (size == 0) return finish(excess < 1 ? StopReason::precision : StopReason::budget);
      take_stage(size);
      checkpoint_.offer();
    }
  }

  Findings<T> outcome() {
    try {
      try {
        return iterate();
      } catch (const Interrupted& interrupted) {
        return stopped(interrupted.reason);
      }
    } catch (const RunFailure& failure) {
      return failed(run_, failure);
    }
  }

  /// Resumes, or warms up.
  void begin() {
    run_.state.models.all.point = Projector<T>(run_.problem.set).project(run_.problem.start);
    const bool resumes = checkpoint_.load();
    {
      const WarmUpReporter<T> reporter(run_);
      resumes ? checkpoint_.restore_streams() : warm_up(run_);
      if (resumes) resume_outcomes(run_);
    }
    if (resumes) return finish_saved_stage();
    checkpoint_.offer();
    run_.stop.note_progress();
  }

  /// Goes on with a stage that was cut short if it can be run as before, and otherwise takes it as it is.
  void finish_saved_stage() {
    std::int64_t size = 0;
    std::uint64_t hash = 0;
    for (const StageProgress<T>& progress : run_.progress)
      if (progress.size > 0) std::tie(size, hash) = std::pair(progress.size, progress.plan);
    if (size == 0) return run_.stop.restart();
    const StagePlan<T> plan = plan_stage(run_, size);
    run_.stop.restart();
    if (plan.hash == hash && run_.state.drawn + size <= run_.options.samples) run_stage(run_, plan);
    close_stage();
    checkpoint_.offer();
  }

  /// Reports, and returns the widest interval over the width asked for. Only checked intervals end a run.
  double assess() {
    // A run that may be stopped needs findings in hand.
    if (run_.options.progress || (run_.is_stepped() && run_.stop.is_watched()))
      report_progress(run_, findings());
    if (run_.options.width == 0) return infinity<double>;
    const auto excess = [&] {
      return interval_widths(Result<T>(findings()), run_.options.level).maxCoeff() / run_.options.width;
    };
    if (excess() < 1) check();
    return excess();
  }

  void check() {
    if (findings().check.empty() && findings().usable()) AnswerCheck<T>(run_, *findings_).apply();
  }

  void measure_outcomes() {
    if (run_.state.outcomes.count() == 0 || !findings().usable()) return;
    Findings<T> found = findings();
    run_.problem.measure_outcomes(run_, found);
    findings_ = std::move(found);
  }

  void take_stage(std::int64_t size) {
    const JacobianHistory<T> history = run_.state.jacobians;
    const std::int64_t calls = run_.pool.calls();
    run_.pool.check_stop();
    run_stage(run_, plan_stage(run_, size));
    if (close_stage()) return;
    // The data had already ended, so this was only a look.
    run_.state.jacobians = history;
    run_.pool.set_calls(calls);
  }

  /// Returns whether the stage had any samples.
  bool close_stage() {
    const StageReport<T> report = stage_report(run_);
    merge_stage(run_, report);
    if (report.samples.model.count == 0) return false;
    findings_.reset();
    merged_ = true;
    recentre(run_);
    merged_ = false;
    run_.stop.note_progress();
    return true;
  }

  Findings<T> stopped(StopReason reason) {
    if (run_.state.drawn == 0 || (run_.is_stepped() && !last_stepped_)) {
      Findings<T> found = failed(run_, stopped_in_warm_up());
      found.stop_reason = reason;
      return found;
    }
    if (run_.is_stepped()) {
      findings_ = last_stepped_;
    } else if (const StageReport<T> report = stage_report(run_); !merged_ && report.samples.model.count > 0) {
      merge_stage(run_, report);
      findings_.reset();
    }
    report_progress(run_, findings(FaceSearch::brief));
    return finish(reason);
  }

  Findings<T> finish(StopReason reason) {
    try {
      run_.stop.extend(checking_seconds);
      if (run_.batch.size() == run_.state.models.held.count) {
        check();
        measure_outcomes();
      }
    } catch (const Interrupted& interrupted) {
      reason = interrupted.reason;
    }
    Findings<T> found = std::move(findings());
    found.stop_reason = reason;
    if (found.usable() && found.check.empty()) found.check = unchecked_answer;
    if (found.outcomes_pending && found.usable()) found.warnings.emplace_back(pending_outcomes);
    if (run_.options.width > 0 && reason != StopReason::precision)
      found.warnings.emplace_back(width_not_reached);
    return found;
  }

  Findings<T>& findings(FaceSearch faces = FaceSearch::full) {
    if (!findings_) findings_ = run_.is_stepped() ? conclude_staircase() : conclude(run_, faces);
    return *findings_;
  }

  Findings<T> conclude_staircase() {
    const std::int64_t calls = run_.pool.calls();
    last_stepped_ = StaircaseConclusion<T>(run_).findings();
    concluding_calls_ = run_.pool.calls() - calls;
    run_.pool.set_calls(calls);
    return *last_stepped_;
  }

  RunContext<T> run_;
  RunCheckpoint<T> checkpoint_;
  std::optional<Findings<T>> findings_;  // of the present state
  // On a staircase, findings take oracle calls. Only the last ones count, so that a resumed run agrees.
  std::optional<Findings<T>> last_stepped_;
  std::int64_t concluding_calls_ = 0;
  bool merged_ = false;  // whether the state already has the streams' progress
};

template <class T>
SVIP_COLD Findings<T> run_automatic(const Problem<T>& problem, const Options& options,
                                    const Network& network) {
  check_options(options);
  dense_rows(problem.set.equality_values().size() + problem.set.inequality_limits().size(),
             problem.set.dimension());
  return AutomaticRun<T>(problem, options, network).solve();
}

}  // namespace svip::detail

// The course of solve, for every method and size.
#pragma once

#include <svip/automatic/checkpoint.hpp>
#include <svip/automatic/reporter.hpp>
#include <svip/automatic/schedule.hpp>
#include <svip/automatic/shortfall.hpp>
#include <svip/automatic/warm_up.hpp>
#include <svip/inference/released.hpp>

namespace svip::detail {

/// Holds a warm-up batch, on which F can be evaluated again anywhere, and streams the other samples past the
/// method in stages.
template <class T>
class AutomaticRun {
 public:
  /// All three must outlive the run.
  SVIP_COLD AutomaticRun(const Problem<T>& problem, const Options& options, const Network& network)
      : options_(&options),
        stop_(options.cancel, options.seconds),
        pool_(problem.source, problem.set.dimension(),
              {options.seed, options.threads,
               options.streams > 0 ? options.streams : options.threads * network.ranks,
               !options.checkpoint.empty(), options.failures},
              network, stop_),
        batch_(pool_, problem.source.precision,
               (std::max)(default_segments, options.dependent || options.sampling != Sampling::independent
                                                ? LongRunNoise<T>::segments(problem.set.dimension())
                                                : 0)),
        positions_(static_cast<std::size_t>(pool_.streams())),
        budget_(options.calls),
        run_{problem,
             {most_samples(options), options.warm_up, options.dependent, !options.checkpoint.empty(),
              takes_sparse_path(problem.set.dimension(), options), &options.names,
              options.sampling == Sampling::latin_hypercube, options.failures},
             stop_,
             pool_,
             batch_,
             tally_,
             budget_,
             positions_},
        method_(run_),
        timer_(run_, options.seconds),
        checkpoint_(run_, options, method_) {
    pool_.limit_calls(budget_.allowed());
  }

  /// However the run ends, its finished work is saved, and no process returns unless all do.
  SVIP_COLD Findings<T> solve() {
    try {
      require_same_on_all_ranks();
      Findings<T> found = released(outcome(), run_.problem.set, run_.precision());
      explain_failures(found, run_);
      explain_budget(found, run_, *method_, options_->seconds);
      checkpoint_.close();
      if (!checkpoint_.error().empty()) found.warnings.push_back(checkpoint_.error());
      found.oracle_calls += pool_.calls();
      found.names = options_->names;
      pool_.network().exchange("");
      return found;
    } catch (...) {
      const std::exception_ptr error = pool_.network().share(std::current_exception());
      checkpoint_.rescue();
      std::rethrow_exception(error);
    }
  }

 private:
  /// A run that has used its time may take this much more to check its answer.
  static constexpr double checking_seconds = 0.05;

  Findings<T> iterate() {
    begin();
    for (;;) {
      const double excess = assess();
      timer_.update();
      const std::int64_t size = next_stage_size(run_, *method_, options_->stage, excess);
      if (size == 0) return finish(excess < 1 ? StopReason::precision : reason_for_end());
      method_->take(size);
      require_few_failures();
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
      return failed(run_, method_->centre(), failure);
    }
  }

  /// Resumes, or warms up.
  void begin() {
    const bool resumes = checkpoint_.load();
    {
      const WarmUpReporter<T> reporter(run_, *options_, [this] { return method_->centre(); });
      resumes ? checkpoint_.restore_streams() : WarmUp<T>(run_, method_, timer_).run();
    }
    require_few_failures();
    if (resumes && !method_->finish_saved_stage()) return stop_.restart();
    checkpoint_.offer();
    if (!resumes) stop_.note_progress();
  }

  [[nodiscard]] StopReason reason_for_end() const {
    return budget_.is_set_by_time() && run_.has_data_left() &&
                   run_.request.samples - tally_.drawn >= tally_.fresh_block * pool_.streams()
               ? StopReason::time
               : StopReason::budget;
  }

  void require_few_failures() const {
    if (pool_.failures() > options_->failures) throw too_many_failures(options_->failures);
  }

  /// Reports, and returns the widest interval or the gap over what was asked for. Only checked findings end a
  /// run.
  double assess() {
    const bool has_target = options_->width > 0 || options_->gap > 0;
    if (options_->progress) {
      const std::optional<Findings<T>> interim = has_target ? std::nullopt : method_->interim();
      report_progress(run_, *options_, interim ? *interim : findings());
    }
    if (!has_target) return infinity<double>;
    const auto excess = [&] {
      const double gap =
          options_->gap > 0 ? static_cast<double>(gap_at(findings(), options_->level)) / options_->gap : 0;
      if (options_->width == 0) return gap;
      return (std::max)(gap,
                        interval_widths(Result<T>(findings()), options_->level).maxCoeff() / options_->width);
    };
    if (excess() < 1) check();
    return excess();
  }

  void check() {
    if (findings().check.empty() && findings().usable()) method_->check(*findings_);
  }

  Findings<T> stopped(StopReason reason) {
    if (tally_.drawn == 0) {
      Findings<T> found = failed(run_, method_->centre(), stopped_in_warm_up());
      method_->add_bounds(found);
      found.stop_reason = reason;
      return found;
    }
    method_->salvage();
    report_progress(run_, *options_, findings(FaceSearch::brief));
    return finish(reason);
  }

  Findings<T> finish(StopReason reason) {
    findings();
    try {
      stop_.extend(checking_seconds);
      if (batch_.size() == tally_.held) {
        // The price of the outcomes is known, and the check takes the calls that are left.
        if (!budget_.is_limited()) check();
        if (findings().usable()) method_->measure_outcomes(*findings_);
        check();
      }
    } catch (const Interrupted& interrupted) {
      reason = interrupted.reason;
    }
    Findings<T> found = std::move(findings());
    found.stop_reason = reason;
    if (found.usable() && found.check.empty()) mark_unchecked(found);
    if (found.outcomes_pending && found.usable()) found.warnings.emplace_back(pending_outcomes);
    if (options_->width > 0 && reason != StopReason::precision &&
        (options_->gap == 0 ||
         !(interval_widths(Result<T>(found), options_->level).maxCoeff() < options_->width)))
      found.warnings.emplace_back("the budget ended before every interval was as narrow as asked.");
    if (options_->gap > 0 && !(gap_at(found, options_->level) < options_->gap))
      found.warnings.emplace_back("the budget ended before the gap was as small as asked.");
    return found;
  }

  /// A thrifty run that had no calls left for a check was still searching, and so was one that has only its
  /// held samples. On steps, only the check finds the ends.
  SVIP_COLD void mark_unchecked(Findings<T>& found) const {
    const bool ran_out = found.stop_reason == StopReason::budget;
    found.check =
        ran_out ? "none, since the calls ran out" : "none, since the run was stopped; resume it to have one";
    if ((batch_.is_thrifty() && (ran_out || found.samples <= batch_.size())) || method_->smooths_steps()) {
      found.null_directions = {};
      found.mark_failed(Status::stopped, stopped_in_warm_up().message);
    } else if (ran_out || batch_.is_thrifty()) {
      found.warnings.emplace_back(
          "the budget ended before the answer was compared with F, so intervals may be too narrow.");
    }
  }

  Findings<T>& findings(FaceSearch faces = FaceSearch::full) {
    if (!findings_ || found_at_ != tally_.drawn) findings_ = method_->findings(faces);
    found_at_ = tally_.drawn;
    return *findings_;
  }

  SVIP_COLD void require_same_on_all_ranks() const {
    const Network& network = pool_.network();
    if (network.ranks == 1) return;
    Archive own;
    transfer_identity(own, run_, *options_, method_.name());
    own(std::int64_t{options_->samples}, double{options_->width}, double{options_->gap},
        double{options_->level}, std::int64_t{options_->stage}, bool{run_.request.saves},
        bool{run_.request.only_sparse}, std::int64_t{options_->calls}, std::int64_t{options_->failures},
        bool{options_->seconds > 0}, Vec<T>(run_.problem.start));
    for (const std::string& theirs : network.exchange(own.bytes()))
      if (theirs != own.bytes())
        fail<SharedFailure>("every rank must pass the same set, options and start point");
  }

  const Options* options_;
  StopToken stop_;
  StreamPool<T> pool_;
  HeldBatch<T> batch_;
  Tally tally_;
  std::vector<StreamPosition<T>> positions_;
  CallBudget budget_;
  RunSetting<T> run_;
  Methods<T> method_;
  CallTimer<T> timer_;
  RunCheckpoint<T> checkpoint_;
  std::optional<Findings<T>> findings_;
  std::int64_t found_at_ = 0;  // samples
};

template <class T>
SVIP_COLD Findings<T> run_automatic(const Problem<T>& problem, const Options& options,
                                    const Network& network) {
  constexpr Index most_variables = 20000000;  // which would take 100 GB
  const Index n = problem.set.dimension();
  check_options(options);
  if (options.gap > 0 && !problem.source.has_loss)
    fail("Options::gap needs a loss, so it is for minimise only");
  if (takes_sparse_path(n, options) && problem.make_sparse == nullptr)
    fail("the sparse path needs an oracle whose Vector has a dynamic size");
  if (takes_sparse_path(n, options) && !problem.source.has_map)
    fail<std::length_error>("on the sparse path, minimise needs the gradient as `map`");
  if (n > most_variables)
    fail<std::length_error>("solve takes at most ", most_variables, " variables, but there are ", n);
  return AutomaticRun<T>(problem, options, network).solve();
}

}  // namespace svip::detail

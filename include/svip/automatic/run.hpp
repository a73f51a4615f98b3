// The course of solve, for every method and size.
#pragma once

#include <svip/automatic/checkpoint.hpp>
#include <svip/automatic/reporter.hpp>
#include <svip/automatic/schedule.hpp>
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
               options.streams > 0 ? options.streams : options.threads * network.ranks},
              network, stop_),
        batch_(pool_, problem.source.precision,
               (std::max)(default_segments,
                          options.dependent ? LongRunNoise<T>::segments(problem.set.dimension()) : 0)),
        positions_(static_cast<std::size_t>(pool_.streams())),
        run_{problem,
             {options.samples, options.warm_up, options.dependent, !options.checkpoint.empty(),
              takes_sparse_path(problem.set.dimension(), options), &options.names},
             stop_,
             pool_,
             batch_,
             tally_,
             positions_},
        method_(run_),
        checkpoint_(run_, options, method_) {}

  /// However the run ends, its finished work is saved, and no process returns unless all do.
  SVIP_COLD Findings<T> solve() {
    try {
      require_same_on_all_ranks();
      Findings<T> found = released(outcome(), run_.problem.set, run_.precision());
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
      const std::int64_t size = next_stage_size(run_, options_->stage, method_->stage_growth(), excess);
      if (size == 0) return finish(excess < 1 ? StopReason::precision : StopReason::budget);
      method_->take(size);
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
      resumes ? checkpoint_.restore_streams() : WarmUp<T>(run_, method_).run();
    }
    if (resumes && !method_->finish_saved_stage()) return stop_.restart();
    checkpoint_.offer();
    if (!resumes) stop_.note_progress();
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
        check();
        if (findings().usable()) method_->measure_outcomes(*findings_);
      }
    } catch (const Interrupted& interrupted) {
      reason = interrupted.reason;
    }
    Findings<T> found = std::move(findings());
    found.stop_reason = reason;
    if (found.usable() && found.check.empty())
      found.check = "none, since the run was stopped; resume it to have one";
    if (found.outcomes_pending && found.usable()) found.warnings.emplace_back(pending_outcomes);
    if (options_->width > 0 && reason != StopReason::precision &&
        (options_->gap == 0 ||
         !(interval_widths(Result<T>(found), options_->level).maxCoeff() < options_->width)))
      found.warnings.emplace_back("the budget ended before every interval was as narrow as asked.");
    if (options_->gap > 0 && !(gap_at(found, options_->level) < options_->gap))
      found.warnings.emplace_back("the budget ended before the gap was as small as asked.");
    return found;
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
        bool{run_.request.only_sparse}, Vec<T>(run_.problem.start));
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
  RunSetting<T> run_;
  Methods<T> method_;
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

// The course of solve: warm-up, stages, reports and checkpoints.
#pragma once

#include <svip/automatic/conclusion.hpp>
#include <svip/automatic/run_checkpoint.hpp>
#include <svip/automatic/warm_up.hpp>
#include <svip/inference/result.hpp>

namespace svip::detail {

/// Holds a warm-up batch, on which F is evaluated afresh at each centre, and streams the other samples
/// through SDA into a linear model. After each stage it re-centres on the solution of both together.
/// The stages follow from the state alone, so a resumed run repeats them exactly.
template <class T>
class AutomaticRun {
 public:
  AutomaticRun(const Source<T>& source, const Polyhedron<T>& set, const Options& options,
               const Network& network)
      : source_(&source),
        set_(&set),
        options_(&options),
        team_(source, set.dimension(), options, network),
        keeper_(team_, options),
        batch_(team_, set, source),
        grain_(set.dimension()) {
    bias_.setZero(set.dimension());
    probes_.setZero(set.dimension() + 1);
  }

  /// What a checkpoint, or another process, must have in common with this run.
  [[gnu::cold]] void identify(Archive& archive) const {
    archive.expect("the object", "solve");
    archive.expect("the number of variables", std::to_string(set_->dimension()));
    archive.expect("the set's checksum", std::to_string(fingerprint(*set_)));
    archive.expect("the scalar's digits", std::to_string(1 - std::ilogb(source_->precision)));
    archive.expect("the seed", std::to_string(options_->seed));
    archive.expect("the number of streams", std::to_string(team_.streams()));
    archive.expect("Options::warm_up", std::to_string(options_->warm_up));
    archive.expect("Options::dependent", options_->dependent ? "true" : "false");
    archive.expect("the Jacobian", source_->has_jacobian ? "given" : "not given");
  }

  [[gnu::cold]] Findings<T> run(const Vec<T>& start) {
    model_.point = Projector<T>(*set_).project(start);
    try {
      if (!begin()) return failure_;
    } catch (const Interrupted& interrupted) {
      failure_.stop_reason = interrupted.reason;
      stop_with(Status::stopped,
                "the run was stopped during its warm-up, before it had a solution. Allow more time, or lower "
                "Options::warm_up.");
      return failure_;
    }
    for (;;) {
      const bool spent = drawn_ >= options_->samples || exhausted_ || stop_ != StopReason::budget;
      keep_checkpoint(spent);
      std::int64_t stage = next_stage();
      if (spent || options_->width > 0 || options_->progress) {
        Findings<T> found = findings();
        const Eigen::VectorXd widths = report(found);
        const double excess = options_->width > 0 ? widths.maxCoeff() / options_->width : infinity<double>;
        if (excess < 1) {
          found.stop_reason = StopReason::precision;
          if (!spent) keep_checkpoint(true);
        } else if (options_->width > 0) {
          found.warnings.emplace_back("the budget ended before every interval was as narrow as asked.");
        }
        if (!keeper_.error().empty()) found.warnings.push_back(keeper_.error());
        if (spent || excess < 1) return checked(std::move(found));
        const double growth = std::clamp(excess * excess - 0.99, 0.05, 1.0);
        stage = (std::min)(stage, static_cast<std::int64_t>(static_cast<double>(drawn_) * growth) + 1);
      }
      if (!stream((std::min)(stage, options_->samples - drawn_))) return failure_;
    }
  }

 private:
  bool begin() {
    if (resume()) return true;
    if (options_->samples < 2 * set_->dimension() + 2) {
      model_.count = options_->samples;
      failure_ = infer<T>(model_, *set_, {source_->precision});
      return false;
    }
    const Status status = warm_up(batch_, grain_, *set_, *source_, *options_, model_);
    if (status == Status::no_solution) return report_no_solution();
    if (status != Status::ok) return stop_at(batch_.bad_sample());
    batch_model_ = model_;
    drawn_ = batch_.size();
    return true;
  }

  /// Stages double, until one is so long that re-centring after it costs about 2%.
  [[nodiscard]] std::int64_t next_stage() const {
    const std::int64_t longest =
        std::clamp(drawn_ / 8, 128 * batch_.size(), 4096 * batch_.size()) * team_.streams();
    return (std::min)(drawn_, options_->stage > 0 ? options_->stage : longest);
  }

  /// Differences as many samples as bring the standard errors to within a few percent, and always some.
  [[gnu::cold]] void plan_differences(Stage<T>& stage) {
    const Index n = set_->dimension();
    if (batch_.derivative == Derivative::wide) {
      const std::int64_t samples = grain_.resolution(2 * drawn_);
      stage.stencil = batch_.wide_stencil(model_, samples, true);
      if (grain_.due(batch_.size(), 2 * drawn_)) grain_.probe(batch_, *stage.stencil, model_, samples);
    } else {
      stage.stencil = batch_.narrow_stencil(model_);
    }
    const Findings<T> found = infer<T>(model_, *set_, {source_->precision, batch_.jacobian_error(), false});
    stage.response = found.usable() ? found.sensitivity : Mat<T>::Zero(n, n);
    stage.factor = found.usable() ? found.candidates.front().factor : stage.response;
    const T error =
        T{0.03} * std::pow(static_cast<T>(n), T{0.25}) * std::pow(10000 / static_cast<T>(drawn_), T{0.2});
    const T needed = roughness() / (error * error);
    const T share = probes_(n) < 8
                        ? T{0.125}
                        : (needed - static_cast<T>(model_.differenced)) / static_cast<T>(stage.count);
    stage.share =
        found.usable() && std::isfinite(share) ? std::clamp(share, 1 / static_cast<T>(8 * n), T{1}) : T{1};
  }

  /// Runs one stage of SDA from the centre, then re-centres.
  bool stream(std::int64_t count) {
    team_.stoppable = false;  // the passes over the batch are short, and must leave a whole state
    Stage<T> stage{&model_, {*set_, automatic_metric(model_.jacobian, *set_), model_.point}, drawn_, count};
    if (batch_.derivative != Derivative::exact) plan_differences(stage);
    team_.stoppable = true;
    Tally<T> tally = team_.gather([&](Stream<T>& s, Tally<T>& t) { s.run_stage(stage, t); });
    team_.stoppable = false;
    if (tally.bad_sample != 0) return stop_at(tally.bad_sample > 0 ? drawn_ + tally.bad_sample : 0);
    stop_ = tally.stop;
    exhausted_ = tally.data_ended;
    drawn_ += tally.model.count;
    probes_ += tally.sums;

    const LinearModel<T> batch_before = batch_model_;
    LinearModel<T> streamed_before = streamed_;
    streamed_.merge(tally.model);
    LinearModel<T> both = batch_model_.merged(streamed_);
    if (!both.finite()) return stop_at(0);
    model_ = std::move(both);
    if (stop_ != StopReason::budget) return true;
    if (batch_.derivative == Derivative::wide) return step_to_solution();
    if (!recentre()) return report_no_solution();

    // The batch shows how much linearising at the old centre misstates F at the new one.
    const Vec<T> bias =
        static_cast<T>(tally.model.count) * Vec<T>(batch_model_.value - batch_before.at(model_.point));
    if (matters(bias, options_->samples) && 2 * drawn_ <= options_->samples && options_->width == 0 &&
        !source_->reads_data) {
      streamed_ = std::move(streamed_before);
    } else {
      bias_ += bias;
    }
    return true;
  }

  /// Whether a bias in the sum of F exceeds half the standard error that this many samples give.
  [[nodiscard]] bool matters(const Vec<T>& bias, std::int64_t samples) const {
    const Vec<T> noise = model_.noise();
    const Vec<T> terms = model_.terms();
    for (Index j = 0; j < bias.size(); ++j)
      if (std::abs(bias(j)) > noise(j) * std::sqrt(static_cast<T>(samples)) / 2 +
                                  256 * source_->precision * static_cast<T>(drawn_) * terms(j))
        return true;
    return false;
  }

  bool recentre() {
    const auto linearise = [this](const Vec<T>& x) {
      batch_model_ = batch_.linearise(x, T{0.5});
      return batch_model_.finite() ? batch_model_.merged(streamed_) : batch_model_;
    };
    const bool converged = DampedNewton<T>(*set_, linearise, source_->precision).converge(model_);
    if (converged && batch_model_.point != model_.point) linearise(model_.point);
    return converged;
  }

  /// With jumps the batch is a staircase, so re-centring is one plain step.
  bool step_to_solution() {
    const auto centre = AffineVi<T>(model_.jacobian, model_.value, model_.point, *set_).solve();
    if (!centre) return report_no_solution();
    batch_model_ = batch_.values(*centre);
    if (!batch_model_.finite()) return stop_at(batch_.bad_sample());
    model_ = batch_model_.merged(streamed_);
    return true;
  }

  [[nodiscard]] Findings<T> findings() const {
    Findings<T> found = conclude(model_, *set_, *source_, batch_, grain_, options_->dependent);
    found.stop_reason = stop_;
    if (batch_.derivative == Derivative::wide && probes_(set_->dimension()) >= 8)
      allow_for_rough_jacobian(found);
    if (matters(bias_, model_.count))
      found.warnings.emplace_back(
          "F is far from linear over the range that the estimate moved in, so it may be biased. Raise "
          "Options::warm_up.");
    return found;
  }

  /// Adds the check that costs oracle calls, and so is made only once.
  [[gnu::cold]] Findings<T> checked(Findings<T> found) {
    team_.stoppable = false;
    if (found.usable() && batch_.derivative != Derivative::wide)
      check_curvature(found, model_, *set_, batch_, source_->precision);
    found.oracle_calls = team_.calls;
    return found;
  }

  /// The square of the relative error that one sample's differences cause in a standard error.
  [[nodiscard]] T roughness() const {
    const Index n = set_->dimension();
    return *std::max_element(probes_.data(), probes_.data() + n) / probes_(n);
  }

  /// A standard error that is itself off by a relative ε acts like one on 1 / (2 ε²) degrees of freedom. The
  /// probe overstates ε² by a factor between 1 and n.
  void allow_for_rough_jacobian(Findings<T>& found) const {
    const auto n = static_cast<double>(set_->dimension());
    const auto variance = static_cast<double>(roughness() / static_cast<T>(model_.differenced));
    found.pivot.noise_degrees =
        (std::min)(found.pivot.noise_degrees, (std::max)(std::sqrt(n) / (2 * variance), 2 * n + 2));
    if (variance > 0.01 * std::sqrt(n))
      found.warnings.emplace_back(
          "few samples jump near the solution, so the standard errors are rough and intervals may be too "
          "narrow. Take more samples.");
  }

  /// Returns the widths, if anything needs them, and shows them to the callback.
  Eigen::VectorXd report(const Findings<T>& found) const {
    Eigen::VectorXd widths = Eigen::VectorXd::Constant(set_->dimension(), infinity<double>);
    if (options_->width == 0 && !options_->progress) return widths;
    const Result<T> result(found);
    for (Index j = 0; j < widths.size(); ++j)
      if (result.identifies(j)) widths(j) = static_cast<double>(result.interval(j, options_->level).width());
    if (options_->progress)
      options_->progress(
          {drawn_, options_->samples, team_.seconds(), found.estimate.template cast<double>(), widths});
    return widths;
  }

  void transfer(Archive& archive, std::vector<std::string>& streams) {
    identify(archive);
    archive(drawn_, exhausted_, team_.calls, batch_, grain_, batch_model_, streamed_, model_, bias_, probes_,
            streams);
  }

  /// A stopped stage is cut at a point that depends on timing, so the state from before it is the one saved.
  [[gnu::cold]] void keep_checkpoint(bool now) {
    if (options_->checkpoint.empty()) return;
    if (stop_ == StopReason::budget) {
      Tally<T> states = team_.gather([](Stream<T>& s, Tally<T>& t) { t.notes.push_back(s.state()); });
      Archive archive;
      transfer(archive, states.notes);
      snapshot_ = archive.bytes();
    }
    keeper_.save(snapshot_, now);
  }

  /// The held samples are not stored but drawn again, which also shows whether the oracle is the same.
  [[gnu::cold]] bool resume() {
    const std::optional<std::string> saved = options_->checkpoint.empty() ? std::nullopt : keeper_.load();
    if (!saved) return false;
    std::vector<std::string> streams;
    Archive archive(*saved, Archive::Mode::resize);
    transfer(archive, streams);
    archive.finish();
    const Index n = set_->dimension();
    Archive::require(model_.count > 0 && model_.fits(n) && batch_model_.fits(n) && streamed_.fits(n) &&
                     bias_.size() == n && probes_.size() == n + 1 && std::ssize(streams) == team_.streams() &&
                     batch_model_.count == batch_.size() && batch_.size() > 0 && batch_.size() <= drawn_);
    const std::int64_t calls = team_.calls;
    team_.stoppable = false;
    batch_.hold(batch_.size());
    const Vec<T> gap = batch_.values(batch_model_.point).value - batch_model_.value;
    const Vec<T> terms = batch_model_.terms();
    for (Index j = 0; j < n; ++j)
      if (!(std::abs(gap(j)) <= (T{1e-10} + 16 * source_->precision) * terms(j)))
        fail<BadCheckpoint>(
            "the saved state does not match this run: the oracle gives other values on the same samples");
    team_.gather([&](Stream<T>& s, Tally<T>& /*tally*/) {
      s.restore(streams[static_cast<std::size_t>(s.number())], source_->hidden_state);
    });
    team_.calls = calls;
    return true;
  }

  [[gnu::cold]] bool stop_with(Status status, const std::string& message) {
    failure_.method = "Corrected estimate";
    failure_.samples = model_.count;
    failure_.oracle_calls = team_.calls;
    failure_.estimate = model_.point;
    failure_.mark_failed(status, message);
    return false;
  }

  /// Stops at a sample that is not finite or, for zero, at an overflow.
  bool stop_at(std::int64_t sample) {
    return stop_with(sample > 0 ? Status::non_finite_sample : Status::diverged,
                     text("stopped at step ", sample > 0 ? sample : (std::max)(drawn_, batch_.size()),
                          sample > 0 ? ": F or its Jacobian is not finite"
                                     : ": the sums or differences of F are not finite",
                          ". Check the oracle and its data, and that F is defined on the whole set, or give "
                          "a better start point."));
  }

  [[gnu::cold]] bool report_no_solution() {
    T largest = 0;
    for (const T entry : model_.point) largest = (std::max)(largest, std::abs(entry));
    return stop_with(
        Status::no_solution,
        text("Newton's method found no solution; the largest |x| reached ", largest, ". There may be none. ",
             batch_.derivative == Derivative::wide
                 ? "F has jumps; if a fifth of the samples jump at one point, as with small whole-number "
                   "data, its mean is too far from smooth. Otherwise check the sign of F"
                 : "Check the sign of F, check the Jacobian with check_jacobian",
             ", bound the variables, or give a better start point."));
  }

  const Source<T>* source_;
  const Polyhedron<T>* set_;
  const Options* options_;
  Team<T> team_;
  Keeper<T> keeper_;
  HeldBatch<T> batch_;
  MeanSteps<T> grain_;
  LinearModel<T> batch_model_;  // the batch at the centre
  LinearModel<T> streamed_;
  LinearModel<T> model_;  // both together, about the centre
  Vec<T> bias_;           // in the sum of F, from the stages that were kept
  Vec<T> probes_;         // the sums that Stream::run_stage reports
  std::int64_t drawn_ = 0;
  bool exhausted_ = false;
  StopReason stop_ = StopReason::budget;
  Findings<T> failure_;
  std::string snapshot_;
};

/// The processes first check that they were given the same run, and last that all of them finished it.
template <class T>
[[gnu::cold]] Findings<T> run_automatic(const Source<T>& source, const Polyhedron<T>& set,
                                        const Options& options, const Vec<T>& start, const Network& network) {
  check_options(options);
  AutomaticRun<T> run(source, set, options, network);
  if (network.ranks == 1) return run.run(start);
  Archive settings;
  run.identify(settings);
  const std::string own = settings.bytes() + encode(options.samples, options.width, options.level,
                                                    options.stage, options.checkpoint.empty(), start);
  for (const std::string& theirs : exchange_or_throw(network, false, own))
    if (theirs != own) fail<SharedFailure>("every rank must pass the same set, options and start point");
  Findings<T> found = run.run(start);
  exchange_or_throw(network, false, "");
  return found;
}

}  // namespace svip::detail

// When the checkpoint of a run of solve is read and written, and the streams' way back to where it left them.
#pragma once

#include <svip/automatic/checkpoint_file.hpp>
#include <svip/automatic/methods.hpp>

namespace svip::detail {

/// What a checkpoint, or another process, must have in common with this run.
template <class T>
SVIP_COLD void transfer_identity(Archive& archive, const RunSetting<T>& run, const Options& options,
                                 const std::string& name) {
  archive.expect("the object", name);
  archive.expect("the number of variables", std::to_string(run.dimension()));
  archive.expect("the set's checksum", Fingerprint<T>(run.problem.set).text());
  archive.expect("the scalar's digits", std::to_string(1 - std::ilogb(run.precision())));
  archive.expect("the seed", std::to_string(options.seed));
  archive.expect("the number of streams", std::to_string(run.pool.streams()));
  archive.expect("Options::warm_up", std::to_string(options.warm_up));
  archive.expect("Options::dependent", options.dependent ? "true" : "false");
  archive.expect("the Jacobian", run.problem.source.has_jacobian ? "given" : "not given");
  // Version 1 had no tags, so its files take the first that they meet.
  if (archive.version() > 1) archive.expect("Options::tag", options.tag);
  const std::string sampling = run.request.stratified ? "latin_hypercube" : "independent";
  if (archive.version() > 2) return archive.expect("Options::sampling", sampling);
  if (run.request.stratified)
    fail<BadCheckpoint>("the saved state does not match this run: its samples are independent");
}

/// A file holds the state between two stages, and how far each stream has come since. Without a path, the
/// calls do nothing.
template <class T>
class RunCheckpoint {
 public:
  /// The options and the methods must outlive this.
  RunCheckpoint(const RunSetting<T>& run, const Options& options, Methods<T>& methods)
      : run_(run), options_(&options), methods_(&methods), file_(options, run.pool.network(), run.stop) {}

  /// Why the latest save failed; empty if it did not.
  [[nodiscard]] const std::string& error() const { return file_.error(); }

  /// Reads the state if there is a file.
  SVIP_COLD bool load() {
    const std::optional<SavedState> saved = file_.read();
    if (!saved) return false;
    std::string name;
    saved->reader(Archive::Mode::resize)(name);
    methods_->resume_as(name);
    Archive archive = saved->reader(Archive::Mode::resize);
    transfer(archive);
    later_calls_ = method()->read_records(archive);
    all_calls_ = calls_ + later_calls_;
    if (archive.version() > 2) archive(all_calls_);
    archive.finish();
    Archive::require(stand_ins_.empty() || std::ssize(stand_ins_) == run_.pool.streams());
    run_.batch.stratify(run_.positions.front().itinerary.held_block);
    run_.tally.fresh_block = run_.positions.front().itinerary.fresh_block;
    Archive::require(std::ssize(run_.positions) == run_.pool.streams() && run_.tally.held > 0 &&
                     run_.tally.held <= run_.tally.drawn && run_.pool.span().fits(run_.dimension()));
    for (const StreamPosition<T>& position : run_.positions)
      Archive::require(position.fits(run_.dimension()));
    return true;
  }

  /// Follows load(). Samples are not stored but drawn again, which also shows whether the oracle is the same.
  SVIP_COLD void restore_streams() {
    const auto [saved, terms] = method()->held_value();
    const Vec<T> allowed = tolerances(terms);
    run_.pool.limit_calls(unlimited);
    run_.pool.each([&](Stream<T>& stream) {
      const StreamPosition<T>& position = run_.position_of(stream);
      stream.draws().itinerary() = position.itinerary;
      if (!stand_ins_.empty()) stream.stand_ins() = stand_ins_[static_cast<std::size_t>(stream.number())];
      stream.hold(position.held);
      stream.draws().finish_held(stream.held());
    });
    run_.batch.hold(0);
    if (run_.batch.size() != run_.tally.held ||
        !((run_.batch.mean_at(method()->centre(), run_.tally.held) - saved).array().abs() <= allowed.array())
             .all())
      fail<BadCheckpoint>(
          "the saved state does not match this run: the oracle gives other values on the same samples");
    run_.pool.each(
        [&](Stream<T>& stream) { run_.position_of(stream).restore(stream, draw_state(allowed), allowed); });
    // There may be more data by now.
    if (!run_.has_data_left()) run_.tally.ended.clear();
    take_state();
    method()->resume();
    run_.pool.set_calls(calls_ + later_calls_);
    run_.pool.limit_calls(run_.budget.allowed());
    run_.budget.allow_for_repeated(all_calls_ + run_.pool.all_calls() - run_.pool.calls());
  }

  /// Takes the state as the one to save from now on, and saves it if that is due.
  SVIP_COLD void offer() {
    const bool due = file_.is_due();
    method()->commit();
    if (!run_.request.saves) return;
    if (state_.empty()) run_.pool.each([&](Stream<T>& stream) { run_.position_of(stream).mark(stream); });
    calls_ = run_.pool.calls();
    take_state();
    if (due) save(false);
  }

  /// The last save of a call. It finds out whether the oracle has a memory, which may disturb it.
  SVIP_COLD void close() {
    if (state_.empty()) return;
    const std::int64_t calls = run_.pool.calls();
    const Vec<T> allowed = tolerances(method()->held_value().second);
    run_.stop.retire();
    const std::int64_t price = 2 * Witness<T>::most_samples * run_.sample_calls() * run_.pool.streams();
    // Twice that, since a differenced loss may cost more.
    if (run_.budget.allowed() - all_calls_ - run_.pool.all_calls() >= 2 * price) {
      run_.pool.limit_calls(unlimited);
      run_.pool.each([&](Stream<T>& stream) {
        run_.position_of(stream).test_memory(stream, draw_state(allowed), allowed);
      });
    }
    run_.pool.set_calls(calls);
    save(false);
  }

  /// Saves before an exception leaves the run.
  SVIP_COLD void rescue() {
    if (!state_.empty()) save(true);
  }

 private:
  [[nodiscard]] Methods<T>& method() const { return *methods_; }

  /// How far F may differ when it is computed again, by another build too.
  [[nodiscard]] Vec<T> tolerances(const Vec<T>& terms) const {
    constexpr T between_builds = T{1e-10};
    return (between_builds + formula_rounding(run_.precision())) * terms;
  }

  /// Where F cannot tell whether the samples are the same, all are drawn again.
  [[nodiscard]] DrawState draw_state(const Vec<T>& allowed) const {
    const DrawState state = run_.problem.source.draw_state;
    return all_finite(allowed) || state == DrawState::declared ? state : DrawState::hidden;
  }

  void transfer(Archive& archive) {
    transfer_identity(archive, run_, *options_, methods_->name());
    method()->transfer(archive, calls_);
    if (archive.version() > 2) archive(run_.pool.span(), run_.batch.pilot_share(), stand_ins_);
  }

  void take_state() {
    if (run_.request.failures > 0)
      stand_ins_ =
          run_.pool.template collect<StandIns<T>>([](Stream<T>& stream) { return stream.stand_ins(); });
    Archive archive;
    transfer(archive);
    state_ = archive.bytes();
  }

  void save(bool quiet) {
    file_.write(state_ + method()->write_records() + encode(all_calls_ + run_.pool.all_calls()), quiet);
  }

  RunSetting<T> run_;
  const Options* options_;
  Methods<T>* methods_;
  CheckpointFile file_;
  std::string state_;       // empty until the streams stand where it says
  std::int64_t calls_ = 0;  // up to that state
  std::int64_t later_calls_ = 0;
  std::int64_t all_calls_ = 0;  // of earlier runs, with those that they repeated
  std::vector<StandIns<T>> stand_ins_;
};

}  // namespace svip::detail

// When the checkpoint of a run of solve is read and written.
#pragma once

#include <svip/automatic/checkpoint_layout.hpp>
#include <svip/core/checkpoint.hpp>

namespace svip::detail {

/// A file holds the state between two stages, and how far each stream has come since. Only the first process
/// touches it, but every process must make the same calls. Without a path, they do nothing.
template <class T>
class RunCheckpoint {
 public:
  /// The context must outlive this.
  explicit RunCheckpoint(RunContext<T>& run) : run_(&run), path_(run.options.checkpoint) {}

  /// Why the latest save failed; empty if it did not.
  [[nodiscard]] const std::string& error() const { return error_; }

  /// Refuses a path that cannot be written, and reads the state if there is a file.
  [[gnu::cold]] bool load() {
    if (!run_->saves()) return false;
    run_->stop.await_progress();
    const std::string message = network().lead([&]() -> std::string {
      const std::optional<SavedState> file = read_checkpoint(path_);
      const FileReplacement trial(path_);
      stamp_ = file ? file->stamp : "";
      return file ? encode(file->version, file->payload) : "";
    });
    if (message.empty()) return false;
    SavedState saved;
    decode({message, Archive::Mode::resize}, saved.version, saved.payload);
    Archive archive = saved.reader(Archive::Mode::resize);
    transfer_state(archive, *run_, calls_);
    read_stream_records(archive, *run_);
    run_->use(run_->state.jacobians.kind);
    run_->use_loss_scales(run_->state.loss_scales);
    return true;
  }

  /// Follows load(). Samples are not stored but drawn again, which also shows whether the oracle is the same.
  [[gnu::cold]] void restore_streams() {
    const LinearModel<T>& saved = run_->state.models.held;
    const Vec<T> tolerances = this->tolerances();
    run_->batch.hold_each([&](const Stream<T>& stream) { return run_->position_of(stream).held; });
    bool same = run_->batch.size() == saved.count;
    const Vec<T> again = same ? run_->batch.model_at(saved.point, false).value : saved.value;
    for (Index j = 0; j < again.size(); ++j)
      same = same && std::abs(again(j) - saved.value(j)) <= tolerances(j);
    if (!same)
      fail<BadCheckpoint>(
          "the saved state does not match this run: the oracle gives other values on the same samples");
    run_->pool.each([&](Stream<T>& stream) {
      run_->position_of(stream).restore(stream, run_->problem.source.draw_state, tolerances);
    });
    // There may be more data by now.
    if (!run_->has_data_left()) run_->state.ended.clear();
    encode_state();
    std::int64_t calls = calls_;
    for (const StageProgress<T>& progress : run_->progress) calls += progress.calls;
    run_->pool.set_calls(calls);
  }

  /// Takes the state as the one to save from now on, and saves it if that is due.
  [[gnu::cold]] void offer() {
    const auto is_due = [&] {
      return !begun_ || run_->stop.seconds() >= saved_at_ + run_->options.checkpoint_seconds ? "due" : "";
    };
    const bool due = run_->saves() && !network().lead(is_due).empty();
    run_->progress = std::vector<StageProgress<T>>(run_->progress.size());
    if (!run_->saves()) return;
    if (state_.empty()) run_->pool.each([&](Stream<T>& stream) { run_->position_of(stream).mark(stream); });
    calls_ = run_->pool.calls();
    encode_state();
    if (due) save();
  }

  /// Only the first save throws if it fails, since later on the work done is worth more than the file.
  [[gnu::cold]] void save() {
    if (state_.empty()) return;
    const bool first = !std::exchange(begun_, true);
    const auto records = run_->pool.template collect<std::string>([&](Stream<T>& stream) {
      return write_stream_record(run_->position_of(stream), run_->progress_of(stream));
    });
    error_ = network().lead([&]() -> std::string {
      try {
        stamp_ = write_checkpoint(path_, state_ + encode(records), stamp_);
      } catch (const std::runtime_error& error) {
        if (first) throw;
        return error.what();
      }
      saved_at_ = run_->stop.seconds();
      return {};
    });
  }

  /// The last save of a call, after which the oracle may be disturbed.
  [[gnu::cold]] void close() {
    if (state_.empty()) return;
    const std::int64_t calls = run_->pool.calls();
    const Vec<T> tolerances = this->tolerances();
    run_->stop.retire();
    run_->pool.each([&](Stream<T>& stream) {
      run_->position_of(stream).test_memory(stream, run_->problem.source.draw_state, tolerances);
    });
    run_->pool.set_calls(calls);
    save();
  }

  /// Saves before an exception leaves the run. That exception matters more than a failure here.
  [[gnu::cold]] void rescue() {
    begun_ = true;
    save();
  }

 private:
  [[nodiscard]] const Network& network() const { return run_->pool.network(); }

  /// How far F may differ when it is computed again, by another build too.
  [[nodiscard]] Vec<T> tolerances() const {
    constexpr T between_builds = T{1e-10};
    return (between_builds + formula_rounding(run_->precision())) * run_->state.models.all.terms();
  }

  void encode_state() {
    Archive archive;
    transfer_state(archive, *run_, calls_);
    state_ = archive.bytes();
  }

  RunContext<T>* run_;
  std::string path_;
  std::string state_;       // empty until the streams stand where it says
  std::int64_t calls_ = 0;  // up to that state
  std::string stamp_;       // of the file as this run last saw it
  std::string error_;
  double saved_at_ = 0;
  bool begun_ = false;
};

}  // namespace svip::detail

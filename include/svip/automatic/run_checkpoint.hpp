// When the checkpoint of a run of solve is read and written.
#pragma once

#include <svip/automatic/checkpoint_file.hpp>
#include <svip/automatic/checkpoint_layout.hpp>

namespace svip::detail {

/// A file holds the state between two stages, and how far each stream has come since. Without a path, the
/// calls do nothing.
template <class T>
class RunCheckpoint : public CheckpointFile<T> {
 public:
  /// The context must outlive this.
  explicit RunCheckpoint(RunContext<T>& run) : CheckpointFile<T>(run), run_(&run) {}

  /// Reads the state if there is a file.
  SVIP_COLD bool load() {
    const std::optional<SavedState> saved = this->read();
    if (!saved) return false;
    Archive archive = saved->reader(Archive::Mode::resize);
    transfer_state(archive, *run_, calls_);
    read_stream_records(archive, *run_);
    run_->use(run_->state.jacobians.kind);
    run_->use_loss_scales(run_->state.jacobians.loss_scales);
    return true;
  }

  /// Follows load().
  SVIP_COLD void restore_streams() {
    const LinearModel<T>& saved = run_->state.models.held;
    this->redraw(
        saved.count, [&] { return run_->batch.model_at(saved.point, false).value; }, saved.value,
        run_->state.models.all.terms());
    // There may be more data by now.
    if (!run_->has_data_left()) run_->state.ended.clear();
    encode_state();
    std::int64_t calls = calls_;
    for (const StageProgress<T>& progress : run_->progress) calls += progress.calls;
    run_->pool.set_calls(calls);
  }

  /// Takes the state as the one to save from now on, and saves it if that is due.
  SVIP_COLD void offer() {
    const bool due = this->is_due();
    run_->progress = std::vector<StageProgress<T>>(run_->progress.size());
    if (!run_->saves()) return;
    if (state_.empty()) run_->pool.each([&](Stream<T>& stream) { run_->position_of(stream).mark(stream); });
    calls_ = run_->pool.calls();
    encode_state();
    if (due) save();
  }

  /// The last save of a call, after which the oracle may be disturbed.
  SVIP_COLD void close() {
    if (state_.empty()) return;
    this->test_memory(run_->state.models.all.terms());
    save();
  }

  /// Saves before an exception leaves the run.
  SVIP_COLD void rescue() { save(true); }

 private:
  SVIP_COLD void save(bool quiet = false) {
    if (state_.empty()) return;
    const auto records = run_->pool.template collect<std::string>([&](Stream<T>& stream) {
      return write_stream_record(run_->position_of(stream), run_->progress_of(stream));
    });
    this->write(state_ + encode(records), quiet);
  }

  void encode_state() {
    Archive archive;
    transfer_state(archive, *run_, calls_);
    state_ = archive.bytes();
  }

  RunContext<T>* run_;

  std::string state_;       // empty until the streams stand where it says
  std::int64_t calls_ = 0;  // up to that state
};

}  // namespace svip::detail

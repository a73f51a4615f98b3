// The checkpoint file of a run, and the streams' way back to where it left them.
#pragma once

#include <svip/automatic/run_setting.hpp>
#include <svip/core/checkpoint.hpp>

namespace svip::detail {

/// Only the first process touches the file, but every process must make the same calls.
template <class T>
class CheckpointFile {
 public:
  /// The run must outlive this.
  explicit CheckpointFile(RunSetting<T>& run) : run_(&run) {}

  /// Why the latest save failed; empty if it did not.
  [[nodiscard]] const std::string& error() const { return error_; }

 protected:
  /// Refuses a path that cannot be written. Nothing if there is no path or no file.
  SVIP_COLD std::optional<SavedState> read() {
    if (!run_->saves()) return std::nullopt;
    run_->stop.await_progress();
    const std::string message = run_->pool.network().lead([&]() -> std::string {
      const std::optional<SavedState> file = read_checkpoint(run_->options.checkpoint);
      const FileReplacement trial(run_->options.checkpoint);
      stamp_ = file ? file->stamp : "";
      return file ? encode(file->version, file->payload) : "";
    });
    if (message.empty()) return std::nullopt;
    SavedState saved;
    decode({message, Archive::Mode::resize}, saved.version, saved.payload);
    return saved;
  }

  [[nodiscard]] bool is_due() const {
    const auto due = [&] {
      return !begun_ || run_->stop.seconds() >= saved_at_ + run_->options.checkpoint_seconds ? "due" : "";
    };
    return run_->saves() && !run_->pool.network().lead(due).empty();
  }

  /// Only the first save throws if it fails, since later on the work done is worth more than the file. Nor
  /// does a `quiet` one, which precedes an exception that matters more.
  SVIP_COLD void write(const std::string& payload, bool quiet) {
    const bool first = !std::exchange(begun_, true);
    error_ = run_->pool.network().lead([&]() -> std::string {
      try {
        stamp_ = write_checkpoint(run_->options.checkpoint, payload, stamp_);
      } catch (const std::runtime_error& error) {
        if (first && !quiet) throw;
        return error.what();
      }
      saved_at_ = run_->stop.seconds();
      return {};
    });
  }

  /// Samples are not stored but drawn again, which also shows whether the oracle is the same. `mean` gives F
  /// on the held ones at the point where it was `saved`, with terms of this size.
  SVIP_COLD void redraw(std::int64_t held, const std::function<Vec<T>()>& mean, const Vec<T>& saved,
                        const Vec<T>& terms) {
    run_->batch.hold_each([&](const Stream<T>& stream) { return run_->position_of(stream).held; });
    if (run_->batch.size() != held || !((mean() - saved).array().abs() <= tolerances(terms).array()).all())
      fail<BadCheckpoint>(
          "the saved state does not match this run: the oracle gives other values on the same samples");
    run_->pool.each([&](Stream<T>& stream) {
      run_->position_of(stream).restore(stream, run_->problem.source.draw_state, tolerances(terms));
    });
  }

  /// Before the last save of a call, since it may disturb the oracle.
  SVIP_COLD void test_memory(const Vec<T>& terms) {
    const std::int64_t calls = run_->pool.calls();
    run_->stop.retire();
    run_->pool.each([&](Stream<T>& stream) {
      run_->position_of(stream).test_memory(stream, run_->problem.source.draw_state, tolerances(terms));
    });
    run_->pool.set_calls(calls);
  }

 private:
  /// How far F may differ when it is computed again, by another build too.
  [[nodiscard]] Vec<T> tolerances(const Vec<T>& terms) const {
    constexpr T between_builds = T{1e-10};
    return (between_builds + formula_rounding(run_->precision())) * terms;
  }

  RunSetting<T>* run_;
  std::string stamp_;  // of the file as this run last saw it
  std::string error_;
  double saved_at_ = 0;
  bool begun_ = false;
};

}  // namespace svip::detail

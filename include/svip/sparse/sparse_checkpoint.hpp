// The checkpoint of a sparse run: its state between two stages.
#pragma once

#include <svip/automatic/checkpoint_file.hpp>
#include <svip/sparse/linearisation.hpp>

namespace svip::detail {

/// Without a path, the calls do nothing.
template <class T>
class SparseCheckpoint : public CheckpointFile<T> {
 public:
  /// The run must outlive this.
  explicit SparseCheckpoint(SparseContext<T>& run) : CheckpointFile<T>(run), run_(&run) {}

  /// Resumes, if there is a file.
  SVIP_COLD bool load() {
    const std::optional<SavedState> saved = this->read();
    if (!saved) return false;
    SparseState<T>& state = run_->state;
    Archive archive = saved->reader(Archive::Mode::resize);
    std::int64_t calls = 0;
    run_->transfer_identity(archive);
    archive(calls, state, run_->positions);
    archive.finish();
    Archive::require(state.fits(run_->dimension()) && std::ssize(run_->positions) == run_->pool.streams());
    for (const StreamPosition<T>& position : run_->positions)
      Archive::require(position.fits(run_->dimension()));
    this->redraw(
        state.held_count, [&] { return held_moments(*run_, state.held.x).first; }, state.held.value,
        state.terms());
    if (mean_outcomes(*run_, state.held.x).size() != state.held.outcomes.size())
      fail<BadCheckpoint>(
          "the saved state does not match this run: the oracle has another number of outcomes");
    state.ended.clear();  // there may be more data by now
    run_->pool.set_calls(calls);
    take_state();
    return true;
  }

  /// Takes the state as the one to save from now on, and saves it if that is due.
  SVIP_COLD void offer() {
    if (!run_->saves()) return;
    if (state_.empty()) run_->pool.each([&](Stream<T>& stream) { run_->position_of(stream).mark(stream); });
    take_state();
    if (this->is_due()) save(false);
  }

  SVIP_COLD void close() {
    if (state_.empty()) return;
    run_->positions = positions_;
    this->test_memory(terms_);
    positions_ = run_->positions;
    save(false);
  }

  SVIP_COLD void rescue() { save(true); }

 private:
  void take_state() {
    Archive archive;
    run_->transfer_identity(archive);
    archive(run_->pool.calls(), run_->state);
    state_ = archive.bytes();
    positions_ = run_->positions;
    terms_ = run_->state.terms();
  }

  void save(bool quiet) {
    if (state_.empty()) return;
    const auto all = run_->pool.template collect<StreamPosition<T>>(
        [&](Stream<T>& stream) { return positions_[static_cast<std::size_t>(stream.number())]; });
    this->write(state_ + encode(all), quiet);
  }

  SparseContext<T>* run_;
  std::string state_;
  std::vector<StreamPosition<T>> positions_;  // at that state
  Vec<T> terms_;
};

}  // namespace svip::detail

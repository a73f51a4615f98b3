// The order of the fields in the checkpoints of a run on dense algebra, in every version.
#pragma once

#include <svip/newton/dense/context.hpp>

namespace svip::detail {

/// The list of the streams' records follows.
template <class T>
SVIP_COLD void transfer_state(Archive& archive, DenseRun<T>& run, std::int64_t& calls) {
  RunState<T>& state = run.state;
  auto& [held, streamed, all] = state.models;
  auto& [kind, anchor, steps, roughness, controls, loss_scales, chord_axes, batches, bends] = state.history;
  Tally& tally = run.tally;
  bool data_ended = !run.has_data_left();

  archive(tally.drawn, data_ended, calls, kind, tally.held, anchor, steps, held, streamed, all);
  if (Vec<T> linearisation_bias; archive.version() == 1) archive(linearisation_bias);
  archive(roughness);
  if (archive.version() > 1) archive(tally.ended, state.outcomes, loss_scales);
  if (archive.version() > 2) archive(tally.spare, chord_axes, batches, bends);
  const Index n = run.dimension();
  if (kind == JacobianKind::none) {
    archive(controls);
    Archive::require(controls.fits(n));
  }
  Archive::require(all.count > 0 && all.fits(n) && held.fits(n) && streamed.fits(n) && anchor.fits(n) &&
                   roughness.dimension() == n && held.count == tally.held && batches.fits(n) &&
                   (chord_axes.size() == 0 || (chord_axes.rows() == n && chord_axes.cols() == n)) &&
                   state.outcomes.fits(n) && loss_scales.size() == (run.problem.source.has_map ? 0 : n));
}

template <class T>
SVIP_COLD void transfer_stream(Archive& archive, StreamPosition<T>& position, StageProgress<T>& progress) {
  archive(position);
  archive(progress.size, progress.plan, progress.calls, progress.report, progress.solver);
}

template <class T>
SVIP_COLD std::string write_stream_record(StreamPosition<T>& position, StageProgress<T>& progress) {
  Archive archive;
  transfer_stream(archive, position, progress);
  return archive.bytes();
}

/// Follows transfer_state.
template <class T>
SVIP_COLD void read_stream_records(Archive& archive, DenseRun<T>& run) {
  std::vector<std::string> records;
  archive(records);
  Archive::require(records.size() == run.positions.size());
  const Index n = run.dimension();
  for (std::size_t i = 0; i < records.size(); ++i) {
    StreamPosition<T>& position = run.positions[i];
    const StageReport<T>& report = run.progress[i].report;
    Archive record(records[i], Archive::Mode::resize, (std::max<std::uint64_t>)(archive.version(), 2));
    if (archive.version() == 1) {  // saved between stages only, with the oracle's fields last
      record(position.drawn, position.rng);
      position.oracle = record.unread();
      position.held = share_of(run.state.models.held.count, static_cast<Index>(i), run.pool.streams());
      continue;
    }
    transfer_stream(record, position, run.progress[i]);
    record.finish();

    Archive::require(report.samples.model.fits(n) && report.batches.fits(n) &&
                     report.outcomes.fits(report.outcomes.point.size()) &&
                     (report.roughness.dimension() == 0 || report.roughness.dimension() == n));
  }
}

}  // namespace svip::detail

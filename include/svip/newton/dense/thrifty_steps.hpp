// The search of a thrifty run for steps in the mean of F. Its few held samples only locate a jump of each
// entry, and spare ones help to show whether other samples share it.
#pragma once

#include <svip/newton/dense/context.hpp>

namespace svip::detail {

template <class T>
class ThriftySteps {
 public:
  /// The run must outlive this, and have long chords.
  explicit ThriftySteps(DenseRun<T>& run) : run_(&run) {}

  /// All entries share a chord about x along all axes at once. One that does not jump on it may lie between
  /// two steps, and is tried on a chord as long as those of the stages may come to reach.
  SVIP_COLD void seek(const Vec<T>& x) {
    constexpr T reach = 3;
    const Mat<T>& axes = run_->state.history.chord_axes;
    NearestPoint<T> nearest(run_->problem.set, row_norms(axes));
    const SampleValues<T> values = [this](const Vec<T>& y, const std::vector<Index>& samples) {
      return run_->batch.values_at(y, samples);
    };
    Mat<T> steps = Mat<T>::Zero(x.size(), x.size());
    bool is_shared = false;
    Rng rng(0);
    for (const T length : {T{1}, reach}) {
      if ((each(steps.diagonal()) != 0).all()) break;
      const Vec<T> way = length * random_deviation(axes, rng);
      const auto seen = ChordValues<T>::on({nearest(x + way), nearest(x - way)},
                                           run_->batch.first((std::max)(wanted(), fewest_held)), values);
      for (Index j = 0; j < x.size(); ++j) {
        const std::optional<Jump> jump = steps(j, j) == 0 ? jump_of(j, seen) : std::nullopt;
        if (!jump) continue;
        steps.col(j) = jump->mean;
        is_shared = is_shared || jump->is_shared;
      }
    }
    // Where one entry has steps, a jump that a single sample took may be another.
    if (is_shared) run_->state.history.steps.assume(std::move(steps));
  }

 private:
  static constexpr std::int64_t fewest_held = 32;  // that take part, if there are so many

  struct Jump {
    Vec<T> mean;
    bool is_shared;
  };

  /// The samples to try at each jump. With one variable they meet a step as large as an interval about four
  /// times. With more, the entries help each other.
  [[nodiscard]] std::int64_t wanted() const {
    constexpr double per_root = 1.5;
    return std::llround(per_root * std::sqrt(static_cast<double>(run_->expected_samples()) /
                                             static_cast<double>(run_->dimension())));
  }

  /// At the point of the chord where the roughest sample's entry j jumps, if it does.
  SVIP_COLD std::optional<Jump> jump_of(Index j, const ChordValues<T>& seen) {
    HeldBatch<T>& batch = run_->batch;
    const ChordValues<T> entry{seen.chord, seen.samples, seen.high.row(j), seen.middle.row(j),
                               seen.low.row(j)};
    Halving<T> halving(
        entry,
        [&](const Vec<T>& x, const std::vector<Index>& some) -> Mat<T> {
          return batch.values_at(x, some).row(j);
        },
        0, 1);
    const std::optional<Chord<T>> place =
        halving.finds_jump() ? halving.close_in(1, run_->ramps_at(seen.chord.high)) : std::nullopt;
    if (!place) return std::nullopt;

    std::vector<Index> rough;
    const Vec<T> roughness = entry.roughness();
    for (Index i = 0; const Index sample : seen.samples)
      if (roughness(i++) > 0) rough.push_back(sample);
    Mat<T> jumps = batch.values_at(place->high, rough) - batch.values_at(place->low, rough);
    const Mat<T> more = spare_changes(*place, wanted() - std::ssize(seen.samples));
    for (Index i = 0; i < more.cols(); ++i) append_column<T>(jumps, more.col(i));
    if (!all_finite(jumps)) return std::nullopt;
    const Index count = std::ssize(seen.samples) + more.cols();
    const T together = std::pow(jumps.row(j).sum() / jumps.row(j).norm(), 2);
    return Jump{times<T>(jumps, Vec<T>::Constant(jumps.cols(), 1 / static_cast<T>(count))),
                together > fewest_together<T> + by_chance(*place, seen.chord, count)};
  }

  /// Of F on the chord, for so many spare samples, as long as those leave half of all to the stages.
  Mat<T> spare_changes(const Chord<T>& chord, Index count) {
    Tally& tally = run_->tally;
    if (count <= 0 || 2 * ((std::max)(tally.spare, tally.drawn) + count) > run_->request.samples) return {};
    Mat<T> changes = run_->batch.spare_values_at(chord.high, count, chord.low).value_or(Mat<T>());
    tally.spare += changes.cols();
    if (tally.drawn > 0) tally.drawn += changes.cols();
    return changes;
  }

  DenseRun<T>* run_;
};

}  // namespace svip::detail

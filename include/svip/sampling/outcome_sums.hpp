// The outcomes of the samples so far. A loss counts as the last of them.
#pragma once

#include <svip/sampling/held_batch.hpp>
#include <svip/sampling/outcome_accumulator.hpp>

namespace svip::detail {

/// The held samples' outcomes are kept as so many batch means, which give an error to an eighth of itself.
inline constexpr Index outcome_batches = 32;

/// The outcomes at x of the first `samples` held ones: a row for each outcome, and a column for each batch.
template <class T>
Mat<T> held_outcomes(HeldBatch<T>& batch, const Vec<T>& x, std::int64_t samples) {
  const Index batches = (std::min<Index>)(outcome_batches, (std::min)(samples, batch.size()));
  const auto reports = batch.pool().template collect<SumReport<T>>([&](Stream<T>& stream) {
    SumReport<T> report{{},
                        (std::min)(stream.held(), samples < batch.size() ? stream.share(samples) : samples)};
    Mat<T> values;
    stream.for_held_blocks(report.count, [&](Index first, Index count) {
      stream.measure(first, count, x, values);
      if (first == 0) report.sum = Mat<T>::Zero(values.rows(), batches);
      require_outcome_count(report.sum.rows(), values.rows());
      for (Index i = 0; i < count; ++i)
        report.sum.col(((first + i) * batches / report.count + stream.number()) % batches) += values.col(i);
    });
    return report;
  });
  SumReport<T> all;
  for (const SumReport<T>& report : reports) {
    if (report.count == 0) continue;
    if (all.count == 0) all.sum = Mat<T>::Zero(report.sum.rows(), batches);
    require_outcome_count(all.sum.rows(), report.sum.rows());
    all.merge(report);
  }
  return static_cast<T>(batches) * all.mean();
}

/// Each stage takes its outcomes at its own centre. The held samples, taken at the same centres, later show
/// how they would have differed at the estimate.
template <class T>
struct OutcomeSums {
  Vec<T> centre;
  Mat<T> held;              // at the centre
  LinearModel<T> streamed;  // of an OutcomeAccumulator. Its loss is moved along with the centre
  Mat<T> held_sum;          // over the streamed samples, of `held` at their centre
  Vec<T> centre_sum;

  [[nodiscard]] Index count() const { return held.rows(); }

  /// A stage that was run without these outcomes is left out.
  void add(const LinearModel<T>& stage) {
    if (stage.count == 0 || stage.point.size() != centre.size() + count()) return;
    if (streamed.count == 0) {
      held_sum = Mat<T>::Zero(held.rows(), held.cols());
      centre_sum = Vec<T>::Zero(centre.size());
    }
    held_sum += static_cast<T>(stage.count) * held;
    centre_sum += static_cast<T>(stage.count) * centre;
    streamed.merge(stage);
  }

  /// Adds to the outcomes of every streamed sample.
  void shift(const Vec<T>& changes) {
    const Index size = streamed.point.size();
    Vec<T> offset = Vec<T>::Zero(size);
    std::copy_n(changes.data(), changes.size(), offset.data() + size - changes.size());
    streamed.add_affine(streamed.point, offset, Mat<T>::Zero(size, size));
  }

  /// The streamed samples' F is the gradient of their loss, so its model carries that from the centre to x.
  void move_loss(const LinearModel<T>& gradient, const Vec<T>& x) {
    if (streamed.count > 0) shift(Vec<T>::Constant(1, gradient.at(midpoint(centre, x)).dot(x - centre)));
  }

  void transfer(Archive& archive) { archive(centre, held, streamed, held_sum, centre_sum); }

  [[nodiscard]] bool fits(Index n) const {
    return (count() == 0 || centre.size() == n) &&
           (streamed.count == 0 || (count() > 0 && streamed.fits(n + count()) && centre_sum.size() == n &&
                                    held_sum.rows() == count() && held_sum.cols() == held.cols()));
  }
};

}  // namespace svip::detail

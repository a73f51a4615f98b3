// What F itself does between two points, on the same held samples.
#pragma once

#include <svip/sampling/held_batch.hpp>

namespace svip::detail {

/// The part of the way over which a tangent is taken: so short that a bend hardly shows, and so long that
/// rounding does not.
template <class T>
constexpr T tangent_part(T precision) {
  return is_single(precision) ? T{1} / 32 : T{1} / 1024;
}

/// The error of a tangent, relative to the terms of F. Each end has a few roundings, which the mean reduces.
template <class T>
constexpr T tangent_rounding(T precision) {
  return 4 * precision / tangent_part(precision);
}

/// For each of some weighted sums of F's entries.
template <class T>
struct Probe {
  std::int64_t samples;
  Vec<T> change;           // of the mean
  Vec<T> change_variance;  // of one sample's change
  Vec<T> tangent_change;   // what the slope at the first point predicts; empty unless asked for
  Vec<T> variance_before;
  Vec<T> variance_error;  // the standard error of that
  Vec<T> variance_after;
};

/// F at the first point of many probes, by stream and block.
template <class T>
using KnownValues = std::vector<std::vector<Mat<T>>>;

/// `weights` has a row for each sum. `value` is about the mean of F at `from`, which keeps the moments
/// accurate.
template <class T>
SVIP_COLD Probe<T> probe(HeldBatch<T>& batch, const Vec<T>& from, const Vec<T>& value, const Vec<T>& to,
                         const Mat<T>& weights, std::int64_t samples, bool with_tangent,
                         KnownValues<T>* known = nullptr) {
  enum Moment { level, level_squared, level_fourth, change, change_squared, cross, tangent, moments };
  const T part = tangent_part(batch.precision());
  const Index n = from.size();
  Vec<T> close = from;
  for (Index j = 0; j < n; ++j) close(j) = std::lerp(from(j), to(j), part);
  const auto report = batch.pool().template merged<SumReport<T>>([&](Stream<T>& stream) {
    SumReport<T> own{Mat<T>::Zero(weights.rows(), moments)};
    stream.for_held_blocks(stream.share(samples), [&](Index first, Index count) {
      const auto values_at = [&](const Vec<T>& x) {
        Mat<T> padded = stream.make_values(count);
        stream.evaluate(first, count, x, padded);
        Mat<T> values(n, count);
        for (Index i = 0; i < count; ++i)
          for (Index j = 0; j < n; ++j) values(j, i) = padded(j, i) - value(j);
        return values;
      };
      const auto sums_at = [&](const Vec<T>& x) { return product(weights, values_at(x)); };
      std::vector<Mat<T>> unused;
      std::vector<Mat<T>>& blocks =
          known != nullptr ? (*known)[static_cast<std::size_t>(stream.number())] : unused;
      blocks.resize((std::max)(blocks.size(), static_cast<std::size_t>(first / block_length + 1)));
      Mat<T>& block = blocks[static_cast<std::size_t>(first / block_length)];
      if (block.cols() < count) block = values_at(from);
      const Mat<T> before = product(weights, block);
      const Mat<T> after = sums_at(to);
      const Mat<T> beside = with_tangent ? sums_at(close) : before;
      for (Index i = 0; i < count; ++i) {
        for (Index k = 0; k < weights.rows(); ++k) {
          const T a = before(k, i);
          const T d = after(k, i) - a;
          for (Index m = 0;
               const T term : {a, a * a, a * a * a * a, d, d * d, a * d, (beside(k, i) - a) / part})
            own.sum(k, m++) += term;
        }
      }
      own.count += count;
    });
    return own;
  });
  const Mat<T> means = report.mean();
  Probe<T> found{report.count,      means.col(change),
                 means.col(change), with_tangent ? Vec<T>(means.col(tangent)) : Vec<T>(),
                 means.col(level),  means.col(level),
                 means.col(level)};
  for (Index k = 0; k < weights.rows(); ++k) {
    const auto mean = [&](Moment m) { return means(k, m); };
    const auto positive = [](T variance) { return variance < 0 ? T{0} : variance; };
    found.change_variance(k) = positive(mean(change_squared) - mean(change) * mean(change));
    found.variance_before(k) = positive(mean(level_squared) - mean(level) * mean(level));
    found.variance_error(k) =
        std::sqrt(positive(mean(level_fourth) - mean(level_squared) * mean(level_squared)) /
                  static_cast<T>(report.count));
    found.variance_after(k) = positive(
        found.variance_before(k) + 2 * (mean(cross) - mean(level) * mean(change)) + found.change_variance(k));
  }
  return found;
}

/// By how many of its own standard errors the measured change of sum k misses the predicted one. With jumps
/// none of the samples may have moved, so the variance is at least that of jumps of twice the noise.
template <class T>
T misses_by(const Probe<T>& seen, Index k, T predicted, T noise, T rounding) {
  const T gap = std::abs(seen.change(k) - predicted);
  if (gap <= rounding) return 0;
  const T variance = (std::max)(seen.change_variance(k), 2 * noise * std::abs(predicted));
  return std::isfinite(gap) ? gap / std::sqrt(variance / static_cast<T>(seen.samples)) : infinity<T>;
}

/// Whether every entry of F changes from the model's point to x as the model says, within chance or within a
/// standard error of the model and the `slack`.
template <class T>
SVIP_COLD bool agrees_at(HeldBatch<T>& batch, const LinearModel<T>& model, const Vec<T>& x,
                         const Vec<T>& slack) {
  constexpr T chance = 5;  // standard errors: under once in 10⁵ runs for a few dozen entries
  const Index n = x.size();
  const Vec<T> predicted = times<T>(model.jacobian, x - model.point);
  const Vec<T> rounding = solver_rounding(batch.precision()) * model.terms() + slack;
  const Probe<T> seen =
      probe<T>(batch, model.point, model.value, x, Mat<T>::Identity(n, n), batch.size(), false);
  for (Index j = 0; j < n; ++j) {
    const T noise = std::sqrt((std::max)(seen.variance_before(j), seen.variance_after(j)));
    if (misses_by(seen, j, predicted(j), noise,
                  noise / std::sqrt(static_cast<T>(model.count)) + rounding(j)) > chance)
      return false;
  }
  return true;
}

}  // namespace svip::detail

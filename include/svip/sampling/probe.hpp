// What F itself does between two points, on the same held samples.
#pragma once

#include <svip/sampling/held_batch.hpp>

namespace svip::detail {

/// How many held samples compare F with a model of k in all. If F jumps, dozens of them do so within a few
/// standard errors.
inline std::int64_t checking_samples(std::int64_t k) {
  constexpr double per_root = 10;
  return (std::max<std::int64_t>)(block_length, std::llround(per_root * std::sqrt(static_cast<double>(k))));
}

/// For each of some weighted sums of F's entries.
template <class T>
struct Probe {
  std::int64_t samples;
  Vec<T> change;           // of the mean
  Vec<T> change_variance;  // of one sample's change
  Vec<T> variance_before;
  Vec<T> variance_error;  // the standard error of that
  Vec<T> variance_after;
  Vec<T> growth_error;  // the standard error of the difference of the two
};

/// F at the first point of many probes, by stream and block.
template <class T>
using KnownValues = std::vector<std::vector<Mat<T>>>;

/// `weights` has a row for each sum; if it is empty, each entry is one. `value` is about the mean of F at
/// `from`, which keeps the moments accurate.
template <class T>
SVIP_COLD Probe<T> probe(HeldBatch<T>& batch, const Vec<T>& from, const Vec<T>& value, const Vec<T>& to,
                         const Mat<T>& weights, std::int64_t samples, KnownValues<T>* known = nullptr) {
  enum Moment { level, level_squared, level_fourth, change, change_squared, cross, growth_squared, moments };

  const Index n = from.size();
  const Index sums = weights.size() > 0 ? weights.rows() : n;
  const auto report = batch.pool().template merged<SumReport<T>>([&](Stream<T>& stream) {
    SumReport<T> own{Mat<T>::Zero(moments, sums)};
    Mat<T> padded = stream.make_values(stream.block());
    std::vector<Mat<T>> own_blocks;
    Mat<T> weighted;
    Mat<T> after;
    const auto add_block = [&](Index first, Index count) {
      const auto values_at = [&](const Vec<T>& x, Mat<T>& values) {
        stream.evaluate(first, count, x, padded);
        values.resize(n, count);
        for (Index i = 0; i < count; ++i)
          for (Index j = 0; j < n; ++j) values(j, i) = padded(j, i) - value(j);
      };
      const auto place = static_cast<std::size_t>(known != nullptr ? first / stream.block() : 0);
      std::vector<Mat<T>>& blocks =
          known != nullptr ? (*known)[static_cast<std::size_t>(stream.number())] : own_blocks;
      blocks.resize((std::max)(blocks.size(), place + 1));
      if (known == nullptr || blocks[place].cols() < count) values_at(from, blocks[place]);
      values_at(to, after);
      if (weights.size() > 0) after = product(weights, after);
      const Mat<T>& before = weights.size() > 0 ? weighted = product(weights, blocks[place]) : blocks[place];
      for (Index k = 0; k < sums; ++k) {
        for (Index i = 0; i < count; ++i) {
          const T a = before(k, i);
          const T d = after(k, i) - a;
          for (T* sum = &own.sum(0, k);
               const T term : {a, a * a, a * a * a * a, d, d * d, a * d, d * d * (2 * a + d) * (2 * a + d)})
            *sum++ += term;
        }
      }
      own.count += count;
    };
    stream.for_held_blocks(batch.share(stream, samples), add_block, stream.block());
    return own;
  });
  const Mat<T> means = report.mean();
  const Vec<T> changes = means.row(change).transpose();
  Probe<T> found{report.count, changes, changes, changes, changes, changes, changes};
  for (Index k = 0; k < sums; ++k) {
    const auto mean = [&](Moment m) { return means(m, k); };
    const auto positive = [](T variance) { return variance < 0 ? T{0} : variance; };
    found.change_variance(k) = positive(mean(change_squared) - mean(change) * mean(change));
    found.variance_before(k) = positive(mean(level_squared) - mean(level) * mean(level));
    found.variance_error(k) =
        std::sqrt(positive(mean(level_fourth) - mean(level_squared) * mean(level_squared)) /
                  static_cast<T>(report.count));
    found.variance_after(k) = positive(
        found.variance_before(k) + 2 * (mean(cross) - mean(level) * mean(change)) + found.change_variance(k));
    found.growth_error(k) = std::sqrt(mean(growth_squared) / static_cast<T>(report.count));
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
template <class T, class Model>
SVIP_COLD bool agrees_at(HeldBatch<T>& batch, const Model& model, const Vec<T>& x, const Vec<T>& slack) {
  constexpr T few_entries = 40;  // of which one is off by five standard errors in under one of 10⁴ runs
  const Index n = x.size();
  const T chance = std::sqrt(25 + 2 * std::log((std::max)(static_cast<T>(n) / few_entries, T{1})));
  const Vec<T> predicted = times<T>(model.jacobian, x - model.point);
  const Vec<T> rounding = solver_rounding(batch.precision()) * model.terms() + slack;
  // Few held samples may lack the events that make the noise.
  const Vec<T> least_noise = (batch.is_thrifty() ? T{1} : T{0}) * model.noise();
  const Probe<T> seen = probe<T>(batch, model.point, model.value, x, {}, batch.size());
  for (Index j = 0; j < n; ++j) {
    const T noise =
        (std::max)(least_noise(j), std::sqrt((std::max)(seen.variance_before(j), seen.variance_after(j))));
    if (misses_by(seen, j, predicted(j), noise,
                  noise / std::sqrt(static_cast<T>(model.count)) + rounding(j)) > chance)
      return false;
  }
  return true;
}

}  // namespace svip::detail

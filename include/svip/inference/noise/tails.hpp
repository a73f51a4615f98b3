// Skewed and heavy tails, as the batch means of F show them.
#pragma once

#include <svip/inference/noise/batch_noise.hpp>
#include <svip/solver/model_accumulator.hpp>

namespace svip::detail {

/// Gives each face its batch means, from which intervals take their skewness, and warns if a few samples
/// carry a coordinate's variance.
template <class T>
[[gnu::cold]] void allow_for_tails(Findings<T>& found, const LinearModel<T>& model, T precision) {
  constexpr Index fewest_batches = 24;  // with fewer, their skewness is all noise
  constexpr T fewest_carriers = 8;      // below which intervals fall well short
  constexpr T normal_parts = 8;  // of the batches: normal ones count as a third, and hardly ever as so few
  if (!found.usable() || model.segments.size() < fewest_batches) return;
  const Mat<T> batches = batch_noise(model, default_segments);
  for (Candidate<T>& face : found.candidates) face.batches = product<T>(face.sensitivity, -batches);

  const Candidate<T>& own = found.candidates.front();
  const Vec<T> sizes = row_norms(own.batches);
  const Vec<T> errors = row_norms(own.factor);
  const Vec<T> rounding = formula_rounding(precision) * magnitudes(own.sensitivity, model.terms());
  const Vec<T> terms = magnitudes(own.sensitivity, model.errors());
  T fewest = infinity<T>;
  for (Index j = 0; j < sizes.size(); ++j) {
    if (!(errors(j) > rounding(j) && sizes(j) > 0) || is_cancelled(errors(j), terms(j))) continue;
    T fourth = 0;
    for (Index b = 0; b < batches.cols(); ++b) fourth += std::pow(own.batches(j, b) / sizes(j), 4);
    fewest = (std::min)(fewest, 1 / fourth);
  }
  if (fewest < (std::min)(fewest_carriers, static_cast<T>(batches.cols()) / normal_parts))
    found.warnings.push_back(
        text("the noise has heavy tails or rare events: in effect ", std::llround(fewest),
             " of the samples carry the variance, so intervals may be too narrow. Take more samples."));
}

}  // namespace svip::detail

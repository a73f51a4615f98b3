// Skewed and heavy tails, as the batch means of F show them.
#pragma once

#include <svip/inference/noise/noise_model.hpp>

namespace svip::detail {

/// The part of each batch in the error of the model's value. None if there are too few to show tails.
template <class T>
Mat<T> tail_batches(const NoiseModel<T>& noise, const LinearModel<T>& model) {
  constexpr Index fewest_batches = 24;  // with fewer, their skewness is all noise
  return model.segments.size() < fewest_batches ? Mat<T>() : noise.parts(model);
}

/// How many of these terms in effect carry their variance, if they are too few, and otherwise zero.
template <class T>
T few_carriers(const Vec<T>& terms, bool in_blocks = false) {
  constexpr T fewest_carriers = 8;  // below which intervals fall well short
  constexpr T normal_parts = 8;     // of the batches: normal ones count as a third, and hardly ever as so few
  const T size = terms.norm();
  if (!(size > 0)) return 0;
  T fourth = 0;
  for (const T term : terms) fourth += (term / size) * (term / size) * (term / size) * (term / size);
  // The noise of a Latin hypercube is mostly that of its outermost strata, which is never normal.
  const T fewest =
      (std::min)(fewest_carriers, static_cast<T>(terms.size()) / normal_parts) / (in_blocks ? 3 : 1);
  return 1 / fourth < fewest ? 1 / fourth : T{0};
}

template <class T>
std::string heavy_tails_warning(const std::string& what, T carriers) {
  return text(what, " has heavy tails or rare events: in effect ", std::llround(carriers),
              " of the samples carry the variance, so intervals may be too narrow. Take more samples.");
}

/// Gives each face its batch means, from which intervals take their skewness, and warns if a few samples
/// carry a coordinate's variance.
template <class T>
SVIP_COLD void allow_for_tails(Findings<T>& found, const NoiseModel<T>& noise, const LinearModel<T>& model,
                               T precision) {
  // Of a standard error: two dozen batches of true noise never show so little.
  constexpr T least_shown = T{0.25};
  const Mat<T> batches = found.usable() ? tail_batches(noise, model) : Mat<T>();
  if (batches.size() == 0) return;
  for (Candidate<T>& face : found.candidates) {
    // An error that the batches do not show, or that cancels, is rounding and has no tails.
    const Mat<T> parts = product<T>(face.sensitivity, -batches);
    const Vec<T> errors = row_norms(face.factor);
    const Vec<T> rounding = formula_rounding(precision) * magnitudes(face.sensitivity, model.terms());
    const Vec<T> terms = magnitudes(face.sensitivity, model.errors());
    Vec<T> is_noise = row_norms(parts);
    for (Index j = 0; j < errors.size(); ++j)
      is_noise(j) = is_noise(j) > least_shown * errors(j) && errors(j) > rounding(j) &&
                            !is_cancelled(errors(j), terms(j))
                        ? 1
                        : 0;
    face.batches = scaled(is_noise, parts);
  }
  const Mat<T> parts = transposed(found.own_face().batches);
  T fewest = infinity<T>;
  for (Index j = 0; j < parts.cols(); ++j)
    if (const T carriers = few_carriers<T>(parts.col(j), noise.is_stratified()); carriers > 0)
      fewest = (std::min)(fewest, carriers);
  if (fewest < infinity<T>) found.warnings.push_back(heavy_tails_warning("the noise", fewest));
}

}  // namespace svip::detail

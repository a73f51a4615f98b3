// The noise that batch means of F show.
#pragma once

#include <svip/inference/findings.hpp>
#include <svip/linalg/decompositions.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// L, with a column for each of these batches, such that L Lᵀ estimates the covariance of the
/// model's value. Each batch is first moved to one point, since the iterates react to the noise.
template <class T>
Mat<T> batch_noise(const LinearModel<T>& model, const typename Segments<T>::Batches& batches) {
  const Index n = model.point.size();
  const auto& [means, counts] = batches;
  Mat<T> moved(n, counts.size());
  for (Index b = 0; b < counts.size(); ++b) {
    Vec<T> offset = model.point;
    for (Index j = 0; j < n; ++j) offset(j) -= means(n + j, b);
    moved.col(b) = times(model.jacobian, offset);
    for (Index j = 0; j < n; ++j) moved(j, b) += means(j, b);
  }
  Vec<T> mean;
  return batch_factor(moved, counts, mean);
}

/// The same for about so many batches of equal length.
template <class T>
Mat<T> batch_noise(const LinearModel<T>& model, Index batches) {
  return batch_noise<T>(model, model.segments.batches(batches));
}

/// Compares a noise with that of independent samples.
template <class T>
class VarianceInflation {
 public:
  VarianceInflation(const LinearModel<T>& model, const Findings<T>& found, T precision)
      : sensitivity_(&found.own_face().sensitivity),
        plain_(row_norms(product<T>(found.own_face().sensitivity, square_root(model.scatter))) /
               static_cast<T>(model.count)),
        rounding_(roundings * precision * magnitudes(found.own_face().sensitivity, model.terms())) {
    const Vec<T> terms = magnitudes(*sensitivity_, model.errors());
    for (Index j = 0; j < plain_.size(); ++j)
      if (is_cancelled(plain_(j), terms(j))) plain_(j) = 0;
  }

  /// The largest factor by which the noise raises a coordinate's variance.
  T operator()(const Mat<T>& noise) const {
    const Vec<T> errors = row_norms(product(*sensitivity_, noise));
    T largest = 0;
    for (Index j = 0; j < errors.size(); ++j)
      if (plain_(j) > 0 && errors(j) > rounding_(j))
        largest = (std::max)(largest, std::pow(errors(j) / plain_(j), 2));
    return largest;
  }

 private:
  static constexpr T roundings = 4;  // that are left in a mean of batch means

  const Mat<T>* sensitivity_;
  Vec<T> plain_;
  Vec<T> rounding_;
};

}  // namespace svip::detail

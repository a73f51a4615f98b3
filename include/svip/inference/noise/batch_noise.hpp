// Batch means of F: the noise of dependent samples, and the test that samples are independent.
#pragma once

#include <svip/inference/findings.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// L, with a column for each of about `batches` batches, such that L Lᵀ estimates the covariance of the
/// model's value. Each batch is first moved to one point, since the iterates react to the noise.
template <class T>
Mat<T> long_run_noise(const LinearModel<T>& model, Index batches) {
  const Index n = model.point.size();
  const auto [means, counts] = model.segments.batches(batches);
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

/// Few long batches have little bias, and Hotelling's quantile pays for their small number.
inline Index long_run_batches(std::int64_t samples, Index n) {
  return (std::max)(2 * n + 2,
                    std::clamp<Index>(std::lround(std::cbrt(static_cast<double>(samples))), 10, 48));
}

/// The largest factor by which this noise raises a coordinate's variance over that for independent samples.
template <class T>
T variance_inflation(const LinearModel<T>& model, const Findings<T>& found, const Mat<T>& noise,
                     T precision) {
  const Vec<T> errors = row_norms(product(found.sensitivity, noise));
  const Vec<T> plain = row_norms(product<T>(found.sensitivity, square_root(model.scatter)));
  const Vec<T> rounding = magnitudes(found.sensitivity, model.terms());
  T largest = 0;
  for (Index j = 0; j < errors.size(); ++j)
    if (const T error = plain(j) / static_cast<T>(model.count);
        error > 0 && errors(j) > 4 * precision * rounding(j))
      largest = (std::max)(largest, std::pow(errors(j) / error, 2));
  return largest;
}

/// The inflation if it is beyond what independent samples give once in 10,000 runs, and otherwise zero.
/// Short batches show correlation best, and long ones drift.
template <class T>
T plain_inflation(const LinearModel<T>& model, const Findings<T>& found, T precision) {
  T worst = 0;
  for (const Index batches : {8, 24, 128}) {
    const Mat<T> noise = long_run_noise(model, batches);
    const Index degrees = noise.cols() - 1;
    const T inflation = variance_inflation(model, found, noise, precision);
    if (inflation <= T{1.5} || degrees < 1) continue;
    const double level = 1 - 1e-4 / static_cast<double>(3 * model.point.size());
    if (inflation * static_cast<T>(degrees) > chi_squared_quantile(level, degrees))
      worst = (std::max)(worst, inflation);
  }
  return worst;
}

}  // namespace svip::detail

// How the noise of F changes from one point to another: by L′L⁻¹, for the Cholesky factors of the same
// samples' covariance at both.
#pragma once

#include <svip/linalg/decompositions.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// A with Σ_after = A Σ_before Aᵀ, for the same samples at two points. It is empty if the noise has hardly
/// changed, or if it does not suit `others`, which are other samples near the first point.
template <class T>
SVIP_COLD Mat<T> noise_growth(const LinearModel<T>& before, const LinearModel<T>& after,
                              const LinearModel<T>& others) {
  constexpr T notable = T{0.05};  // of a standard deviation
  constexpr T ridge = T{1e-12};   // so that a combination without noise is left as it is
  constexpr T most_excess = 2;  // over the growth of the same samples: more has come from such a combination
  const Vec<T> was = before.noise();
  const Vec<T> is = after.noise();
  Mat<T> from = before.scatter;
  Mat<T> to = after.scatter;
  bool changed = false;
  for (Index j = 0; j < was.size(); ++j) {
    changed = changed || std::abs(is(j) - was(j)) > notable * was(j);
    for (Mat<T>* scatter : {&from, &to}) {
      for (Index i = 0; i < was.size() && !(was(j) > 0 && is(j) > 0); ++i)
        (*scatter)(i, j) = (*scatter)(j, i) = i == j ? 1 : 0;
      (*scatter)(j, j) *= 1 + ridge;
    }
  }
  if (!changed || (from = cholesky(from)).size() == 0 || (to = cholesky(to)).size() == 0) return {};
  const Mat<T> growth = transposed(solved(from, to));
  const Vec<T> own = others.noise();
  const Vec<T> grown =
      row_norms(product(growth, square_root(others.scatter))) / std::sqrt(static_cast<T>(others.count));
  T excess = 1;
  for (Index j = 0; j < was.size(); ++j)
    if (was(j) > 0) excess = (std::max)(excess, own(j) / was(j));
  for (Index j = 0; j < was.size(); ++j)
    if (was(j) > 0 && is(j) > 0 && !(grown(j) <= most_excess * excess * is(j))) return {};
  return growth;
}

}  // namespace svip::detail

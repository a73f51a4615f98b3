// Calls to an oracle, with its sizes checked.
#pragma once

#include <svip/core/concepts.hpp>
#include <svip/core/error.hpp>

namespace svip::detail {

/// Returns n if the oracle's vectors can have that size.
template <class Vector>
Index checked_dimension(Index n) {
  constexpr int fixed_size = Vector::RowsAtCompileTime;
  if (fixed_size != Eigen::Dynamic && n != fixed_size)
    fail("the oracle has ", fixed_size, " variables, but the set has ", n);
  return n;
}

/// Restores a buffer that the oracle resized, then throws.
template <class M>
void reject_resized(M& buffer, Index rows, Index cols, const char* what) {
  const M wrong = buffer;
  buffer.setZero(rows, cols);
  require_shape(wrong, rows, cols, what);
}

/// A sample to keep.
template <class O>
typename O::Sample draw(O& oracle, Rng& rng) {
  if constexpr (FillsSample<O>) {
    typename O::Sample sample{};
    oracle.sample(rng, sample);
    return sample;
  } else {
    return oracle.sample(rng);
  }
}

template <class O>
EIGEN_ALWAYS_INLINE void evaluate_map(O& oracle, const typename O::Vector& x,
                                      const typename O::Sample& sample, typename O::Vector& out) {
  oracle.map(x, sample, out);
  if (out.size() != x.size()) reject_resized(out, x.size(), 1, "the output of the oracle's map");
}

/// Returns whether the Jacobian is finite. If not, the buffer is cleared for its next use.
template <class O>
EIGEN_ALWAYS_INLINE bool evaluate_jacobian(O& oracle, const typename O::Vector& x,
                                           const typename O::Sample& sample, JacobianOf<O>& out) {
  const Index n = x.size();
  if (out.rows() != n) out.setZero(dense_dimension(n, "a Jacobian"), n);
  oracle.jacobian(x, sample, out);
  if (out.rows() != n || out.cols() != n) reject_resized(out, n, n, "the output of the oracle's jacobian");
  if (all_finite(out)) return true;
  out.setZero();
  return false;
}

}  // namespace svip::detail

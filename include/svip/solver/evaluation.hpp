// Calls to an oracle, with its members and sizes checked.
#pragma once

#include <optional>
#include <svip/core/concepts.hpp>
#include <svip/solver/jacobian_terms.hpp>

namespace svip::detail {

/// Names the first member that keeps O from being an oracle, in place of a page of unmet constraints.
template <class O, bool Samples = true>
constexpr bool explain_oracle() {
  if constexpr (!requires { requires RealVector<typename O::Vector>; }) {
    static_assert(sizeof(O) == 0, "svip: the oracle needs `using Vector =` an Eigen column vector of reals");
  } else if constexpr (!requires { typename O::Sample; }) {
    static_assert(sizeof(O) == 0, "svip: the oracle needs a member type `Sample`");
  } else if constexpr (!Oracle<O>) {
    static_assert(sizeof(O) == 0,
                  "svip: the oracle needs `void map(const Vector&, const Sample&, Vector& out)`");
  } else if constexpr (Samples && !SamplingOracle<O>) {
    static_assert(sizeof(O) == 0,
                  "svip: the oracle needs `Sample sample(Rng&)` or `void sample(Rng&, Sample&)`");
  } else if constexpr (NamesJacobian<O> && !DifferentiableOracle<O>) {
    static_assert(
        sizeof(O) == 0,
        "svip: the oracle's `jacobian` must take (const Vector&, const Sample&, a square matrix& out)");
  }
  return true;
}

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

/// One sample's Jacobian as a dense matrix, in whichever form the oracle gives it.
template <class O>
class JacobianBuffer {
 public:
  [[nodiscard]] const JacobianOf<O>& matrix() const { return matrix_; }

  /// Returns whether the Jacobian is finite. If not, the buffer is cleared for its next use.
  EIGEN_ALWAYS_INLINE bool evaluate(O& oracle, const typename O::Vector& x,
                                    const typename O::Sample& sample) {
    const Index n = x.size();
    if (matrix_.rows() != n) matrix_.setZero(dense_dimension(n, "a Jacobian"), n);
    if constexpr (WritesJacobian<O>) {
      oracle.jacobian(x, sample, matrix_);
      if (matrix_.rows() != n || matrix_.cols() != n)
        reject_resized(matrix_, n, n, "the output of the oracle's jacobian");
    } else {
      if (!terms_) terms_.emplace(n);
      terms_->move_to(matrix_);  // drops what a call that threw left behind
      oracle.add_jacobian(x, sample, *terms_);
      terms_->move_to(matrix_);
    }
    if (all_finite(matrix_)) return true;
    matrix_.setZero();
    return false;
  }

 private:
  static constexpr Index first_size = (std::max)(int{O::Vector::RowsAtCompileTime}, 0);
  JacobianOf<O> matrix_ = JacobianOf<O>::Zero(first_size, first_size);
  std::optional<JacobianTerms<typename O::Vector::Scalar>> terms_;
};

}  // namespace svip::detail

// The matrix that an oracle writes each sample's Jacobian to.
#pragma once

#include <optional>
#include <svip/solver/evaluation.hpp>
#include <svip/solver/jacobian_terms.hpp>

namespace svip::detail {

/// One sample's Jacobian as a dense matrix, in whichever form the oracle gives it. Clearing the matrix for
/// each call would cost as much as a sparse oracle's own work, so now and then a call is repeated on a clear
/// one, to catch entries that are left from an earlier sample.
template <class O>
class JacobianBuffer {
  using Vector = typename O::Vector;
  using Scalar = typename Vector::Scalar;

 public:
  [[nodiscard]] const JacobianOf<O>& matrix() const { return matrix_; }

  /// Must follow a Jacobian that is not finite.
  void clear() { matrix_.setZero(); }

  EIGEN_ALWAYS_INLINE void evaluate(O& oracle, const Vector& x, const typename O::Sample& sample) {
    const Index n = x.size();
    if (matrix_.rows() != n) matrix_.setZero(dense_dimension(n, "a Jacobian"), n);
    if constexpr (WritesJacobian<O>) {
      write(oracle, x, sample, matrix_);
      if (--until_audit_ <= 0) audit(oracle, x, sample);
    } else {
      if (!terms_) terms_.emplace(n);
      terms_->move_to(matrix_);  // drops what a call that threw left behind
      oracle.add_jacobian(x, sample, *terms_);
      terms_->move_to(matrix_);
    }
  }

 private:
  /// A stale entry stays until it is overwritten, so audits can be rare. The first come early, for short
  /// runs.
  static constexpr int early_audits = 16;
  static constexpr int audit_period = 251;
  static constexpr Index first_size = (std::max)(int{Vector::RowsAtCompileTime}, 0);

  static EIGEN_ALWAYS_INLINE void write(O& oracle, const Vector& x, const typename O::Sample& sample,
                                        JacobianOf<O>& out) {
    oracle.jacobian(x, sample, out);
    if (out.rows() != x.size() || out.cols() != x.size())
      reject_resized(out, x.size(), x.size(), "the output of the oracle's jacobian");
  }

  /// An entry that only the first call writes is a constant that the oracle chose to write once.
  EIGEN_DONT_INLINE void audit(O& oracle, const Vector& x, const typename O::Sample& sample) {
    const Index n = x.size();
    until_audit_ = audits_ < early_audits ? 1 : audit_period;
    if (audits_++ == 0) written_once_ = matrix_;
    fresh_.setZero(n, n);
    write(oracle, x, sample, fresh_);
    const Scalar tolerance = std::cbrt(epsilon<Scalar>);  // the oracle may itself solve or sum inexactly
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) {
        if (fresh_(i, j) != 0) written_once_(i, j) = 0;
        if (matrix_(i, j) == fresh_(i, j) || written_once_(i, j) != 0) continue;
        const Scalar gap = std::abs(matrix_(i, j) - fresh_(i, j));
        const Scalar diagonal = std::sqrt(std::abs(fresh_(i, i) * fresh_(j, j)));
        if (gap > tolerance * (std::abs(fresh_(i, j)) + (fresh_(i, j) != 0 ? diagonal : 0)))
          fail("entry (", i, ", ", j, ") of the oracle's Jacobian is ", matrix_(i, j), ", but ", fresh_(i, j),
               " on a cleared matrix. `out` keeps its contents between calls, so `jacobian` must assign, on "
               "every "
               "call, each entry that is not always zero, and must depend only on x and the sample");
      }
    }
  }

  JacobianOf<O> matrix_ = JacobianOf<O>::Zero(first_size, first_size);
  JacobianOf<O> fresh_ = matrix_;
  JacobianOf<O> written_once_ = matrix_;
  std::optional<JacobianTerms<Scalar>> terms_;
  int until_audit_ = 0;
  std::int64_t audits_ = 0;
};

}  // namespace svip::detail

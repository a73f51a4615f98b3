// G = ZᵀHZ, and the checks that it identifies a stable solution.
#pragma once

#include <svip/inference/findings.hpp>
#include <svip/linalg/lyapunov.hpp>

namespace svip::detail {

/// Factorises G with each direction scaled by the size of the terms summed into its diagonal entry,
/// so that units do not look like singularity, and cancellation does.
template <class T>
class ReducedJacobian {
 public:
  /// `precision` is the relative error of H's entries.
  ReducedJacobian(const Mat<T>& h, const Mat<T>& basis, T precision)
      : g_(inner<T>(basis, product(h, basis))), precision_((std::max)(precision, solver_rounding<T>())) {
    const Mat<T> sizes = basis.cwiseAbs();
    const Mat<T> terms = product<T>(h.cwiseAbs(), sizes);
    Vec<T> scale(g_.rows());
    for (Index j = 0; j < scale.size(); ++j) {
      const T sum = terms.col(j).dot(sizes.col(j));
      scale(j) = sum > 0 ? 1 / std::sqrt(sum) : T{1};
      terms_ = (std::max)(terms_, sum);
    }
    const Mat<T> balanced = scaled(scale, g_, scale);
    T largest = 0;
    for (Index i = 0; i < balanced.size(); ++i) largest = (std::max)(largest, std::abs(balanced(i)));
    const T negligible = (1 + largest) * precision_;
    inverse_ = inverted(balanced);
    if (!(row_norms(inverse_).norm() * negligible < 1)) {
      const auto [inverse, null_space] = pseudo_inverse(balanced, static_cast<T>(4 * g_.rows()) * negligible);
      inverse_ = inverse;
      null_directions_ = product<T>(basis, scaled(scale, null_space));
    }
    inverse_ = scaled(scale, inverse_, scale);
  }

  [[nodiscard]] const Mat<T>& matrix() const { return g_; }
  /// A generalised inverse if G is singular.
  [[nodiscard]] const Mat<T>& inverse() const { return inverse_; }
  /// Whether a perturbation of the size of rounding error could make G singular.
  [[nodiscard]] bool singular() const { return null_directions_.size() > 0; }
  /// Z times a basis of G's null space.
  [[nodiscard]] const Mat<T>& null_directions() const { return null_directions_; }

  /// Whether every eigenvalue's real part is positive by more than rounding error.
  [[nodiscard]] bool stable() const {
    return exceeds(0, static_cast<T>(g_.rows()) * epsilon<T> * row_norms(g_).norm());
  }

  /// Whether an eigenvalue's real part is negative, by more than rounding and than `angle` times its modulus.
  /// Errors in a skew G turn its eigenvalues to either side of the axis.
  [[nodiscard]] bool repels(T angle) const {
    constexpr T null_growth = 16;  // how far the error of H can move an eigenvalue that is zero
    const T size = row_norms(g_).norm();
    const T rounding =
        singular() ? null_growth * precision_ * (std::max)(size, terms_) : formula_rounding<T>() * size;
    return rounding > 0 && !exceeds(rounding, -rounding, angle);
  }

 private:
  /// A positive definite symmetric part, after the shift, spares the Schur decomposition.
  [[nodiscard]] bool exceeds(T shift, T limit, T angle = 0) const {
    return cholesky<T>(shifted<T>(symmetric_part(g_), shift)).size() > 0 ||
           smallest_real_part(g_, angle) > limit;
  }

  Mat<T> g_;
  T precision_;
  T terms_ = 0;  // the largest that are summed into a diagonal entry
  Mat<T> inverse_;
  Mat<T> null_directions_;
};

/// Says that the solution is not unique, with some of the directions as combinations of the variables.
/// Entries up to `errors` are rounding.
template <class T>
SVIP_COLD std::string describe_null_directions(const Findings<T>& found, const Mat<T>& null_directions,
                                               const Vec<T>& errors) {
  constexpr Index most_directions = 5;  // so that the message stays a few lines long
  constexpr Index most_terms = 8;
  std::ostringstream out;
  out.imbue(std::locale::classic());
  out.precision(3);
  out << "the mean Jacobian is singular on the face or on one as plausible, so the solution is not unique or "
         "does not exist. Unidentified directions: ";
  for (Index i = 0; i < (std::min<Index>)(null_directions.cols(), most_directions); ++i) {
    T largest = 0;
    for (Index j = 0; j < null_directions.rows(); ++j)
      largest = (std::max)(largest, std::abs(null_directions(j, i)));
    out << (i == 0 ? "(" : ", (");
    for (Index j = 0, shown = 0; j < null_directions.rows() && shown <= most_terms; ++j) {
      if (!(std::abs(null_directions(j, i)) > errors(j))) continue;
      out << (shown == 0 ? "" : " ");
      if (shown++ == most_terms) {
        out << "...";
      } else {
        out << std::showpos << null_directions(j, i) / largest << std::noshowpos << ' ' << found.name(j);
      }
    }
    out << ')';
  }
  out << (null_directions.cols() > most_directions ? " and more" : "")
      << ". Remove or constrain these variables.";
  return out.str();
}

}  // namespace svip::detail

// G = ZᵀHZ, and the checks that it identifies a stable solution.
#pragma once

#include <Eigen/Cholesky>
#include <svip/inference/findings.hpp>
#include <svip/linalg/lyapunov.hpp>

namespace svip::detail {

/// Factorises G with each direction scaled by the size of the terms summed into its diagonal entry,
/// so that units do not look like singularity, and cancellation does.
template <class T>
class ReducedJacobian {
 public:
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;

  /// The face must have at least one direction. `precision` is the epsilon of the oracle's arithmetic.
  ReducedJacobian(const Matrix& h, const Matrix& basis, T precision)
      : g_(basis.transpose() * Matrix(h * basis)) {
    const Matrix magnitudes = basis.cwiseAbs();
    const Vector terms = Matrix(Matrix(h.cwiseAbs()) * magnitudes).cwiseProduct(magnitudes).colwise().sum();
    scale_ = (terms.array() > 0).select(terms.array().rsqrt(), T{1});
    const Matrix balanced = scaled();
    inverse_ = balanced.partialPivLu().solve(Matrix(Matrix::Identity(g_.rows(), g_.rows())));
    singular_ = !(
        inverse_.norm() * (1 + balanced.cwiseAbs().maxCoeff()) * (std::max)(precision, 256 * epsilon<T>) < 1);
    inverse_ = scale_.asDiagonal() * inverse_ * scale_.asDiagonal();
  }

  [[nodiscard]] const Matrix& matrix() const { return g_; }
  [[nodiscard]] const Matrix& inverse() const { return inverse_; }
  /// Whether a perturbation of the size of rounding error could make G singular.
  [[nodiscard]] bool singular() const { return singular_; }

  /// Marks the findings as failed unless G is invertible and stable. `directions` is Z in the user's
  /// variables.
  bool check(Findings<T>& found, const Matrix& directions) const {
    if (singular_) {
      found.mark_failed(Status::unidentified,
                        text("the mean Jacobian is singular on the face, so the solution is not unique or "
                             "does not exist. Unidentified directions: ",
                             null_directions(directions),
                             ". Remove or constrain these variables. If F has jumps, its sampled Jacobians "
                             "are zero: use Sda with BatchMeans."));
    } else if (Eigen::LLT<Matrix>(Matrix(g_ + g_.transpose())).info() != Eigen::Success &&
               !(SchurForm<T>(g_).smallest_real_part() > -skew_rounding())) {
      found.mark_failed(Status::not_monotone,
                        "the mean Jacobian on the face has an eigenvalue with a negative real part, so F is "
                        "not monotone. Check the signs of F and of its Jacobian.");
    }
    return found.ok();
  }

 private:
  [[nodiscard]] Matrix scaled() const { return scale_.asDiagonal() * g_ * scale_.asDiagonal(); }
  /// A purely skew G is monotone, although its eigenvalues may round to the wrong side of the axis.
  [[nodiscard]] T skew_rounding() const { return 64 * epsilon<T> * g_.norm(); }

  /// Up to five null vectors, each written as a combination of the variables.
  [[nodiscard]] std::string null_directions(const Matrix& directions) const {
    const Matrix balanced = scaled();
    const Eigen::SelfAdjointEigenSolver<Matrix> squares(Matrix(balanced.transpose() * balanced));
    const Vector& values = squares.eigenvalues();
    std::ostringstream out;
    out.precision(3);
    for (Index i = 0; i < values.size() && (i == 0 || values(i) <= T{1e-13} * (1 + values.maxCoeff())); ++i) {
      if (i == 5) return out.str() + " and more";
      const Vector along = scale_.cwiseProduct(squares.eigenvectors().col(i));
      const Vector direction = directions * along;
      const Vector sizes = directions.cwiseAbs() * scale_;
      out << (i == 0 ? "(" : ", (");
      const char* gap = "";
      for (Index j = 0; j < direction.size(); ++j)
        if (std::abs(direction(j)) > T{1e-6} * sizes(j))
          out << std::exchange(gap, " ") << std::showpos << direction(j) / direction.cwiseAbs().maxCoeff()
              << std::noshowpos << " x[" << j << ']';
      out << ')';
    }
    return out.str();
  }

  Matrix g_;
  Matrix inverse_;
  Vector scale_;
  bool singular_ = false;
};

}  // namespace svip::detail

// Combinations of nearly dependent columns that are orthogonal, so that a fit keeps its digits.
#pragma once

#include <svip/core/rounding.hpp>
#include <svip/linalg/decompositions.hpp>
#include <svip/models/table.hpp>

namespace svip::detail {

/// X v, summed in extended precision where there is any, since its terms all but cancel.
template <class T>
Vec<T> careful_product(const Mat<T>& terms, const Vec<T>& v) {
  Eigen::VectorX<long double> sums = Eigen::VectorX<long double>::Zero(terms.rows());
  for (Index j = 0; j < v.size(); ++j)
    for (Index i = 0; i < terms.rows() && v(j) != 0; ++i)
      sums(i) += static_cast<long double>(terms(i, j)) * v(j);
  return sums.template cast<T>();
}

/// Whether the normal equations of this Gram matrix keep enough digits for one refinement to restore the
/// rest.
template <class T>
bool is_well_conditioned(const Mat<T>& gram) {
  constexpr T least_pivot = T{3e-3};  // the part of a column's length that the earlier ones leave
  const Mat<T> root = cholesky(gram);
  return root.size() == gram.size() &&
         (root.diagonal().array() > least_pivot * gram.diagonal().array().sqrt()).all();
}

/// Gram–Schmidt, done twice. A column that the others make up to within the rounding of the data becomes
/// zero.
template <class T>
class OrthogonalTerms {
 public:
  /// `sizes` are the lengths of the columns before centring. The terms must outlive this.
  OrthogonalTerms(const Mat<T>& terms, Vec<T> sizes)
      : given_(&terms),
        sizes_(std::move(sizes)),
        terms_(terms),
        turn_(Mat<T>::Identity(terms.cols(), terms.cols())) {}

  /// Takes the columns of the basis out of this one. It then has a mean square of about one, and `joins`
  /// them.
  void reduce(Index j, bool joins) {
    for (int pass = 0; pass < 2; ++pass) {
      for (const Index k : basis_) {
        const T part = terms_.col(k).dot(terms_.col(j)) / terms_.col(k).squaredNorm();
        terms_.col(j) -= part * terms_.col(k);
        turn_.col(j) -= part * turn_.col(k);
      }
      terms_.col(j) = careful_product<T>(*given_, turn_.col(j));
    }
    const T length = terms_.col(j).norm();
    if (length <= formula_rounding<T>() * turn_.col(j).cwiseAbs().dot(sizes_)) {
      terms_.col(j).setZero();
      return;
    }
    const T factor = std::ldexp(T{1}, -std::ilogb(length / std::sqrt(static_cast<T>(terms_.rows()))));
    terms_.col(j) *= factor;
    turn_.col(j) *= factor;
    if (joins) basis_.push_back(j);
  }

  [[nodiscard]] Mat<T>& terms() { return terms_; }
  /// The new terms are the given ones times this.
  [[nodiscard]] const Mat<T>& turn() const { return turn_; }

 private:
  const Mat<T>* given_;
  Vec<T> sizes_;
  Mat<T> terms_;
  Mat<T> turn_;
  std::vector<Index> basis_;
};

}  // namespace svip::detail

// A square matrix that is sparse but for a few terms of rank one.
#pragma once

#include <algorithm>
#include <svip/core/archive.hpp>
#include <svip/linalg/dense.hpp>
#include <vector>

namespace svip::detail {

/// Thrown where a problem proves too dense for sparse algebra.
struct NotSparse : std::length_error {
  using std::length_error::length_error;
};

/// U Vᵀ v, or the size of its terms.
template <class T>
Vec<T> low_rank_times(const Mat<T>& left, const Mat<T>& right, const Vec<T>& v, bool sizes) {
  return sizes ? magnitudes<T>(left, transposed_times<T>(right.cwiseAbs(), v.cwiseAbs()))
               : times(left, transposed_times(right, v));
}

/// S + U Vᵀ, built up by sums. Adding to an entry that is there already allocates nothing.
template <class T>
class SparseSum {
 public:
  struct Entry {
    Index column = 0;
    T value = 0;
    void transfer(Archive& archive) { archive(column, value); }
  };

  /// Each costs two vectors, and a dense row and column in every factorisation.
  static constexpr Index most_rank = 64;

  SparseSum() = default;
  explicit SparseSum(Index n) : rows_(static_cast<std::size_t>(n)), left_(n, 0), right_(n, 0) {}

  static SparseSum of(const Mat<T>& dense) {
    SparseSum sum(dense.rows());
    for (Index j = 0; j < dense.cols(); ++j)
      for (Index i = 0; i < dense.rows(); ++i)
        if (dense(i, j) != 0) sum.add(i, j, dense(i, j));
    return sum;
  }

  [[nodiscard]] Index size() const { return std::ssize(rows_); }
  [[nodiscard]] const std::vector<Entry>& row(Index i) const { return rows_[static_cast<std::size_t>(i)]; }
  [[nodiscard]] const Mat<T>& left() const { return left_; }
  [[nodiscard]] const Mat<T>& right() const { return right_; }

  EIGEN_STRONG_INLINE void add(Index i, Index j, T value) {
    constexpr std::size_t short_row = 8;  // which a scan searches faster than bisection
    std::vector<Entry>& entries = rows_[static_cast<std::size_t>(i)];
    const auto is_before = [j](const Entry& entry) { return entry.column < j; };
    const auto at = entries.size() <= short_row
                        ? std::find_if_not(entries.begin(), entries.end(), is_before)
                        : std::partition_point(entries.begin(), entries.end(), is_before);
    if (at != entries.end() && at->column == j) {
      at->value += value;
    } else if (value != 0) {
      entries.insert(at, {j, value});
    }
  }

  /// Adds u vᵀ: entry by entry if it has few, and otherwise to a term that shares one of its factors.
  void add_outer(const Vec<T>& u, const Vec<T>& v) {
    const auto support = [](const Vec<T>& factor) {
      std::vector<Index> places;
      for (Index i = 0; i < factor.size(); ++i)
        if (factor(i) != 0) places.push_back(i);
      return places;
    };
    const std::vector<Index> rows = support(u);
    const std::vector<Index> columns = support(v);
    if (std::ssize(rows) * std::ssize(columns) > 2 * size()) return add_term(u, v);
    for (const Index i : rows)
      for (const Index j : columns) add(i, j, u(i) * v(j));
  }

  /// Adds a multiple of another, which may be empty.
  void add(T weight, const SparseSum& other) {
    if (size() == 0) {
      *this = other;
      *this *= weight;
      return;
    }
    for (Index i = 0; i < other.size(); ++i)
      for (const auto& [j, value] : other.row(i)) add(i, j, weight * value);
    for (Index k = 0; k < other.left_.cols(); ++k) add_term(weight * other.left_.col(k), other.right_.col(k));
  }

  SparseSum& operator*=(T factor) {
    for (std::vector<Entry>& entries : rows_)
      for (Entry& entry : entries) entry.value *= factor;
    left_ *= factor;
    return *this;
  }

  [[nodiscard]] SparseSum transposed() const {
    SparseSum result(size());
    for (Index i = 0; i < size(); ++i)
      for (const auto& [j, value] : row(i)) result.add(j, i, value);
    std::tie(result.left_, result.right_) = std::tie(right_, left_);
    return result;
  }

  [[nodiscard]] Mat<T> dense() const {
    Mat<T> result = product(left_, detail::transposed(right_));
    for (Index i = 0; i < size(); ++i)
      for (const auto& [j, value] : row(i)) result(i, j) += value;
    return result;
  }

  /// Of S.
  [[nodiscard]] Index entries() const {
    Index count = 0;
    for (const std::vector<Entry>& own : rows_) count += std::ssize(own);
    return count;
  }

  /// For each variable, the largest entry of S in its row or column, times the other variable's weight.
  [[nodiscard]] Vec<T> largest_couplings(const Vec<T>& weights) const {
    Vec<T> largest = Vec<T>::Zero(size());
    for (Index i = 0; i < size(); ++i)
      for (const auto& [j, value] : row(i)) {
        largest(i) = (std::max)(largest(i), std::abs(value) * weights(j));
        largest(j) = (std::max)(largest(j), std::abs(value) * weights(i));
      }
    return largest;
  }

  /// A v, or the size of its terms.
  [[nodiscard]] Vec<T> times(const Vec<T>& v, bool sizes = false) const {
    Vec<T> result = low_rank_times(left_, right_, v, sizes);
    for (Index i = 0; i < size(); ++i)
      for (const auto& [j, value] : row(i)) result(i) += sizes ? std::abs(value * v(j)) : value * v(j);
    return result;
  }

  [[nodiscard]] Vec<T> diagonal() const {
    Vec<T> result = Vec<T>::Zero(size());
    for (Index k = 0; k < left_.cols(); ++k) result += left_.col(k).cwiseProduct(right_.col(k));
    for (Index i = 0; i < size(); ++i)
      for (const auto& [j, value] : row(i)) result(i) += j == i ? value : T{0};
    return result;
  }

  [[nodiscard]] bool finite() const { return all_finite(times(Vec<T>::Ones(size()), true)); }

  void transfer(Archive& archive) {
    archive(rows_, left_, right_);
    Archive::require(left_.rows() == size() && right_.rows() == size() && left_.cols() == right_.cols());
    for (const std::vector<Entry>& entries : rows_)
      for (const Entry& entry : entries) Archive::require(entry.column >= 0 && entry.column < size());
  }

 private:
  /// The multiple of `known` that v is, or NaN.
  static T multiple(const Vec<T>& v, const Vec<T>& known) {
    constexpr T parallel = T{1e-12};  // of v's length: what may be left by rounding
    const T factor = v.dot(known) / known.squaredNorm();
    return (v - factor * known).norm() <= parallel * v.norm() ? factor : std::numeric_limits<T>::quiet_NaN();
  }

  void add_term(const Vec<T>& u, const Vec<T>& v) {
    for (Index k = 0; k < left_.cols(); ++k) {
      if (const T factor = multiple(v, right_.col(k)); !std::isnan(factor)) {
        left_.col(k) += factor * u;
        return;
      }
      if (const T factor = multiple(u, left_.col(k)); !std::isnan(factor)) {
        right_.col(k) += factor * v;
        return;
      }
    }
    if (left_.cols() == most_rank && all_finite(left_) && all_finite(right_))
      fail<NotSparse>("the sparse path takes at most ", most_rank,
                      " dense terms of rank one that share no factor, but add_outer has given more");
    append_column(left_, u);
    append_column(right_, v);
  }

  std::vector<std::vector<Entry>> rows_;
  Mat<T> left_;
  Mat<T> right_;
};

template <class T>
Vec<T> times(const SparseSum<T>& a, const Vec<T>& v) {
  return a.times(v);
}

/// The size of A v, if the entries of v have random signs.
template <class T>
Vec<T> scattered(const SparseSum<T>& a, const Vec<T>& v) {
  Vec<T> squares = times<T>(a.left().cwiseAbs2(), column_norms(scaled(v, a.right())).cwiseAbs2());
  for (Index i = 0; i < a.size(); ++i)
    for (const auto& [j, value] : a.row(i)) squares(i) += value * v(j) * value * v(j);
  return squares.cwiseSqrt();
}

}  // namespace svip::detail

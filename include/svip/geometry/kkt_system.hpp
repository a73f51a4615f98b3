// An affine variational inequality in the equilibrated form that the interior-point method works on.
#pragma once

#include <svip/geometry/polyhedron.hpp>
#include <svip/linalg/dense.hpp>

namespace svip::detail {

/// H x + b + Aᵀ z = 0 and A x + s = limits. The first rows of A are equalities, with s = 0; the others have
/// s ≥ 0, z ≥ 0 and s z = 0. Bounds are rows too. The interior-point method reaches H and the factorisation
/// only through this class, so a sparse one can take its place.
template <class T>
class KktSystem {
 public:
  [[gnu::cold]] KktSystem(Mat<T> h, Vec<T> b, const Polyhedron<T>& set) : h_(std::move(h)), b_(std::move(b)) {
    gather_rows(set);
    equilibrate();
  }

  [[nodiscard]] Index variables() const { return b_.size(); }
  [[nodiscard]] Index rows() const { return limits_.size(); }
  [[nodiscard]] Index equalities() const { return equalities_; }
  [[nodiscard]] const Vec<T>& offset() const { return b_; }
  [[nodiscard]] const Vec<T>& limits() const { return limits_; }
  /// The caller's variables are these times x.
  [[nodiscard]] const Vec<T>& scale() const { return scale_; }

  /// H x + Aᵀ z, or the size of its terms.
  [[nodiscard]] Vec<T> force(const Vec<T>& x, const Vec<T>& z, bool sizes = false) const {
    Vec<T> sum = sizes ? magnitudes(h_, x) : times(h_, x);
    for (const auto& [i, j, value] : entries_) sum(j) += sizes ? std::abs(value * z(i)) : value * z(i);
    return sum;
  }

  /// A x, or the size of its terms.
  [[nodiscard]] Vec<T> row_values(const Vec<T>& x, bool sizes = false) const {
    Vec<T> sum = Vec<T>::Zero(rows());
    for (const auto& [i, j, value] : entries_) sum(i) += sizes ? std::abs(value * x(j)) : value * x(j);
    return sum;
  }

  /// Factorises [H + ridge · I, Aᵀ; A, −diag(softness)]. Soft rows are eliminated. Stiff ones would swamp H,
  /// so they stay, unless they are bounds, which touch only the diagonal.
  void factorise(T ridge, const Vec<T>& softness) {
    constexpr T stiff = T{1e-4};  // eliminating a softer row costs H at most four digits
    const Index n = variables();
    ridge_ = ridge;
    softness_ = softness;
    Index size = n;
    places_.assign(static_cast<std::size_t>(rows()), -1);
    for (Index i = 0; i < rows(); ++i)
      if (softness(i) < stiff && start(i + 1) - start(i) > 1) places_[static_cast<std::size_t>(i)] = size++;
    Mat<T> matrix = Mat<T>::Zero(size, size);
    matrix.topLeftCorner(n, n) = shifted(h_, ridge);
    for (Index i = 0; i < rows(); ++i) {
      const Index place = places_[static_cast<std::size_t>(i)];
      if (place >= 0) matrix(place, place) = -softness(i);
      for (const Entry& entry : row(i)) {
        if (place >= 0) {
          matrix(place, entry.column) = matrix(entry.column, place) += entry.value;
          continue;
        }
        for (const Entry& other : row(i))
          matrix(other.column, entry.column) += entry.value * other.value / softness(i);
      }
    }
    factors_.compute(matrix);
  }

  /// (x, z) for the right-hand side (top, bottom), with a step of refinement.
  [[nodiscard]] std::pair<Vec<T>, Vec<T>> solve(const Vec<T>& top, const Vec<T>& bottom) const {
    const auto [x, z] = solve_once(top, bottom);
    const auto [dx, dz] =
        solve_once(top - force(x, z) - ridge_ * x, bottom - row_values(x) + softness_.cwiseProduct(z));
    return {x + dx, z + dz};
  }

 private:
  struct Entry {
    Index row;
    Index column;
    T value;
  };

  [[nodiscard]] std::size_t start(Index i) const { return starts_[static_cast<std::size_t>(i)]; }
  [[nodiscard]] std::span<const Entry> row(Index i) const {
    return {entries_.data() + start(i), start(i + 1) - start(i)};
  }

  void gather_rows(const Polyhedron<T>& set) {
    std::vector<T> limits;
    const auto close_row = [&](T limit) {
      if (entries_.size() == starts_.back()) return;
      limits.push_back(limit);
      starts_.push_back(entries_.size());
    };
    const auto add_rows = [&](const SparseRows<T>& from) {
      for (Index i = 0; i < from.size(); ++i) {
        if (!std::isfinite(from.sides()(i))) continue;
        for (const auto& entry : from.row(i))
          entries_.push_back({std::ssize(limits), entry.column, entry.value});
        close_row(from.sides()(i));
      }
    };
    const auto add_bound = [&](Index j, T sign, T bound) {
      if (std::isfinite(bound)) entries_.push_back({std::ssize(limits), j, sign});
      close_row(sign * bound);
    };
    add_rows(RowsOf::equalities(set));
    for (Index j = 0; j < variables(); ++j)
      if (set.lower()(j) == set.upper()(j)) add_bound(j, 1, set.upper()(j));
    equalities_ = std::ssize(limits);
    add_rows(RowsOf::inequalities(set));
    for (Index j = 0; j < variables(); ++j) {
      if (set.lower()(j) == set.upper()(j)) continue;
      add_bound(j, -1, set.lower()(j));
      add_bound(j, 1, set.upper()(j));
    }
    limits_ = Eigen::Map<const Vec<T>>(limits.data(), std::ssize(limits));
  }

  /// Ruiz's iteration on the whole matrix. A bound has no say in its variable's scale.
  void equilibrate() {
    constexpr int passes = 12;
    const Index n = variables();
    scale_.setOnes(n);
    for (int pass = 0; pass <= passes; ++pass) {
      Vec<T> columns = Vec<T>::Zero(n);
      Vec<T> lines = Vec<T>::Zero(rows());
      for (Index j = 0; j < n; ++j)
        for (Index i = 0; i < n; ++i)
          columns(j) = (std::max)({columns(j), std::abs(h_(i, j)), std::abs(h_(j, i))});
      for (const auto& [i, j, value] : entries_) {
        lines(i) = (std::max)(lines(i), std::abs(value));
        if (row(i).size() > 1) columns(j) = (std::max)(columns(j), std::abs(value));
      }
      for (T& size : columns) size = size > 0 && pass < passes ? 1 / std::sqrt(size) : T{1};
      for (T& size : lines) size = 1 / (pass < passes ? std::sqrt(size) : size);
      h_ = scaled(columns, h_, columns);
      for (auto& [i, j, value] : entries_) value *= lines(i) * columns(j);
      b_ = b_.cwiseProduct(columns);
      limits_ = limits_.cwiseProduct(lines);
      scale_ = scale_.cwiseProduct(columns);
    }
  }

  [[nodiscard]] std::pair<Vec<T>, Vec<T>> solve_once(const Vec<T>& top, const Vec<T>& bottom) const {
    const auto place = [&](Index i) { return places_[static_cast<std::size_t>(i)]; };
    Mat<T> side = Mat<T>::Zero(factors_.rows(), 1);
    std::copy_n(top.data(), top.size(), side.data());
    for (const auto& [i, j, value] : entries_) {
      if (place(i) < 0) side(j, 0) += value * bottom(i) / softness_(i);
      if (place(i) >= 0) side(place(i), 0) = bottom(i);
    }
    const Mat<T> both = factors_.solve(side);
    const Vec<T> x = Eigen::Map<const Vec<T>>(both.data(), variables());
    Vec<T> z = row_values(x);
    for (Index i = 0; i < rows(); ++i)
      z(i) = place(i) >= 0 ? both(place(i), 0) : (z(i) - bottom(i)) / softness_(i);
    return {x, z};
  }

  Mat<T> h_;
  Vec<T> b_;
  Vec<T> limits_;
  Vec<T> scale_;
  std::vector<Entry> entries_;  // of A, row by row
  std::vector<std::size_t> starts_{0};
  Index equalities_ = 0;
  T ridge_ = 0;
  Vec<T> softness_;
  std::vector<Index> places_;  // of each row in the factorised matrix; −1 if it is eliminated
  Eigen::PartialPivLU<Mat<T>> factors_;
};

}  // namespace svip::detail

// An affine variational inequality in the equilibrated form that the interior-point method works on.
#pragma once

#include <svip/geometry/kkt_rows.hpp>
#include <svip/linalg/dense.hpp>

namespace svip::detail {

/// H x + b + Aᵀ z = 0, where the multipliers z of the inequalities have z ≥ 0 and s z = 0.
template <class T>
class KktSystem : public KktRows<T> {
 public:
  using KktRows<T>::rows;
  using KktRows<T>::row;
  using KktRows<T>::row_values;

  SVIP_COLD KktSystem(Mat<T> h, Vec<T> b, const Polyhedron<T>& set)
      : KktRows<T>(set), h_(std::move(h)), b_(std::move(b)) {
    equilibrate();
  }

  [[nodiscard]] Index variables() const { return b_.size(); }

  [[nodiscard]] const Vec<T>& offset() const { return b_; }

  /// The caller's variables are these times x.
  [[nodiscard]] const Vec<T>& scale() const { return scale_; }

  /// H x + Aᵀ z, or the size of its terms.
  [[nodiscard]] Vec<T> force(const Vec<T>& x, const Vec<T>& z, bool sizes = false) const {
    return this->with_normals(sizes ? magnitudes(h_, x) : times(h_, x), z, sizes);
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
      if (softness(i) < stiff && row(i).size() > 1) places_[static_cast<std::size_t>(i)] = size++;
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
        solve_once(top - force(x, z) - ridge_ * x, bottom - row_values(x) + each(softness_).times(z));
    return {x + dx, z + dz};
  }

 private:
  using Entry = typename KktRows<T>::Entry;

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
      for (const auto& [i, j, value] : this->entries()) {
        lines(i) = (std::max)(lines(i), std::abs(value));
        if (row(i).size() > 1) columns(j) = (std::max)(columns(j), std::abs(value));
      }
      for (T& size : columns) size = size > 0 && pass < passes ? 1 / std::sqrt(size) : T{1};
      for (T& size : lines) size = 1 / (pass < passes ? std::sqrt(size) : size);
      h_ = scaled(columns, h_, columns);
      this->rescale_rows(lines, columns);
      b_ = each(b_).times(columns);

      scale_ = each(scale_).times(columns);
    }
  }

  [[nodiscard]] std::pair<Vec<T>, Vec<T>> solve_once(const Vec<T>& top, const Vec<T>& bottom) const {
    const auto place = [&](Index i) { return places_[static_cast<std::size_t>(i)]; };
    Mat<T> side = Mat<T>::Zero(factors_.rows(), 1);
    std::copy_n(top.data(), top.size(), side.data());
    for (const auto& [i, j, value] : this->entries()) {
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

  Vec<T> scale_;

  T ridge_ = 0;
  Vec<T> softness_;
  std::vector<Index> places_;  // of each row in the factorised matrix; −1 if it is eliminated
  Eigen::PartialPivLU<Mat<T>> factors_;
};

}  // namespace svip::detail

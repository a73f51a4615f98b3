// The optimality system of a large sparse affine problem.
#pragma once

#include <svip/geometry/kkt_rows.hpp>
#include <svip/geometry/scaling.hpp>
#include <svip/linalg/sparse_factors.hpp>
#include <svip/linalg/sparse_sum.hpp>

namespace svip::detail {

/// As natural_scale: D H D has about a unit diagonal, and a variable without curvature goes by its couplings.
template <class T>
SVIP_COLD Vec<T> sparse_scale(const SparseSum<T>& h, const Polyhedron<T>& set) {
  Vec<T> scale =
      h.diagonal().unaryExpr([](T entry) { return entry != 0 ? 1 / std::sqrt(std::abs(entry)) : T{0}; });
  const Vec<T> weighted = h.times(scale, true);
  const Vec<T> plain = h.times(Vec<T>::Ones(scale.size()), true);
  for (Index j = 0; j < scale.size(); ++j)
    if (scale(j) == 0 && plain(j) > 0) scale(j) = weighted(j) > 0 ? 1 / weighted(j) : 1 / std::sqrt(plain(j));
  if (scale.minCoeff() == 0) scale_from_rows(set, scale);
  return scale;
}

/// What KktSystem is to the interior-point method, for f = value + H (x − point). Its variables are the move
/// from the point over `scale`, and its rows have largest entries of one.
template <class T>
class SparseKkt : public KktRows<T> {
 public:
  using KktRows<T>::rows;
  using KktRows<T>::row;
  using KktRows<T>::row_values;

  SVIP_COLD SparseKkt(const SparseSum<T>& h, const Vec<T>& value, const Vec<T>& point,
                      const Polyhedron<T>& set)
      : KktRows<T>(set),
        scale_(sparse_scale(h, set)),
        h_(h.scaled_by(1, scale_)),
        b_(value.cwiseProduct(scale_)),
        lines_(Vec<T>::Zero(rows())) {
    for (const auto& [i, j, entry] : this->entries())
      lines_(i) = (std::max)(lines_(i), std::abs(entry) * scale_(j));
    lines_ = lines_.cwiseInverse();
    row_terms_ = Vec<T>(row_values(point, true) + this->limits().cwiseAbs()).cwiseProduct(lines_);
    this->move_origin(point);
    this->rescale_rows(lines_, scale_);
  }

  [[nodiscard]] const Vec<T>& offset() const { return b_; }
  [[nodiscard]] const Vec<T>& scale() const { return scale_; }
  /// The caller's multipliers are these times z.
  [[nodiscard]] const Vec<T>& lines() const { return lines_; }
  /// The size of each row's terms at the point.
  [[nodiscard]] const Vec<T>& row_terms() const { return row_terms_; }

  /// H x + Aᵀ z, or the size of its terms.
  [[nodiscard]] Vec<T> force(const Vec<T>& x, const Vec<T>& z, bool sizes = false) const {
    return this->with_normals(h_.times(x, sizes), z, sizes);
  }

  /// Factorises [H + ridge · I, Aᵀ; A, −diag(softness)]. A row of infinite softness is left out, and a bound
  /// of none pins its variable.
  SVIP_COLD void factorise(T ridge, const Vec<T>& softness) {
    // Without pivoting, smaller diagonal entries would cost more digits than refinement restores.
    constexpr T least_pivot = T{1e-8};
    constexpr T least_ridge = T{1e-12};  // beside a diagonal of one, for a singular H
    const Index n = b_.size();
    ridge_ = ridge;
    softness_ = softness;
    pins_.setConstant(n, -1);
    places_.setConstant(rows(), -1);
    Vec<T> diagonal =
        (h_.diagonal().array() > 0).select(Vec<T>::Constant(n, ridge + least_ridge), ridge + least_pivot);
    size_ = n + h_.left().cols();
    for (Index i = 0; i < rows(); ++i) {
      const auto& [unused, j, value] = row(i).front();
      if (softness(i) == infinity<T>) continue;
      if (row(i).size() > 1) {
        places_(i) = size_++;
      } else if (softness(i) > 0) {
        diagonal(j) += value * value / softness(i);
      } else if (pins_(j) < 0) {
        pins_(j) = i;
      }
    }
    std::vector<typename SparseFactors<T>::Triplet> triplets;
    const auto add = [&](Index i, Index j, T value) {
      if (value != 0 && (i >= n || pins_(i) < 0) && (j >= n || pins_(j) < 0))
        triplets.emplace_back(static_cast<int>(i), static_cast<int>(j), value);
    };
    for (Index i = 0; i < n; ++i) {
      triplets.emplace_back(static_cast<int>(i), static_cast<int>(i), pins_(i) < 0 ? diagonal(i) : T{1});
      for (const auto& [j, value] : h_.row(i)) add(i, j, value);
    }
    for (Index k = 0; k < h_.left().cols(); ++k) {  // y = Vᵀx are further unknowns
      const T balance =
          std::sqrt(h_.right().col(k).norm() / (h_.left().col(k).norm() + epsilon<T>)) + epsilon<T>;
      add(n + k, n + k, -1);
      for (Index i = 0; i < n; ++i) {
        add(i, n + k, h_.left()(i, k) * balance);
        add(n + k, i, h_.right()(i, k) / balance);
      }
    }
    for (Index i = 0; i < rows(); ++i) {
      if (places_(i) < 0) continue;
      add(places_(i), places_(i), -softness(i) - least_pivot);
      for (const auto& [unused, j, value] : row(i)) {
        add(places_(i), j, value);
        add(j, places_(i), value);
      }
    }
    factors_.factorise(size_, triplets);
  }

  /// (x, z) for the right-hand side (top, bottom), refined until the residual is rounding or stops falling.
  /// Multipliers that are not unique stay `near` these.
  [[nodiscard]] std::pair<Vec<T>, Vec<T>> solve(const Vec<T>& top, const Vec<T>& bottom,
                                                const Vec<T>& near = {}) const {
    constexpr int most_rounds = 8;
    constexpr T enough = T{1e-11};
    const Index n = b_.size();
    Vec<T> x = Vec<T>::Zero(n);
    Vec<T> z = Vec<T>::Zero(rows());
    for (Index i = 0; i < near.size(); ++i) z(i) = places_(i) >= 0 ? near(i) : T{0};
    for (Index j = 0; j < n; ++j)
      if (pins_(j) >= 0) x(j) = bottom(pins_(j)) / row(pins_(j)).front().value;
    Vec<T> unbalanced;
    T first = 0;
    T last = infinity<T>;
    for (int round = 0;; ++round) {
      unbalanced = top - force(x, z) - ridge_ * x;
      const Vec<T> gaps = bottom - row_values(x);
      Vec<T> side = Vec<T>::Zero(size_);
      side.head(n) = unbalanced;
      for (Index i = 0; i < rows(); ++i) {
        if (places_(i) >= 0) side(places_(i)) = gaps(i) + softness_(i) * z(i);
        if (is_soft_bound(i))
          side(row(i).front().column) += row(i).front().value * (gaps(i) / softness_(i) + z(i));
      }
      for (Index j = 0; j < n; ++j) side(j) = pins_(j) < 0 ? side(j) : T{0};
      const T size = side.norm();
      if (round == 0) first = size;
      if (round == most_rounds || !(size > enough * first && (round < 2 || size < last / 2))) break;
      last = size;
      const Vec<T> step = factors_.solve(side);
      x += step.head(n);
      for (Index i = 0; i < rows(); ++i) {
        if (places_(i) >= 0) z(i) += step(places_(i));
        if (is_soft_bound(i))
          z(i) = (row(i).front().value * step(row(i).front().column) - gaps(i)) / softness_(i);
      }
    }
    for (Index j = 0; j < n; ++j)
      if (pins_(j) >= 0) z(pins_(j)) = unbalanced(j) / row(pins_(j)).front().value;
    return {x, z};
  }

 private:
  [[nodiscard]] bool is_soft_bound(Index i) const {
    return places_(i) < 0 && softness_(i) > 0 && softness_(i) < infinity<T>;
  }

  Vec<T> scale_;
  SparseSum<T> h_;
  Vec<T> b_;
  Vec<T> lines_;
  Vec<T> row_terms_;
  T ridge_ = 0;
  Vec<T> softness_;
  Vec<Index> pins_;    // the row that pins each variable, or −1
  Vec<Index> places_;  // of each row among the unknowns, or −1
  Index size_ = 0;
  SparseFactors<T> factors_;
};

}  // namespace svip::detail

// The optimality system of a large sparse affine problem.
#pragma once

#include <svip/geometry/kkt_rows.hpp>
#include <svip/geometry/scaling.hpp>
#include <svip/linalg/sparse_factors.hpp>
#include <svip/linalg/sparse_sum.hpp>

namespace svip::detail {

/// As for a dense H: D H D has about a unit diagonal, and a variable without curvature goes by its couplings.
template <class T>
SVIP_COLD Vec<T> natural_scale(const SparseSum<T>& h, const Polyhedron<T>& set) {
  constexpr int passes = 8;
  constexpr T dwarfing = 8;  // a balanced entry beside a diagonal of one
  Vec<T> scale =
      h.diagonal().unaryExpr([](T entry) { return entry != 0 ? 1 / std::sqrt(std::abs(entry)) : T{0}; });
  if (scale.minCoeff() == 0) {
    const Vec<T> weighted = h.times(scale, true);
    const Vec<T> plain = h.times(Vec<T>::Ones(scale.size()), true);
    for (Index j = 0; j < scale.size(); ++j)
      if (scale(j) == 0 && plain(j) > 0)
        scale(j) = weighted(j) > 0 ? 1 / weighted(j) : 1 / std::sqrt(plain(j));
  }
  if (scale.minCoeff() == 0) scale_from_rows(set, scale);
  // Ruiz's equilibration shrinks the rows in which a skew part dwarfs the diagonal.
  for (int pass = 0; pass < passes; ++pass) {
    const Vec<T> largest = h.largest_couplings(scale).cwiseProduct(scale);
    if (!(largest.maxCoeff() > dwarfing)) break;
    scale = scale.cwiseQuotient(largest.cwiseMax(1).cwiseSqrt());
  }
  return scale;
}

/// The columns' part of Ruiz's iteration on H and the rows together, as in a KktSystem. It suits problems
/// that are mostly constraints.
template <class T>
SVIP_COLD Vec<T> equilibrating_scale(const SparseSum<T>& h, const Polyhedron<T>& set) {
  constexpr int passes = 12;
  const KktRows<T> rows(set);
  Vec<T> scale = Vec<T>::Ones(h.size());
  Vec<T> lines = Vec<T>::Ones(rows.rows());
  for (int pass = 0; pass < passes; ++pass) {
    Vec<T> columns = h.largest_couplings(scale).cwiseProduct(scale);
    for (Index i = 0; i < rows.rows(); ++i) {
      if (rows.row(i).size() == 1) continue;
      T largest = 0;
      for (const auto& [unused, j, value] : rows.row(i)) {
        const T size = std::abs(value) * lines(i) * scale(j);
        largest = (std::max)(largest, size);
        columns(j) = (std::max)(columns(j), size);
      }
      lines(i) /= std::sqrt(largest);
    }
    scale = (columns.array() > 0).select(scale.cwiseQuotient(columns.cwiseSqrt()), scale);
  }
  return scale;
}

/// What KktSystem is to the interior-point method, for f = value + H (x − point). Its variables
/// are the move from the point over `scale`, and its rows have largest entries of one.
template <class T>
class SparseKkt : public KktRows<T> {
 public:
  using KktRows<T>::rows;
  using KktRows<T>::row;
  using KktRows<T>::row_values;

  /// The aids must outlive the system. An empty scale stands for the natural one.
  SVIP_COLD SparseKkt(const SparseSum<T>& h, const Vec<T>& value, const Vec<T>& point,
                      const Polyhedron<T>& set, SparseAids& aids, const Vec<T>& scale)
      : KktRows<T>(set),
        scale_(scale.size() > 0 ? scale : natural_scale(h, set)),
        left_(scaled(scale_, h.left())),
        right_(scaled(scale_, h.right())),
        diagonal_(Vec<T>::Zero(scale_.size())),
        b_(value.cwiseProduct(scale_)),
        lines_(Vec<T>::Zero(rows())),
        places_(Vec<Index>::Constant(rows(), -1)) {
    for (const auto& [i, j, entry] : this->entries())
      lines_(i) = (std::max)(lines_(i), std::abs(entry) * scale_(j));
    lines_ = lines_.cwiseInverse();
    row_terms_ = Vec<T>(row_values(point, true) + this->limits().cwiseAbs()).cwiseProduct(lines_);
    this->move_origin(point);
    this->rescale_rows(lines_, scale_);
    for (Index i = 0; i < scale_.size(); ++i)
      for (const auto& [j, entry] : h.row(i))
        i == j ? void(diagonal_(i) = entry * scale_(i) * scale_(i))
               : add(couplings_, i, j, entry * scale_(i) * scale_(j));
    assemble(aids);
  }

  [[nodiscard]] const Vec<T>& offset() const { return b_; }
  /// Makes the problem that of another value of f.
  void shift(const Vec<T>& change) { b_ += change.cwiseProduct(scale_); }
  [[nodiscard]] const Vec<T>& scale() const { return scale_; }
  /// The caller's multipliers are these times z.
  [[nodiscard]] const Vec<T>& lines() const { return lines_; }
  /// The size of each row's terms at the point.
  [[nodiscard]] const Vec<T>& row_terms() const { return row_terms_; }

  /// H x + Aᵀ z, or the size of its terms.
  [[nodiscard]] Vec<T> force(const Vec<T>& x, const Vec<T>& z, bool sizes = false) const {
    return this->with_normals(slopes_times(x, sizes), z, sizes);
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
    Vec<T> diagonal = Vec<T>::Constant(size_, -1);
    diagonal.head(n) =
        diagonal_.unaryExpr([&](T entry) { return entry + ridge + (entry > 0 ? least_ridge : least_pivot); });
    Eigen::ArrayX<bool> present = Eigen::ArrayX<bool>::Constant(size_, true);
    pins_.clear();
    soft_rows_.clear();
    for (Index i = 0; i < rows(); ++i) {
      const auto& [unused, j, value] = row(i).front();
      if (softness(i) == infinity<T>) {
        if (places_(i) >= 0) present(places_(i)) = false;
      } else if (places_(i) >= 0 || softness(i) > 0) {
        soft_rows_.push_back(i);
        places_(i) >= 0 ? diagonal(places_(i)) = -softness(i) - least_pivot
                        : diagonal(j) += value * value / softness(i);
      } else if (std::exchange(present(j), false)) {
        pins_.push_back(row(i).front());
      }
    }
    for (const Entry& pin : pins_) diagonal(pin.column) = 1;
    factors_.factorise(diagonal, present);
  }

  /// (x, z) for the right-hand side (top, bottom), refined until the residual is `enough` or stops falling.
  /// An empty `bottom` is zero. Multipliers that are not unique stay `near` these.
  std::pair<Vec<T>, Vec<T>> solve(const Vec<T>& top, const Vec<T>& bottom, const Vec<T>& near = {},
                                  T enough = T{1e-11}) {
    constexpr int most_rounds = 8;
    constexpr T by_iteration = T{1e-7};  // the residual that one round asks of an iterative solver
    const Index n = b_.size();
    Vec<T> x = Vec<T>::Zero(n);
    Vec<T> z = Vec<T>::Zero(rows());
    for (Index i = 0; i < near.size(); ++i)
      z(i) = places_(i) >= 0 && softness_(i) < infinity<T> ? near(i) : T{0};
    for (const auto& [i, j, value] : bottom.size() > 0 ? std::span(pins_) : std::span<Entry>())
      x(j) = bottom(i) / value;
    Vec<T> side(size_);
    Vec<T> gaps(std::ssize(soft_rows_));
    Vec<T> held_back(std::ssize(pins_));
    T first = 0;
    T last = infinity<T>;
    for (int round = 0;; ++round) {
      side.head(n) = top;
      side.tail(size_ - n).setZero();
      if (round > 0 || bottom.size() > 0) side.head(n) -= slopes_times(x, false) + ridge_ * x;
      for (Index k = 0; const Index i : soft_rows_) {
        T& gap = gaps(k++) = bottom.size() > 0 ? bottom(i) : T{0};
        for (const auto& [unused, j, value] : row(i)) gap -= value * x(j), side(j) -= value * z(i);
      }
      for (Index k = 0; const Entry& pin : pins_) held_back(k++) = side(pin.column);
      for (Index k = 0; const Index i : soft_rows_) {
        const T gap = gaps(k++) + softness_(i) * z(i);
        places_(i) >= 0 ? side(places_(i)) = gap
                        : side(row(i).front().column) += row(i).front().value * gap / softness_(i);
      }
      for (const Entry& pin : pins_) side(pin.column) = 0;
      const T size = side.norm();
      if (round == 0) first = size;
      if (round == most_rounds || !(size > enough * first && (round < 2 || size < last / 2))) break;
      last = size;
      const Vec<T> step = factors_.solve(side, (std::max)(by_iteration, enough * first / (4 * size)));
      x += step.head(n);
      for (Index k = 0; const Index i : soft_rows_) {
        const T gap = gaps(k++);
        z(i) = places_(i) >= 0 ? z(i) + step(places_(i))
                               : (row(i).front().value * step(row(i).front().column) - gap) / softness_(i);
      }
    }
    for (Index k = 0; const Entry& pin : pins_) z(pin.row) = held_back(k++) / pin.value;
    return {std::move(x), std::move(z)};
  }

 private:
  using Entry = typename KktRows<T>::Entry;

  static void add(std::vector<Triplet<T>>& entries, Index i, Index j, T value) {
    if (value != 0) entries.emplace_back(static_cast<int>(i), static_cast<int>(j), value);
  }

  /// The unknowns are x, then Vᵀx for the terms of rank one, and the multipliers of the rows that are no
  /// bounds.
  void assemble(SparseAids& aids) {
    const Index n = b_.size();
    const std::size_t own = couplings_.size();
    for (Index k = 0; k < left_.cols(); ++k) {
      const T balance = std::sqrt(right_.col(k).norm() / (left_.col(k).norm() + epsilon<T>)) + epsilon<T>;
      for (Index i = 0; i < n; ++i) {
        add(couplings_, i, n + k, left_(i, k) * balance);
        add(couplings_, n + k, i, right_(i, k) / balance);
      }
    }
    size_ = n + left_.cols();
    for (Index i = 0; i < rows(); ++i) {
      if (row(i).size() == 1) continue;
      places_(i) = size_++;
      for (const auto& [unused, j, value] : row(i)) {
        add(couplings_, places_(i), j, value);
        add(couplings_, j, places_(i), value);
      }
    }
    factors_ = SparseFactors<T>(size_, couplings_, aids);
    couplings_.resize(own);
  }

  [[nodiscard]] Vec<T> slopes_times(const Vec<T>& x, bool sizes) const {
    Vec<T> sum = diagonal_.cwiseProduct(x);
    if (sizes) sum = sum.cwiseAbs();
    if (left_.cols() > 0) sum += low_rank_times(left_, right_, x, sizes);
    for (const Triplet<T>& entry : couplings_) {
      const T term = entry.value() * x(entry.col());
      sum(entry.row()) += sizes ? std::abs(term) : term;
    }
    return sum;
  }

  Vec<T> scale_;
  Mat<T> left_;  // H is diag(diagonal) + couplings + left · rightᵀ
  Mat<T> right_;
  Vec<T> diagonal_;
  std::vector<Triplet<T>> couplings_;
  Vec<T> b_;
  Vec<T> lines_;
  Vec<T> row_terms_;
  Vec<Index> places_;  // of each row among the unknowns; −1 for a bound
  Index size_ = 0;
  T ridge_ = 0;
  Vec<T> softness_;
  std::vector<Entry> pins_;
  std::vector<Index> soft_rows_;  // the others that are in use
  SparseFactors<T> factors_;
};

}  // namespace svip::detail

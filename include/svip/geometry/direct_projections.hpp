// Projections that need no factorisation: onto a box (or orthant) and onto a simplex.
#pragma once

#include <svip/core/archive.hpp>
#include <svip/geometry/face.hpp>
#include <svip/geometry/polyhedron.hpp>
#include <vector>

namespace svip::detail {

/// Clamps each coordinate.
template <class T>
class BoxProjection {
 public:
  using Vector = Eigen::VectorX<T>;

  template <class S>
  static bool applies_to(const Polyhedron<S>& set) {
    return set.inequality_limits().size() == 0 && set.equality_values().size() == 0;
  }

  template <class S>
  explicit BoxProjection(const Polyhedron<S>& set)
      : lower_(set.lower().template cast<T>()),
        upper_(set.upper().template cast<T>()),
        target_(Vector::Zero(set.dimension())) {}

  /// Takes the size from Y when that is fixed, so that small problems unroll.
  template <class Y, class X>
  EIGEN_STRONG_INLINE void project(const Y& y, X& x) {
    using Sized = Eigen::Matrix<T, Y::RowsAtCompileTime, 1>;
    const Index n = y.size();
    Eigen::Map<Sized>(target_.data(), n) = y;
    x = y.cwiseMax(Eigen::Map<const Sized>(lower_.data(), n))
            .cwiseMin(Eigen::Map<const Sized>(upper_.data(), n))
            .template cast<typename X::Scalar>();
  }

  [[nodiscard]] std::vector<ActiveConstraint<T>> active() const {
    std::vector<ActiveConstraint<T>> list;
    for (Index j = 0; j < target_.size(); ++j) {
      if (target_(j) <= lower_(j)) {
        list.push_back({{Constraint::Kind::lower_bound, j}, lower_(j) - target_(j)});
      } else if (target_(j) >= upper_(j)) {
        list.push_back({{Constraint::Kind::upper_bound, j}, target_(j) - upper_(j)});
      }
    }
    return list;
  }

  [[nodiscard]] Face<T> face() const {
    const auto [point, freedom] = nearest_on_face(target_);
    Mat<T> basis = Mat<T>::Zero(point.size(), static_cast<Index>(freedom.sum()));
    for (Index j = 0, column = 0; j < point.size(); ++j)
      if (freedom(j) > 0) basis(j, column++) = 1;
    return {point, basis};
  }

  [[nodiscard]] FacePoint<T> nearest_on_face(const Vector& y) const {
    FacePoint<T> nearest{y, y};
    for (Index j = 0; j < y.size(); ++j) {
      const bool free = target_(j) > lower_(j) && target_(j) < upper_(j);
      nearest.freedom(j) = free ? 1 : 0;
      if (!free) nearest.point(j) = std::clamp(target_(j), lower_(j), upper_(j));
    }
    return nearest;
  }

  void transfer(Archive& archive) { archive(target_); }

 private:
  Vector lower_;
  Vector upper_;
  Vector target_;
};

/// Onto {x ≥ lower, c Σ x = e}: x = lower + max(y − lower − τ, 0), with τ from Michelot's iteration.
template <class T>
class SimplexProjection {
 public:
  using Vector = Eigen::VectorX<T>;

  template <class S>
  static bool applies_to(const Polyhedron<S>& set) {
    if (set.inequality_limits().size() != 0 || set.equality_values().size() != 1) return false;
    if (std::ssize(RowsOf::equalities(set).row(0)) != set.dimension()) return false;
    const Mat<S> row = set.equality_matrix();  // in which repeated entries have added up
    const T mass = mass_of(set);
    for (Index j = 0; j < set.dimension(); ++j)
      if (row(0, j) != row(0, 0) || !(T{set.upper()(j)} - T{set.lower()(j)} >= mass)) return false;
    return mass > 0 && std::isfinite(mass);
  }

  template <class S>
  explicit SimplexProjection(const Polyhedron<S>& set)
      : lower_(set.lower().template cast<T>()),
        upper_(set.upper().template cast<T>()),
        excess_(Vector::Zero(set.dimension())),
        coefficient_(set.equality_matrix()(0, 0)),
        mass_(mass_of(set)) {}

  template <class Y, class X>
  void project(const Y& y, X& x) {
    // Measuring from the largest entry keeps the sum exact for far targets.
    excess_ = y - lower_;
    const T largest = excess_.maxCoeff();
    excess_.array() -= largest;
    T threshold = -mass_;
    for (Index previous = excess_.size() + 1;;) {
      T sum = 0;
      Index support = 0;
      for (const T value : excess_) {
        sum += value > threshold ? value : T{0};
        support += value > threshold ? 1 : 0;
      }
      if (support >= previous) break;
      previous = support;
      threshold = (sum - mass_) / static_cast<T>(support);
    }
    excess_.array() -= threshold;
    threshold_ = largest + threshold;
    x = point().template cast<typename X::Scalar>();
  }

  [[nodiscard]] std::vector<ActiveConstraint<T>> active() const {
    std::vector<ActiveConstraint<T>> list{{{Constraint::Kind::equality, 0}, threshold_ / coefficient_}};
    for (Index j = 0; j < excess_.size(); ++j)
      if (excess_(j) <= 0) list.push_back({{Constraint::Kind::lower_bound, j}, -excess_(j)});
    return list;
  }

  /// The Helmert basis on the support: column i sets one coordinate against the i before it.
  [[nodiscard]] Face<T> face() const {
    std::vector<Index> support;
    Eigen::MatrixX<T> basis = Eigen::MatrixX<T>::Zero(excess_.size(), (excess_.array() > 0).count() - 1);
    for (Index j = 0; j < excess_.size(); ++j) {
      if (excess_(j) <= 0) continue;
      if (const auto before = static_cast<Index>(support.size()); before > 0) {
        const T entry = 1 / std::sqrt(static_cast<T>(before * (before + 1)));
        for (const Index i : support) basis(i, before - 1) = entry;
        basis(j, before - 1) = -static_cast<T>(before) * entry;
      }
      support.push_back(j);
    }
    return {point(), basis};
  }

  [[nodiscard]] FacePoint<T> nearest_on_face(const Vector& y) const {
    FacePoint<T> nearest{point(), Vector::Zero(y.size())};
    T support = 0;
    T surplus = 0;
    for (Index j = 0; j < y.size(); ++j) {
      support += excess_(j) > 0 ? T{1} : T{0};
      surplus += excess_(j) > 0 ? y(j) - nearest.point(j) : T{0};
    }
    for (Index j = 0; j < y.size() && support > 1; ++j) {
      if (excess_(j) <= 0) continue;
      nearest.point(j) = y(j) - surplus / support;
      nearest.freedom(j) = 1 - 1 / support;
    }
    return nearest;
  }

  void transfer(Archive& archive) { archive(excess_, threshold_); }

 private:
  template <class S>
  static T mass_of(const Polyhedron<S>& set) {
    return T{set.equality_values()(0)} / T{set.equality_matrix()(0, 0)} -
           set.lower().template cast<T>().sum();
  }

  [[nodiscard]] auto point() const { return (lower_ + excess_.cwiseMax(T{0})).cwiseMin(upper_); }

  Vector lower_;
  Vector upper_;
  Vector excess_;  // y − lower − τ
  T coefficient_;
  T mass_;
  T threshold_ = 0;
};

}  // namespace svip::detail

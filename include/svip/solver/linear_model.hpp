// The sampled linear model of f = E[F].
#pragma once

#include <svip/linalg/moments.hpp>

namespace svip::detail {

/// f̂(x) = value + jacobian · (x − point), from `count` samples, with their noise.
template <class T>
struct LinearModel {
  std::int64_t count = 0;
  Eigen::VectorX<T> point;
  Eigen::VectorX<T> value;
  Eigen::MatrixX<T> jacobian;
  Eigen::MatrixX<T> scatter;  // of F about its mean, summed over the merged parts

  [[nodiscard]] Eigen::VectorX<T> at(const Eigen::VectorX<T>& x) const {
    return value + jacobian * Eigen::VectorX<T>(x - point);
  }
  [[nodiscard]] bool finite() const {
    return value.allFinite() && jacobian.allFinite() && scatter.allFinite();
  }

  /// The standard deviation of each entry of F.
  [[nodiscard]] Eigen::VectorX<T> noise() const {
    return (scatter.diagonal() / static_cast<T>(count)).cwiseSqrt();
  }

  /// The model of both sets of samples, about this one's point.
  [[nodiscard]] LinearModel merged(const LinearModel& other) const {
    if (other.count == 0) return *this;
    const T share = static_cast<T>(other.count) / static_cast<T>(count + other.count);
    return {count + other.count, point, value + share * (other.at(point) - value),
            jacobian + share * (other.jacobian - jacobian), scatter + other.scatter};
  }
};

/// Builds a LinearModel about a reference point, which should be near the solution.
template <class T, int N>
class LinearModelSums {
 public:
  static constexpr bool needs_jacobian = true;
  using Vector = Eigen::Matrix<T, N, 1>;

  explicit LinearModelSums(const Eigen::VectorX<T>& reference)
      : reference_(reference),
        offset_(reference),
        moved_(reference),
        values_(reference.size()),
        jacobians_(reference.size(), reference.size()),
        noise_(reference.size()) {}

  template <class X, class J>
  EIGEN_ALWAYS_INLINE void add(const X& x, const X& value, const J& jacobian) {
    offset_ = reference_ - x.template cast<T>();
    moved_.noalias() = jacobian.template cast<T>() * offset_;
    values_.add(value.template cast<T>() + moved_);
    jacobians_.add(jacobian);
    noise_.add(value);
  }

  template <class Seen>
  EIGEN_ALWAYS_INLINE void operator()(const Seen& seen) {
    add(seen.point, seen.value, *seen.jacobian);
  }

  [[nodiscard]] LinearModel<T> model() const {
    return {values_.count(), reference_, values_.mean(), jacobians_.mean(), noise_.scatter()};
  }

 private:
  Vector reference_;
  Vector offset_;
  Vector moved_;
  RunningMean<T, N> values_;
  RunningMean<T, N, N> jacobians_;
  RunningScatter<T, N> noise_;
};

}  // namespace svip::detail

// Newton's method for a variational inequality whose map can be linearised anywhere.
#pragma once

#include <functional>
#include <svip/geometry/affine_vi.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// Each step solves the affine problem with H + μ W, where W is H's natural diagonal. It is kept if
/// the map at its end differs from the prediction by well under the predicted change; otherwise μ grows.
template <class T>
class DampedNewton {
 public:
  using Vector = Eigen::VectorX<T>;
  using Linearise = std::function<LinearModel<T>(const Vector&)>;

  /// `precision` is the epsilon of the oracle's arithmetic.
  DampedNewton(const Polyhedron<T>& set, Linearise linearise, T precision)
      : set_(&set), linearise_(std::move(linearise)), precision_(precision) {}

  /// Moves `model` until its own solution is within a small part of a standard error of its point.
  /// Returns whether it got there.
  bool converge(LinearModel<T>& model) {
    for (int iteration = 0, small_steps = 0; iteration < 400 && std::isfinite(damping_); ++iteration) {
      const Vector scale = natural_scale(model.jacobian, *set_);
      Eigen::MatrixX<T> h = model.jacobian;
      h.diagonal() += damping_ * scale.cwiseAbs2().cwiseInverse();
      const auto target =
          h.allFinite() ? AffineVi<T>(h, model.value, model.point, *set_).solve() : std::nullopt;
      if (!target) {
        reject();
        continue;
      }
      const Vector step = *target - model.point;
      const Vector moves = step.cwiseQuotient(scale).cwiseAbs();
      const Vector errors = model.noise().cwiseProduct(scale) / std::sqrt(static_cast<T>(model.count));
      const T size = model.point.cwiseQuotient(scale).norm();
      const bool small =
          moves.norm() <= errors.mean() / 100 + std::sqrt(precision_) * (size + precision_ * first_move_);
      if (small && damping_ == 0 &&
          (++small_steps == 3 || (moves - errors / 100).maxCoeff() <= 16 * precision_ * size))
        return true;

      LinearModel<T> next = linearise_(*target);
      // Predicting backwards as well catches a leap from one flat stretch to another.
      const T surprise = (std::max)((next.value - model.at(next.point)).cwiseProduct(scale).norm(),
                                    (model.value - next.at(model.point)).cwiseProduct(scale).norm());
      const Vector terms =
          model.value.cwiseAbs() + model.noise() + model.jacobian.cwiseAbs() * model.point.cwiseAbs();
      const T rounding = 64 * precision_ * terms.cwiseProduct(scale).norm();
      const bool predicted = surprise <= T{0.75} * Vector(h * step).cwiseProduct(scale).norm() + rounding;
      if (!next.finite() || !(predicted || (small && damping_ == 0))) {
        reject();
        continue;
      }
      if (first_move_ == 0) first_move_ = moves.norm();
      // Where the curvature has grown, W has too, so μ falls by as much again.
      const T growth =
          std::exp(2 * scale.cwiseQuotient(natural_scale(next.jacobian, *set_)).array().log().mean());
      resume_ = damping_ / (4 * (std::max)(growth, T{1}));
      damping_ = small || surprise <= rounding || (resume_ < T{1e-6} && iteration % 8 == 0) ? T{0} : resume_;
      rejections_ = 0;
      model = std::move(next);
    }
    return false;
  }

 private:
  void reject() {
    ++rejections_;
    damping_ = damping_ > 0 ? std::ldexp(damping_, rejections_) : (resume_ > 0 ? resume_ : T{0.01});
  }

  const Polyhedron<T>* set_;
  Linearise linearise_;
  T precision_;
  T damping_ = 0;
  T resume_ = 0;  // the damping to go back to if an undamped step fails
  T first_move_ = 0;
  int rejections_ = 0;
};

}  // namespace svip::detail

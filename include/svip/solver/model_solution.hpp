// The solution of a sampled linear model, or of one that the samples cannot tell from it.
#pragma once

#include <svip/geometry/affine_vi.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// Where the solutions of f form an unbounded set, noise may leave the model with none. A push of a few
/// standard errors towards the variables' bounds then gives it one.
template <class T>
class ModelSolution {
 public:
  /// `h` stands for the model's Jacobian. If `pushed`, the model is taken to need the push. `watch` is as for
  /// an AffineVi.
  ModelSolution(const Mat<T>& h, const LinearModel<T>& model, const Polyhedron<T>& set,
                const std::function<void()>& watch, bool pushed = false)
      : pushed_(pushed),
        problem_(h, pushed ? pushed_value(model, set) : model.value, model.point, set),
        point_(problem_.solve(watch)) {
    if (point_ || pushed_ || !problem_.refuted()) return;
    const Vec<T> value = pushed_value(model, set);
    if (value == model.value) return;
    problem_ = AffineVi<T>(h, value, model.point, set);
    point_ = problem_.solve(watch);
    pushed_ = point_.has_value();
  }

  [[nodiscard]] const std::optional<Vec<T>>& point() const { return point_; }
  [[nodiscard]] const AffineVi<T>& problem() const { return problem_; }
  [[nodiscard]] bool pushed() const { return pushed_; }

 private:
  static Vec<T> pushed_value(const LinearModel<T>& model, const Polyhedron<T>& set) {
    constexpr T push = 4;  // standard errors, which hardly one of hundreds of entries exceeds
    Vec<T> value = model.errors();
    for (Index j = 0; j < value.size(); ++j)
      value(j) = model.value(j) +
                 push * value(j) *
                     static_cast<T>(int{std::isfinite(set.lower()(j))} - int{std::isfinite(set.upper()(j))});
    return value;
  }

  bool pushed_;
  AffineVi<T> problem_;
  std::optional<Vec<T>> point_;
};

}  // namespace svip::detail

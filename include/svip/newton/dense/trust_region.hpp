// Keeps a stage's iterates near its centre.
#pragma once

#include <svip/geometry/metric_projector.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// A projection policy: that of the metric, drawn back towards the centre to about twice the estimate's
/// error. The solution of all samples seldom lies farther off, and re-centring finds it if it does. So a
/// stage cannot run away, however noisy or far from monotone the samples' Jacobians are.
template <class T>
class TrustRegionProjector {
 public:
  TrustRegionProjector(const Polyhedron<T>& set, const Mat<T>& metric, const LinearModel<T>& model)
      : projector_(set, metric, model.point), metric_(metric), centre_(model.point) {
    constexpr T reach = 2;
    const T variance =
        solved(metric, model.scatter).trace() / static_cast<T>(model.count) / static_cast<T>(model.count);
    radius_ = variance > 0 ? reach * std::sqrt(variance) : T{0};
  }

  [[nodiscard]] Index dimension() const { return centre_.size(); }

  void project(const Vec<T>& y, Vec<T>& x) {
    projector_.project(y, x);
    step_ = x - centre_;
    T squared = 0;
    for (Index j = 0; j < x.size(); ++j) squared += step_(j) * metric_.col(j).dot(step_);
    if (!(squared > radius_ * radius_)) return;
    for (Index j = 0; j < x.size(); ++j) x(j) = std::lerp(centre_(j), x(j), radius_ / std::sqrt(squared));
  }

  Vec<T> project(const Vec<T>& y) {
    Vec<T> x;
    project(y, x);
    return x;
  }

  /// For an F that bends too much to be linearised anywhere but at the centre.
  void collapse() { radius_ = 0; }

  void transfer(Archive& archive) { archive(projector_, radius_); }

 private:
  MetricProjector<T> projector_;
  Mat<T> metric_;
  Vec<T> centre_;
  Vec<T> step_;
  T radius_;
};

}  // namespace svip::detail

// A staircase without a loss, by the analytic-centre cutting-plane method of Goffin, Marcotte and Zhu. For a
// monotone f, the value at y rules out the half-space f(y)ᵀ(x − y) > 0.
#pragma once

#include <svip/cuts/solver.hpp>
#include <svip/differences/stencil.hpp>

namespace svip::detail {

/// Each solve starts from the same box, but takes a pass only at a centre that no cut so far rules out.
template <class T>
class CentreSolver final : public StaircaseSolver<T> {
 public:
  /// The box lies about x, and is as large as the scales. The bundle and the set must outlive this.
  SVIP_COLD CentreSolver(Bundle<T>& bundle, const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales,
                         T precision)
      : bundle_(&bundle),
        set_(&set),
        scales_(scales),
        origin_(x),
        axes_(x.size(), 0),
        precision_(cutting_precision(precision)) {
    // The chords span the set's hull, so the mean of their ends lies inside.
    const Stencil<T> stencil(set, x, scales, precision);
    for (const Chord<T>& chord : stencil.chords()) {
      origin_ += Vec<T>(midpoint(chord.high, chord.low) - x) / static_cast<T>(stencil.chords().size());
      append_column<T>(axes_, chord.high - chord.low);
    }
  }

  SVIP_COLD Vertex<T> vertex(bool roughly, const std::function<bool()>& is_spent) override {
    constexpr T running_away = T{1e4};  // scales
    CuttingPlanes<T> planes = begin();
    const auto stops = [&] {
      const T extent = each(planes.extent()).over(scales_).maxCoeff();
      return planes.is_enclosed() ? roughly && extent <= 1 : is_spent() && extent > running_away;
    };
    const Ending ending = planes.solve([&](const Vec<T>& x) { return force_against(x, 0, 0); }, stops);
    if (ending != Ending::narrow || (stops() && !planes.is_enclosed()))
      return {planes.centre(), {}, {}, false};
    return {planes.centre(), planes.extent(), planes.mean_force()};
  }

  SVIP_COLD Pulled<T> pulled(const Vec<T>& vertex, Index j, T force, T least) override {
    constexpr T accuracy = T{0.02};  // of the move, and twice that for the others, unless they tie

    CuttingPlanes<T> planes = begin();
    const Ending ending = planes.solve([&](const Vec<T>& x) { return force_against(x, j, force); },
                                       [&] {
                                         const T move = std::abs(planes.centre()(j) - vertex(j)) / scales_(j);
                                         const Vec<T> extents = each(planes.extent()).over(scales_);
                                         const T allowed = accuracy * move;
                                         return move + extents(j) < least / scales_(j) ||
                                                (extents(j) < allowed && (extents.maxCoeff() < 2 * allowed ||
                                                                          extents(j) < accuracy * allowed));
                                       });
    return {planes.centre(), planes.extent(), ending};
  }

 private:
  [[nodiscard]] CuttingPlanes<T> begin() const { return {*set_, origin_, axes_, precision_}; }

  /// A value of f − pull · e_j whose cut rules x out: the latest in the bundle, or else that at x.
  Vec<T> force_against(const Vec<T>& x, Index j, T pull) {
    const auto rules_out = [&](const Cut<T>& cut) {
      const T depth = cut.force.dot(x - cut.point) - pull * (x(j) - cut.point(j));
      return depth > 0 && depth > formula_rounding(precision_) *
                                      each(cut.force).abs().dot(each(x).abs() + each(cut.point).abs());
    };
    const auto known = std::find_if(bundle_->cuts().rbegin(), bundle_->cuts().rend(), rules_out);
    Vec<T> force = known != bundle_->cuts().rend() ? known->force : bundle_->add(x).force;
    force(j) -= pull;
    return force;
  }

  Bundle<T>* bundle_;
  const Polyhedron<T>* set_;
  Vec<T> scales_;
  Vec<T> origin_;
  Mat<T> axes_;
  T precision_;
};

}  // namespace svip::detail

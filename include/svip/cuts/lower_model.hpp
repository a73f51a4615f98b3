// The model of a convex loss that its cuts give: the largest of their tangent planes.
#pragma once

#include <svip/cuts/bundle.hpp>
#include <svip/geometry/scaling.hpp>

namespace svip::detail {

/// Its epigraph over the set is a polyhedron in n + 1 variables. Projecting a point that has been pushed
/// downhill onto it is a proximal step, for the loss less any pullᵀx. So all problems share one active set
/// method, and each step starts from the last. Without a loss every cut counts as having none, which gives a
/// model of Minty's gap function.
template <class T>
class LowerModel {
 public:
  struct Step {
    Vec<T> point;
    T loss;  // of the model there
  };

  /// The bundle must have a cut, and the noise is that of the best or else the latest. It and the set must
  /// outlive this. `precision` is that of the loss, and `ramps` are empty unless it is differenced.
  SVIP_COLD LowerModel(const Bundle<T>& bundle, const Polyhedron<T>& set, const Vec<T>& scales, T precision,
                       const Vec<T>& ramps)
      : bundle_(&bundle),
        set_(&set),
        scales_(scales.unaryExpr([](T scale) { return std::ldexp(T{1}, std::ilogb(scale)); })),
        precision_(precision),
        ramps_(ramps.size() > 0 ? ramps : Vec<T>::Zero(scales.size())) {
    constexpr T least_noise = T{1e-5};  // of the force, which keeps far strides within the digits
    const Index n = scales.size();
    const Cut<T>& cut = bundle.has_losses() ? bundle.cuts()[best_cut(Vec<T>::Zero(n))] : bundle.cuts().back();
    const T noise = safe_norm<T>(each(cut.errors().head(n)).times(scales));
    base_ = cut.loss;
    base_rounding_ = rounding(cut);

    unit_ = safe_norm<T>(each(cut.force).times(scales)) + noise * std::sqrt(static_cast<T>(bundle.size()));
    if (!(unit_ > 0)) unit_ = 1;
    error_ = (std::max)(noise, least_noise * unit_) / std::sqrt(static_cast<T>(n));
  }

  /// The standard error of a typical entry of f, times its scale.
  [[nodiscard]] T error() const { return error_; }

  /// The cut with the least loss less pullᵀx.
  [[nodiscard]] std::size_t best_cut(const Vec<T>& pull) const {
    const std::vector<Cut<T>>& cuts = bundle_->cuts();
    std::size_t best = 0;
    for (std::size_t i = 1; i < cuts.size(); ++i)
      if (cuts[i].loss - cuts[best].loss < pull.dot(cuts[i].point - cuts[best].point)) best = i;
    return best;
  }

  /// From a point of the graph. A standard error of force moves a variable by about `stride` scales. Nothing
  /// if rounding defeats the projection, or if the set has no point that is held off so far.
  std::optional<Step> step(const Vec<T>& from, T loss, const Vec<T>& pull, T stride) try {
    catch_up();
    const Index n = scales_.size();
    Vec<T> lifted(n + 1);
    lifted.head(n) = each(from).over(scales_) + stride / error_ * each(pull).times(scales_);
    lifted(n) = (loss - base_) / unit_ - stride / error_ * unit_;
    projection_->project(Vec<T>(lifted), lifted);
    return Step{each(lifted.head(n)).times(scales_), base_ + unit_ * lifted(n)};
  } catch (const EmptySet&) {
    return std::nullopt;
  } catch (const std::runtime_error&) {
    return std::nullopt;
  }

  /// The model's solution near the vertex, with variable j held at an offset from it, as far as the set
  /// allows.
  SVIP_COLD Vec<T> held_off(const Vec<T>& vertex, Index j, T offset) {
    constexpr std::array<T, 3> parts{1, T{0.06}, T{0.004}};
    const T sign = std::copysign(T{1}, offset);
    const Vec<T> normal = -sign * Vec<T>::Unit(scales_.size() + 1, j);
    const T loss = bundle_->cuts()[best_cut(Vec<T>::Zero(scales_.size()))].loss;
    catch_up();
    std::optional<Step> held;
    for (const T part : parts) {
      projection_->replace_inequality(first_row(), normal, -sign * (vertex(j) + part * offset) / scales_(j));
      if ((held = step(vertex, loss, Vec<T>::Zero(scales_.size()), part * std::abs(offset) / scales_(j))))
        break;
    }
    projection_->replace_inequality(first_row(), normal, infinity<T>);
    return held ? held->point : vertex;
  }

  /// The point with about the largest sign · x_j at which the model lies within `rise` of its value at the
  /// vertex.
  SVIP_COLD Vec<T> farthest(const Vec<T>& vertex, Index j, T sign, T rise) {
    constexpr T far = T{1e4};  // scales. A projection from there misses the extreme by about one over that
    const Index n = scales_.size();
    const T level = bundle_->cuts()[best_cut(Vec<T>::Zero(n))].loss + rise;
    catch_up();
    projection_->replace_inequality(first_row(), Vec<T>::Unit(n + 1, n), (level - base_) / unit_);
    const std::optional<Step> found =
        step(vertex + sign * far * scales_(j) * Vec<T>::Unit(n, j), level, Vec<T>::Zero(n), 0);
    projection_->replace_inequality(first_row(), Vec<T>::Unit(n + 1, n), infinity<T>);
    return found ? found->point : vertex;
  }

  /// The mixture of the cuts that holds the latest step in place.
  [[nodiscard]] Cut<T> mixture() const {
    Cut<T> mixed = bundle_->cuts().front();
    T total = 0;
    for (const auto& [constraint, weight] : projection_->active()) {
      if (constraint.kind != Constraint::Kind::inequality || constraint.index <= first_row() || !(weight > 0))
        continue;
      const Cut<T>& cut = bundle_->cuts()[static_cast<std::size_t>(constraint.index - first_row() - 1)];
      total += weight;
      mixed.force += weight / total * (cut.force - mixed.force);
      mixed.noise += weight / total * (cut.noise - mixed.noise);
    }
    return mixed;
  }

  /// By how much the plane of the nearest cut was lowered. A pass at x would leave as much undecided.
  [[nodiscard]] T lowering_near(const Vec<T>& x) const {
    std::pair<T, T> nearest{infinity<T>, 0};
    for (std::size_t i = 0; i < drops_.size(); ++i)
      nearest =
          (std::min)(nearest, std::pair(each(bundle_->cuts()[i].point - x).over(scales_).norm(), drops_[i]));
    return nearest.second;
  }

  /// How much of a cut's loss may be rounding.
  [[nodiscard]] T rounding(const Cut<T>& cut) const {
    return formula_rounding(precision_) *
           (std::abs(cut.loss) + each(cut.force).abs().dot(each(cut.point).abs() + scales_));
  }

  /// The widths of a differenced loss's kinks; zero if it has its own gradient.
  [[nodiscard]] const Vec<T>& ramps() const { return ramps_; }

  /// How far the plane of a differenced loss may pass over it beside a kink.
  [[nodiscard]] T ramp_error(const Cut<T>& cut) const {
    const T root = std::sqrt(static_cast<T>(bundle_->size()));
    return ramps_.dot(each(cut.force).abs() + root * cut.errors().head(ramps_.size()));
  }

  /// Whether no plane has passed above another cut's loss by more than noise explains.
  [[nodiscard]] bool is_convex() const { return is_convex_; }

  /// Whether none had to be lowered at all.
  [[nodiscard]] bool is_exact() const {
    return std::all_of(drops_.begin(), drops_.end(), [](T drop) { return drop == 0; });
  }

 private:
  /// That of held_off() and farthest(). The cuts follow.
  [[nodiscard]] Index first_row() const { return set_->inequality_limits().size(); }

  void catch_up() {
    const std::vector<Cut<T>>& cuts = bundle_->cuts();
    if (cuts.size() > room_) rebuild(2 * cuts.size() + static_cast<std::size_t>(scales_.size()));
    for (std::size_t added = drops_.size(); added < cuts.size(); ++added) {
      drops_.push_back(0);
      for (std::size_t i = 0; i < added && bundle_->has_losses(); ++i) {
        lower_under(added, i);
        if (lower_under(i, added)) place(i);
      }
      place(added);
    }
  }

  /// An inexact oracle may lift a plane above the loss at another point.
  /// Returns whether it had to be lowered.
  bool lower_under(std::size_t plane, std::size_t other) {
    constexpr T inexact = T{1e7};  // roundings: the tolerance of a linear program
    const Cut<T>& own = bundle_->cuts()[plane];
    const Cut<T>& there = bundle_->cuts()[other];
    const T excess = own.loss + own.force.dot(there.point - own.point) - there.loss;
    if (!(excess > drops_[plane])) return false;
    const T allowed = rounding(own) + rounding(there);
    if (excess <= drops_[plane] + allowed) return false;
    const Vec<T> errors =
        row_norms<T>(own.noise - there.noise).head(scales_.size()) / std::sqrt(T{resamples});
    if (excess > errors.dot(each(there.point - own.point).abs()) +
                     (is_coarse(precision_) ? 1 : inexact) * allowed + ramp_error(own) + ramp_error(there))
      is_convex_ = false;
    drops_[plane] = excess;
    return true;
  }

  /// A plane from far away is lowered by its rounding, which would otherwise pass for a kink.
  void place(std::size_t i) {
    constexpr T nearby = 16;  // times the rounding at the base
    const Cut<T>& cut = bundle_->cuts()[i];
    const T drop = drops_[i] + (std::max)(rounding(cut) - nearby * base_rounding_, T{0});
    Vec<T> normal(scales_.size() + 1);
    normal << each(cut.force).times(scales_) / unit_, -1;
    projection_->replace_inequality(first_row() + 1 + static_cast<Index>(i), normal,
                                    (cut.force.dot(cut.point) - (cut.loss - base_) + drop) / unit_);
  }

  SVIP_COLD void rebuild(std::size_t room) {
    Polyhedron<T> lifted = Polyhedron<T>::product({rescaled(*set_, scales_), Polyhedron<T>(1)});
    RowsOf::inequalities(lifted).append(Vec<T>::Zero(static_cast<Index>(room) + 1),
                                        [](Index /*i*/, auto /*add*/) {});
    projection_.emplace(lifted);
    room_ = room;
    for (std::size_t i = 0; i < drops_.size(); ++i) place(i);
  }

  const Bundle<T>* bundle_;
  const Polyhedron<T>* set_;
  Vec<T> scales_;  // powers of two, which keep bounds exact
  T precision_;
  Vec<T> ramps_;
  T base_ = 0;  // the last variable is the loss less this, over the unit
  T unit_ = 1;
  T base_rounding_ = 0;

  T error_ = 1;
  std::optional<ActiveSetProjection<T>> projection_;
  std::size_t room_ = 0;  // for cuts
  std::vector<T> drops_;  // by how much each plane was lowered
  bool is_convex_ = true;
};

}  // namespace svip::detail

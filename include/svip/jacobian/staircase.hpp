// A mean of F with steps too large to smooth over, which has no Jacobian.
#pragma once

#include <svip/jacobian/chord_rule.hpp>
#include <svip/jacobian/jacobian_method.hpp>
#include <svip/jacobian/search_box.hpp>

namespace svip::detail {

/// Cutting planes take about n² evaluations of the held samples, which is a minute's work at this size.
inline constexpr Index most_stepped_variables = 40;

inline std::string too_many_stepped_variables() {
  return text(
      "the mean of F has large steps near the solution, as with a few scenarios or small whole numbers, "
      "and then there may be at most ",
      most_stepped_variables, " variables. Smooth the data, or use fewer.");
}

/// The held samples place a step only to within one of themselves, so m of them can stand for at most
/// (m / this)² others.
inline constexpr double held_per_root = 10;

/// Solves the held samples by cutting planes, and stays there. Later samples are evaluated at a few points
/// about that centre, from which the held ones get their weights.
template <class T>
class Staircase final : public JacobianMethod<T> {
 public:
  using JacobianMethod<T>::JacobianMethod;

  [[nodiscard]] T relative_error() const override { return this->batch().precision(); }

  LinearModel<T> linearise(const Vec<T>& x) override { return this->batch().model_at(x, false); }

  SVIP_COLD std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) override {
    constexpr int attempts = 3;         // the scales at the start may be those of a ramp, or of another place
    constexpr T suitable = 8;           // the factor by which they may be off
    constexpr T running_away = T{1e4};  // scales
    HeldBatch<T>& batch = this->batch();
    const auto is_spent = [&] { return batch.pool().calls() > effort.calls; };
    // Until steps are seen, cuts need only lead near the solution.
    bool roughly = effort.returns == 0;
    bool may_return = effort.returns < 2;
    Vec<T> scales = step_scales(batch, this->set(), model);
    T sign = !effort.minimises && falls_about(batch, this->set(), model.point, scales) ? -1 : 1;
    for (int attempt = 0; attempt < attempts; ++attempt) {
      const auto is_enough = [&](const CuttingPlanes<T>& planes) {
        const Vec<T> extent = planes.extent().cwiseQuotient(scales);
        return planes.is_enclosed() ? roughly && extent.maxCoeff() <= 1
                                    : is_spent() && extent.maxCoeff() > running_away;
      };
      const Vertex<T> vertex = find_vertex<T>(
          this->set(), model.point, scales, batch.precision(),
          [&](const Vec<T>& x) -> Vec<T> { return sign * batch.mean_at(x, batch.size()); }, is_enough);
      LinearModel<T> there = linearise(vertex.point);
      if (!there.finite()) break;
      if (sign < 0 && !(vertex.solves && (roughly || is_unconstrained(this->set(), vertex.point, scales)))) {
        std::tie(sign, attempt) = std::pair(1, -1);
        continue;
      }
      model = std::move(there);
      if (!vertex.solves && is_spent()) break;
      const Vec<T> used = std::exchange(scales, step_scales(batch, this->set(), model));
      if (!vertex.solves ||
          (roughly && attempt + 1 < attempts && (used.array() > suitable * scales.array()).any()))
        continue;
      if (std::exchange(may_return, false) && !has_steps_at(model)) {
        this->history().kind = JacobianKind::long_chords;
        return effort.is_last ? std::nullopt : std::optional(Findings<T>());
      }
      if (std::exchange(roughly, false) && effort.is_last) {
        attempt = 0;
        continue;
      }
      place_control_points(model, scales);
      return Findings<T>();
    }
    return this->own_face(model, false);
  }

  bool wants_more_held(const LinearModel<T>& /*model*/, const Findings<T>& /*found*/,
                       std::int64_t budget) override {
    constexpr std::int64_t per_variable = 100;  // a dozen for each number that their weights must match
    return this->batch().size() <
           (std::max<std::int64_t>)(per_variable * this->set().dimension(),
                                    std::llround(held_per_root * std::sqrt(static_cast<double>(budget))));
  }

  bool recentre(Models<T>& /*models*/) override { return true; }
  [[nodiscard]] bool is_smooth() const override { return false; }

 private:
  bool has_steps_at(const LinearModel<T>& model) {
    ChordRule<T> rule(this->batch(), this->set(), model, model.count, Care::solution,
                      this->history().loss_scales);
    rule.stencil(true);
    return rule.is_on_staircase();
  }

  /// In opposite pairs, from just across the steps at the centre to just across the next ones.
  void place_control_points(const LinearModel<T>& model, const Vec<T>& scales) {
    constexpr std::array<T, 4> radii{T{0.02}, T{0.15}, T{0.5}, T{1.5}};
    const Index n = model.point.size();
    Controls<T>& controls = this->history().controls;
    controls = {scales, Mat<T>(n, 0)};
    NearestPoint<T> nearest(this->set(), controls.scales);
    Rng rng(0);
    for (const T radius : radii) {
      const Vec<T> move = radius * random_deviation(scaled<T>(controls.scales, Mat<T>::Identity(n, n)), rng);
      for (const T sign : {T{1}, T{-1}})
        if (const Vec<T> x = nearest(model.point + sign * move);
            all_finite(this->batch().mean_at(x, this->batch().size())))
          append_column(controls.points, x);
    }
  }
};

}  // namespace svip::detail

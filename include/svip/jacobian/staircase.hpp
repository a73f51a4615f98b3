// A mean of F with steps too large to smooth over, which has no Jacobian.
#pragma once

#include <svip/jacobian/jacobian_method.hpp>
#include <svip/jacobian/search_box.hpp>

namespace svip::detail {

/// Cutting planes take about n² evaluations of the held samples, which is a minute's work at this size.
inline constexpr Index most_stepped_variables = 40;

/// The held samples place a step only to within one of themselves, so m of them can stand for at most
/// (m / this)² others.
inline constexpr double held_per_root = 10;

/// Whether several samples jump at one point near the model's. A step that holds a third of the jumps along a
/// variable is seldom missed, and smaller ones are left to MeanSteps.
template <class T>
SVIP_COLD bool has_large_steps(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& model) {
  constexpr Index rounds = 3;
  constexpr std::int64_t samples = 2 * block_length;
  // In scales: past the next step to either side. The ramps of a differenced loss look like steps only from
  // farther off.
  const T growth = is_coarse(batch.precision()) ? 6 : 1;
  const Index n = model.point.size();
  const Vec<T> scales = step_scales(batch, set, model);
  NearestPoint<T> nearest(set, scales);
  for (Index j = 0; j < n; ++j) {
    T reach = 2;
    for (Index round = 0; round < rounds; ++round, reach *= growth) {
      const Chord<T> chord = axis_chord(nearest, model.point, j, reach * scales(j));
      const std::optional<Chord<T>> jump = find_jump(batch, chord, terms_along(model, chord), round);
      if (!jump) continue;
      const auto [mean, size] = batch.compare(*jump, {}, samples);
      const Vec<T> noise = model.noise() + solver_rounding(batch.precision()) * model.terms();
      const auto count = static_cast<T>((std::min)(samples, batch.size()));
      for (Index i = 0; i < n; ++i)
        if (count * mean(i) * mean(i) > large_step * size(i) * size(i) &&
            count * std::abs(mean(i)) > noise(i) / 2)
          return true;
    }
  }
  return false;
}

/// Solves the held samples by cutting planes, and stays there. Later samples are evaluated at a few points
/// about that centre, from which the held ones get their weights.
template <class T>
class Staircase final : public JacobianMethod<T> {
 public:
  using JacobianMethod<T>::JacobianMethod;

  [[nodiscard]] T relative_error() const override { return this->batch().precision(); }

  LinearModel<T> linearise(const Vec<T>& x) override { return this->batch().model_at(x, false); }

  SVIP_COLD std::optional<Findings<T>> solve_batch(LinearModel<T>& model) override {
    constexpr int attempts = 2;  // the scales at the start may be those of a ramp
    HeldBatch<T>& batch = this->batch();
    for (int attempt = 0; attempt < attempts; ++attempt) {
      const Vertex<T> vertex =
          find_vertex<T>(this->set(), model.point, step_scales(batch, this->set(), model), batch.precision(),
                         [&](const Vec<T>& x) { return batch.mean_at(x, batch.size()); });
      LinearModel<T> there = linearise(vertex.point);
      if (!there.finite()) break;
      model = std::move(there);
      if (!vertex.solves) continue;
      place_control_points(model);
      return Findings<T>();
    }
    return this->own_face(model, false);
  }

  [[nodiscard]] std::int64_t fewest_held(std::int64_t budget) const override {
    constexpr std::int64_t per_variable = 100;  // a dozen for each number that their weights must match
    return (std::max<std::int64_t>)(per_variable * this->set().dimension(),
                                    std::llround(held_per_root * std::sqrt(static_cast<double>(budget))));
  }

  std::optional<DifferencePlan<T>> plan(const LinearModel<T>& /*model*/, std::int64_t /*drawn*/,
                                        std::int64_t /*count*/) override {
    return std::nullopt;
  }

  bool recentre(Models<T>& /*models*/) override { return true; }
  [[nodiscard]] bool is_smooth() const override { return false; }
  [[nodiscard]] const char* advice() const override { return "Check the sign of F"; }

 private:
  /// In opposite pairs, from just across the steps at the centre to just across the next ones.
  void place_control_points(const LinearModel<T>& model) {
    constexpr std::array<T, 4> radii{T{0.02}, T{0.15}, T{0.5}, T{1.5}};
    const Index n = model.point.size();
    Controls<T>& controls = this->history().controls;
    controls = {step_scales(this->batch(), this->set(), model), Mat<T>(n, 0)};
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

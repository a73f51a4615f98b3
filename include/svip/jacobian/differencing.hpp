// What narrow and wide differences share.
#pragma once

#include <svip/jacobian/jacobian_method.hpp>

namespace svip::detail {

/// The relative step, and error, of the narrowest differences. A coarse F needs central ones.
template <class T>
T narrow_step(T precision) {
  constexpr T margin = 8;  // over the textbook step, since F has more than one rounding in it
  return is_coarse(precision) ? std::cbrt(precision) : margin * std::sqrt(precision);
}

template <class T>
T narrow_error(T precision) {
  return is_coarse(precision) ? narrow_step(precision) * narrow_step(precision) : narrow_step(precision);
}

/// The model at x with the Jacobian of the last differences, or a zero one. It may not be finite.
template <class T>
LinearModel<T> anchored_model(HeldBatch<T>& batch, const LinearModel<T>& anchor, const Vec<T>& x) {
  LinearModel<T> model = batch.model_at(x, false);
  if (batch.bad_sample() == 0 && anchor.jacobian.size() > 0) {
    model.jacobian = anchor.jacobian;
    model.differenced = anchor.differenced;
  }
  return model;
}

/// Gives the model of the held samples the Jacobian from this stencil, and makes it the anchor.
template <class T>
void differentiate(HeldBatch<T>& batch, const Stencil<T>& stencil, LinearModel<T>& model,
                   LinearModel<T>& anchor) {
  const auto changes = batch.pool().template merged<SumReport<T>>([&](Stream<T>& stream) {
    SumReport<T> report{Mat<T>::Zero(stream.dimension(), std::ssize(stencil.chords())), stream.held()};
    Mat<T> high = stream.make_values();
    Mat<T> low = high;
    stream.for_held_blocks(stream.held(), [&](Index first, Index count) {
      report.sum += chord_changes(stream, stencil, first, count, high, low);
    });
    return report;
  });
  model.jacobian = stencil.jacobian(changes.mean());
  model.differenced = batch.size();
  if (model.finite()) anchor = model;
}

/// Differences as many samples as bring the standard errors to within a few percent, and always some.
template <class T>
SVIP_COLD DifferencePlan<T> plan_differences(Stencil<T> stencil, const LinearModel<T>& model,
                                             const Findings<T>& found, const Roughness<T>& roughness,
                                             std::int64_t drawn, std::int64_t count) {
  constexpr T reference_error = T{0.03};  // which moves coverage by under a point
  constexpr T reference_samples = 10000;
  constexpr T first_share = T{0.125};  // until the roughness is known
  constexpr Index least_effort = 8;    // one difference for so many samples
  const Index n = model.point.size();
  if (!found.usable()) return {std::move(stencil), 1, model.jacobian, Mat<T>::Zero(n, n), Mat<T>::Zero(n, n)};
  // The probe overstates the error by about n^¼, and the aim tightens as the chords' own bias falls.
  const T error = reference_error * std::pow(static_cast<T>(n), T{0.25}) *
                  std::pow(reference_samples / static_cast<T>(drawn), T{0.2});
  const T needed = roughness.worst() / (error * error);
  const T share =
      roughness.known() ? (needed - static_cast<T>(model.differenced)) / static_cast<T>(count) : first_share;
  return {std::move(stencil),
          std::isfinite(share) ? std::clamp(share, 1 / static_cast<T>(least_effort * n), T{1}) : T{1},
          model.jacobian, found.own_face().sensitivity, found.candidates.front().factor};
}

}  // namespace svip::detail

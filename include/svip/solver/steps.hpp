// Step-size policies.
#pragma once

#include <cstdint>
#include <svip/core/error.hpp>
#include <svip/linalg/power.hpp>

namespace svip {

/// α_k = scale · (k + shift)^−exponent. The shift tames the first steps without changing the limit.
class ShiftedPowerStep {
 public:
  /// Needs scale > 0, exponent ≥ 0 and shift ≥ 0, all finite.
  ShiftedPowerStep(double scale, double exponent, double shift)
      : scale_(scale), exponent_(exponent), shift_(shift), power_(-exponent) {
    if (!(scale > 0 && std::isfinite(scale)))
      detail::fail("a step needs a finite scale > 0, but it is ", scale);
    if (!(exponent >= 0 && std::isfinite(exponent)))
      detail::fail("a step needs a finite exponent >= 0, but it is ", exponent);
    if (!(shift >= 0 && std::isfinite(shift)))
      detail::fail("a step needs a finite shift >= 0, but it is ", shift);
  }

  /// α_k.
  double operator()(std::int64_t k) const { return scale_ * power_(static_cast<double>(k) + shift_); }

  /// β.
  [[nodiscard]] double exponent() const { return exponent_; }

 private:
  double scale_;
  double exponent_;
  double shift_;
  detail::FixedPower power_;
};

/// α_k = scale · k^−exponent.
class PowerStep : public ShiftedPowerStep {
 public:
  /// Needs scale > 0 and exponent ≥ 0, both finite.
  PowerStep(double scale, double exponent) : ShiftedPowerStep(scale, exponent, 0) {}
};

/// α_k = scale · k^−0.51, the step for RandomScaling, EqualBatches and Replications. They need iterates that
/// forget their past quickly, so take the largest scale that is stable: about 1 / ‖∇f‖.
class MixingStep : public PowerStep {
 public:
  /// Needs a finite scale > 0.
  explicit MixingStep(double scale) : PowerStep(scale, 0.51) {}
};

}  // namespace svip

// The oracle's own Jacobian.
#pragma once

#include <svip/jacobian/smooth_method.hpp>

namespace svip::detail {

template <class T>
class GivenJacobian final : public SmoothMethod<T> {
 public:
  using SmoothMethod<T>::SmoothMethod;

  [[nodiscard]] T relative_error() const override { return this->batch().precision(); }

  std::optional<DifferencePlan<T>> plan(const LinearModel<T>& /*model*/, std::int64_t /*drawn*/,
                                        std::int64_t /*count*/) override {
    return std::nullopt;
  }

 private:
  LinearModel<T> linearise_within(const Vec<T>& x, T /*staleness*/) override {
    return this->batch().model_at(x, true);
  }
};

}  // namespace svip::detail

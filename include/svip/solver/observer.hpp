// What observers see of a run.
#pragma once

#include <svip/core/concepts.hpp>

namespace svip {

/// One completed step of Sda. The references are valid only during the observer's call.
template <Oracle O>
struct Observation {
  std::int64_t index;                     ///< k, counted from 1.
  double step_size;                       ///< α_k.
  const typename O::Vector& point;        ///< x_k, where the oracle was evaluated.
  const typename O::Sample& sample;       ///< ξ_k.
  const typename O::Vector& value;        ///< F(x_k, ξ_k).
  const detail::JacobianOf<O>* jacobian;  ///< ∇F(x_k, ξ_k); null unless an observer needs it.
};

/// Anything callable with an Observation. One that declares
/// `static constexpr bool needs_jacobian = true` also receives the Jacobian.
template <class W, class O>
concept Observer = Oracle<O> && std::invocable < W&,
        const Observation<O>
& > ;

namespace detail {

template <class W>
concept NeedsJacobian = std::remove_cvref_t<W>::needs_jacobian;

}  // namespace detail
}  // namespace svip

// The Jacobian method of each kind.
#pragma once

#include <svip/jacobian/given.hpp>
#include <svip/jacobian/secant_search.hpp>
#include <svip/jacobian/staircase.hpp>

namespace svip::detail {

/// The method of the history's kind.
template <class T>
std::unique_ptr<JacobianMethod<T>> make_jacobian_method(HeldBatch<T>& batch, const Polyhedron<T>& set,
                                                        JacobianHistory<T>& history) {
  if (history.kind == JacobianKind::given) return std::make_unique<GivenJacobian<T>>(batch, set, history);
  if (history.kind == JacobianKind::none) return std::make_unique<Staircase<T>>(batch, set, history);
  return std::make_unique<SecantSearch<T>>(batch, set, history);
}

}  // namespace svip::detail

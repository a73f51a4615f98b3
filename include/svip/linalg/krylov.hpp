// Iterative solvers of A x = b, which say whether they converged.
#pragma once

#include <functional>
#include <optional>
#include <svip/core/types.hpp>

namespace svip::detail {

template <class T>
using LinearMap = std::function<Vec<T>(const Vec<T>&)>;

/// Van der Vorst's BiCGSTAB, preconditioned on the right. It is fast unless A is mostly skew.
template <class T>
std::optional<Vec<T>> stabilised_gradients(const LinearMap<T>& a, const LinearMap<T>& precondition,
                                           const Vec<T>& b, T tolerance) {
  constexpr int most_iterations = 1000;
  constexpr int patience = 100;  // iterations in which the residual does not halve
  const T goal = tolerance * b.norm();
  Vec<T> x = Vec<T>::Zero(b.size());
  Vec<T> residual = b;
  Vec<T> direction = b;
  T rho = b.squaredNorm();
  T least = infinity<T>;
  for (int iteration = 0, idle = 0; iteration < most_iterations && idle < patience && residual.norm() > goal;
       ++iteration) {
    const Vec<T> first = precondition(direction);
    const Vec<T> along = a(first);
    const T alpha = rho / b.dot(along);
    x += alpha * first;
    residual -= alpha * along;
    if (!(residual.norm() > goal)) break;
    const Vec<T> second = precondition(residual);
    const Vec<T> turned = a(second);
    const T omega = turned.dot(residual) / turned.squaredNorm();
    x += omega * second;
    residual -= omega * turned;
    const T before = std::exchange(rho, b.dot(residual));
    direction = residual + (rho / before * alpha / omega) * (direction - omega * along);
    idle = 2 * residual.norm() < least ? 0 : idle + 1;
    if (idle == 0) least = residual.norm();
  }
  // The recurrence drifts from the true residual.
  return Vec<T>(b - a(x)).norm() <= 2 * goal ? std::optional(x) : std::nullopt;
}

/// Conjugate gradients on AᵀA x = Aᵀb. They suit a skew A with a small symmetric part, as in a game.
template <class T>
std::optional<Vec<T>> normal_gradients(const LinearMap<T>& a, const LinearMap<T>& transposed_a,
                                       const Vec<T>& b, T tolerance) {
  constexpr int most_iterations = 5000;  // enough for a condition number of 400
  const T goal = tolerance * b.norm();
  Vec<T> x = Vec<T>::Zero(b.size());
  Vec<T> residual = b;
  Vec<T> direction = x;
  T before = 1;
  for (int iteration = 0; iteration < most_iterations && residual.norm() > goal; ++iteration) {
    const Vec<T> gradient = transposed_a(residual);
    const T size = gradient.squaredNorm();
    direction = gradient + (size / std::exchange(before, size)) * direction;
    const Vec<T> along = a(direction);
    const T length = size / along.squaredNorm();
    x += length * direction;
    residual -= length * along;
  }
  return residual.norm() <= goal ? std::optional(x) : std::nullopt;
}

}  // namespace svip::detail

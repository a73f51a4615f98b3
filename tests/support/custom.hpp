// Oracles made of functions, so that one instantiation of solve serves many tests.
#pragma once

#include <functional>

#include "support/random_data.hpp"

namespace test {

/// Any map on dynamic vectors.
struct MapOnly {
  using Vector = VectorXd;
  using Sample = VectorXd;
  std::function<VectorXd(svip::Rng&)> sample;
  std::function<void(const VectorXd&, const VectorXd&, VectorXd&)> map;
};

/// Its outcomes are x itself.
struct Reported : MapOnly {
  static VectorXd outcomes(const VectorXd& x, const VectorXd& /*sample*/) { return x; }
};

/// Any map with a Jacobian.
struct Custom {
  using Vector = VectorXd;
  using Sample = VectorXd;
  std::function<VectorXd(svip::Rng&)> sample;
  std::function<void(const VectorXd&, const VectorXd&, VectorXd&)> map;
  std::function<void(const VectorXd&, const VectorXd&, MatrixXd&)> jacobian;
};

/// F = f(x) + noise · N(0, 1) in one variable.
inline Custom scalar(double (*f)(double), double (*slope)(double), double noise = 1) {
  return {[=](svip::Rng& rng) { return VectorXd::Constant(1, noise * rng.normal()); },
          [=](const VectorXd& x, const VectorXd& s, VectorXd& out) { out(0) = f(x(0)) + s(0); },
          [=](const VectorXd& x, const VectorXd& /*s*/, MatrixXd& out) { out(0, 0) = slope(x(0)); }};
}

/// Leaves an oracle only its loss.
template <class O>
struct WithoutMap : O {
  void map() = delete;
  void map(int) = delete;
};

/// Hides an oracle's Jacobian.
template <class O>
struct WithoutJacobian : O {
  void jacobian() = delete;
  void jacobian(int) = delete;
};

template <class O>
WithoutJacobian<O> without_jacobian(const O& oracle) {
  return {oracle};
}

}  // namespace test

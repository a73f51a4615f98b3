// The stochastic complementarity problem of Yan and Liu: x ≥ 0, E[F] ≥ 0, xᵀE[F] = 0.
#pragma once

#include <svip/core/random.hpp>
#include <svip/core/types.hpp>

namespace example {

/// F(x, ξ) = M x + q, with uniform noise in every entry of M and q.
struct PaperProblem {
  using Vector = Eigen::Vector2d;
  struct Sample {
    Eigen::Matrix2d m;
    Vector q;
  };

  static Sample sample(svip::Rng& rng) {
    Sample s;
    s.m(0, 0) = rng.uniform(0, 2);
    s.m(0, 1) = rng.uniform(0, 1);
    s.m(1, 0) = rng.uniform(0, 2);
    s.m(1, 1) = rng.uniform(0, 4);
    s.q(0) = rng.uniform(-1, 1) - 15;
    s.q(1) = rng.uniform(-1, 1) - 30;
    return s;
  }

  static void map(const Vector& x, const Sample& s, Vector& out) { out.noalias() = s.m * x + s.q; }
  static void jacobian(const Vector& /*x*/, const Sample& s, Eigen::Matrix2d& out) { out = s.m; }
};

}  // namespace example

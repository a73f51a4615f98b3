// F(x, ξ) = H x − q + L·N(0, I): a problem whose every quantity is known.
#pragma once

#include <Eigen/Cholesky>
#include <svip/svip.hpp>

#include "support/random_data.hpp"
#include "support/tolerance.hpp"

namespace test {

struct Affine {
  using Vector = VectorXd;
  using Sample = VectorXd;
  MatrixXd h;
  VectorXd q;
  MatrixXd noise_root;

  void sample(svip::Rng& rng, Sample& s) const {
    s.resize(noise_root.cols());
    for (double& entry : s) entry = rng.normal();
  }
  void map(const Vector& x, const Sample& s, Vector& out) const {
    out.noalias() = h.lazyProduct(x) + noise_root.lazyProduct(s) - q;
  }
  void jacobian(const Vector& /*x*/, const Sample& /*s*/, MatrixXd& out) const { out = h; }
};

/// F = x − centre + N(0, I).
inline Affine shifted_identity(const VectorXd& centre) {
  const MatrixXd eye = MatrixXd::Identity(centre.size(), centre.size());
  return {eye, centre, eye};
}

/// An active constraint with a non-symmetric Jacobian.
struct ActiveProblem {
  MatrixXd sigma{{1, 0.5, 0}, {0.5, 2, 0}, {0, 0, 1}};
  Affine oracle{MatrixXd{{2, 1, 1}, {-1, 3, 1}, {2, 0, 2}}, VectorXd{{9, 10, 10}}, sigma.llt().matrixL()};
  Set set = Set(3).add_inequalities(MatrixXd::Ones(1, 3), VectorXd::Constant(1, 6));
  VectorXd solution{{1, 2, 3}};
  MatrixXd gamma = MatrixXd{{20, 10, -30}, {10, 17, -27}, {-30, -27, 57}} / 64;
  MatrixXd last = MatrixXd{{20, 2, -22}, {2, 23, -25}, {-22, -25, 47}} / 96;
};

}  // namespace test

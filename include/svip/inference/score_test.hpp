// The statistic of a region whose face is uncertain.
#pragma once

#include <svip/inference/plausible_faces.hpp>

namespace svip::detail {

/// Fixes the constraints that are surely active. At x it is the least squared length, in standard
/// errors and reduced to that face, of f̂(x) + v over the normal cone at x. At the solution the true
/// v gives a χ² variable, so the minimum is conservative. It owns its data.
template <class T>
class ScoreTest {
 public:
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;

  ScoreTest(const AffineVi<T>& problem, const PlausibleFaces<T>& faces, const Matrix& noise, T precision)
      : scale_(problem.scale()),
        solution_(faces.entries().front().candidate.estimate),
        normals_(faces.normals()),
        limits_(faces.table().end()),
        sure_(faces.entries().front().tight),
        precision_(precision) {
    for (Index id = 0; id < limits_.size(); ++id) limits_(id) = faces.table().limit(id);
    for (const auto& entry : faces.entries())
      sure_ = sure_ && entry.tight && entry.scores.array() >= PlausibleFaces<T>::reach;
    std::vector<Index> fixed = faces.entries().front().active;
    std::erase_if(fixed, [&](Index id) { return !sure_(id); });
    const Index n = solution_.size();
    const Matrix q = Eigen::HouseholderQR<Matrix>(Matrix(normals_(Eigen::seqN(0, n), fixed))).householderQ();
    const Matrix basis = q.rightCols(n - static_cast<Index>(fixed.size()));
    const Matrix reduced = basis.transpose() * noise;
    const Eigen::SelfAdjointEigenSolver<Matrix> spread(Matrix(reduced * reduced.transpose()));
    // A direction without noise adds no degree of freedom, but must be matched closely.
    const T least = (std::max)(T{1e-13} * noise.squaredNorm(), (std::numeric_limits<T>::min)());
    degrees_ = (spread.eigenvalues().array() > least).count();
    const Matrix whitening = spread.eigenvalues().cwiseMax(least).cwiseSqrt().cwiseInverse().asDiagonal() *
                             Matrix(basis * spread.eigenvectors()).transpose();
    value_ = whitening * problem.map(solution_);
    jacobian_ = whitening * problem.jacobian();
    cone_ = whitening * normals_;
    useful_ = Matrix(basis.transpose() * normals_).colwise().norm().transpose().array() > T{1e-10};
  }

  [[nodiscard]] Index degrees() const { return degrees_; }

  T operator()(const Vector& x) const {
    const Vector u = x.cwiseQuotient(scale_);
    const Vector slacks = limits_ - normals_.transpose() * u;
    const Vector rounding =
        64 * precision_ * (normals_.cwiseAbs().transpose() * Vector(u.cwiseAbs() + solution_.cwiseAbs()));
    std::vector<Index> touching;
    for (Index id = 0; id < slacks.size(); ++id) {
      if (slacks(id) < -rounding(id) || (sure_(id) && slacks(id) > rounding(id))) return infinity<T>;
      if (slacks(id) <= rounding(id) && useful_(id)) touching.push_back(id);
    }
    // The distance from a cone is the length of the projection onto its polar.
    const Matrix generators = cone_(Eigen::seqN(0, value_.size()), touching);
    Polyhedron<T> polar(value_.size());
    polar.add_inequalities(generators.transpose(), Vector::Zero(generators.cols()));
    return Projector<T>(polar).project(Vector(-value_ - jacobian_ * Vector(u - solution_))).squaredNorm();
  }

 private:
  Vector scale_;
  Vector solution_;
  Matrix normals_;
  Vector limits_;
  Eigen::ArrayX<bool> sure_;
  Eigen::ArrayX<bool> useful_;  // not constant on the face
  Vector value_;                // these three are whitened
  Matrix jacobian_;
  Matrix cone_;
  T precision_;
  Index degrees_ = 0;
};

}  // namespace svip::detail

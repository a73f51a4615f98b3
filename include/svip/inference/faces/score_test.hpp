// The statistic of a region whose face is uncertain: the score test of f(x) + v = 0, at the best v in the
// normal cone at x.
#pragma once

#include <svip/inference/faces/plausible_faces.hpp>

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
        noise_(noise),
        value_(problem.map(solution_)),
        jacobian_(problem.jacobian()),
        fixed_(faces.entries().front().active),
        precision_(precision) {
    for (Index id = 0; id < limits_.size(); ++id) limits_(id) = faces.table().limit(id);
    for (const auto& entry : faces.entries())
      for (Index id = 0; id < limits_.size(); ++id)
        sure_(id) = sure_(id) && entry.tight(id) && entry.scores(id) >= PlausibleFaces<T>::reach;
    std::erase_if(fixed_, [&](Index id) { return !sure_(id); });
  }

  /// Most results are never asked for a region, so the costly part waits until here.
  RegionStatistic<T> operator()() const {
    ScoreTest test = *this;
    const Index degrees = test.whiten();
    return {[test = std::move(test)](const Vector& x) { return test.at(x); }, degrees};
  }

 private:
  /// Returns the degrees of freedom.
  Index whiten() {
    Index degrees = 0;
    const Matrix basis = orthogonalise(columns_of(normals_, fixed_)).complement;
    auto [weights, axes] = symmetric_spectrum(outer(inner(basis, noise_)));
    // A direction without noise adds no degree of freedom, but must be matched closely.
    const T least =
        (std::max)(noiseless_variance * row_norms(noise_).squaredNorm(), (std::numeric_limits<T>::min)());
    for (T& weight : weights) {
      degrees += weight > least ? 1 : 0;
      weight = 1 / std::sqrt((std::max)(weight, least));
    }
    const Matrix whitening = scaled(weights, transposed(product(basis, axes)));
    value_ = times(whitening, value_);
    jacobian_ = product(whitening, jacobian_);
    cone_ = product(whitening, normals_);
    along_face_ = row_norms(inner(normals_, basis));
    return degrees;
  }

  [[nodiscard]] T at(const Vector& x) const {
    const Vector u = each(x).over(scale_);
    const Vector slacks = limits_ - transposed_times(normals_, u);
    const Matrix rows = transposed(normals_);
    const Vector rounding =
        point_rounding(precision_) / 2 * Vector(magnitudes(rows, u) + magnitudes(rows, solution_));
    std::vector<Index> touching;
    for (Index id = 0; id < slacks.size(); ++id) {
      if (slacks(id) < -rounding(id) || (sure_(id) && slacks(id) > rounding(id))) return infinity<T>;
      if (slacks(id) <= rounding(id) && along_face_(id) > least_along_face) touching.push_back(id);
    }
    // The distance from a cone is the length of the projection onto its polar.
    Polyhedron<T> polar(value_.size());
    polar.add_inequalities(transposed(columns_of(cone_, touching)),
                           Vector(Vector::Zero(std::ssize(touching))));
    return Projector<T>(polar).project(Vector(times<T>(jacobian_, solution_ - u) - value_)).squaredNorm();
  }

  /// The share of the total variance that an eigenvalue reaches by rounding alone.
  static constexpr T noiseless_variance = T{1e-13};
  /// A unit normal with less than this within the face is implied by the fixed constraints.
  static constexpr T least_along_face = T{1e-10};

  Vector scale_;
  Vector solution_;
  Matrix normals_;
  Vector limits_;
  Eigen::ArrayX<bool> sure_;
  Vector along_face_;  // the length of each normal within the face
  Matrix noise_;
  Vector value_;  // these three are whitened
  Matrix jacobian_;
  Matrix cone_;
  std::vector<Index> fixed_;
  T precision_;
};

}  // namespace svip::detail

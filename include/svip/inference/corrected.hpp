// The corrected estimate, as an observer of Sda.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/face_findings.hpp>

namespace svip {

/// Observes the linear model f̂(x) = mean of F(x_i, ξ_i) + ∇F(x_i, ξ_i)(x − x_i), and reports the solution
/// of its variational inequality. That removes SDA's start-up error, exactly so for affine F. Its
/// intervals and regions allow for constraints that are barely active. Memory is O(n²).
template <RealVector V>
class Corrected {
 public:
  using Scalar = typename V::Scalar;            ///< The type of a coordinate.
  static constexpr bool needs_jacobian = true;  ///< Asks Sda for Jacobians.

  /// Copies the set, and centres its sums on the solver's present point. At most 5,000 variables.
  template <DifferentiableOracle O, StepPolicy S, ProjectionPolicy<V> P, std::floating_point T>
  Corrected(const Sda<O, S, P>& sda, const Polyhedron<T>& set)
      : n_(detail::dense_dimension(set.dimension(), "Corrected")),
        set_(detail::widened<Wide>(set)),
        reference_(sda.point().template cast<Wide>()),
        values_(sda.dimension()),
        jacobians_(sda.dimension(), sda.dimension()),
        noise_(n_) {
    detail::require_shape(sda.point(), n_, 1, "the solver's point");
  }

  /// Records one step.
  template <DifferentiableOracle O>
  void operator()(const Observation<O>& seen) {
    detail::require_jacobian(seen, n_);
    moved_ = seen.value.template cast<Wide>();
    for (Index j = 0; j < n_; ++j)
      moved_ += (reference_(j) - Wide{seen.point(j)}) * seen.jacobian->col(j).template cast<Wide>();
    values_.add(moved_);
    jacobians_.add(*seen.jacobian);
    noise_.add(seen.value);
  }

  /// The corrected estimate.
  template <Oracle O, StepPolicy S, ProjectionPolicy<V> P>
  [[nodiscard]] Result<Scalar> result(const Sda<O, S, P>& sda) const {
    auto found = detail::infer<Wide>(
        {values_.count(), reference_, values_.mean(), jacobians_.mean(), noise_.scatter()}, set_,
        {detail::epsilon<Scalar>});
    detail::record_run(found, sda);
    return Result<Scalar>(std::move(found));
  }

 private:
  using Wide = detail::Wide<Scalar>;
  static constexpr int fixed_size = V::RowsAtCompileTime;
  friend class detail::Archive;

  void transfer(detail::Archive& archive) {
    archive.expect("the object", "Corrected");
    archive(reference_, values_, jacobians_, noise_);
  }

  Index n_;
  Polyhedron<Wide> set_;
  Eigen::Matrix<Wide, fixed_size, 1> reference_;
  Eigen::Matrix<Wide, fixed_size, 1> moved_ = reference_;
  detail::RunningMean<Wide, fixed_size> values_;
  detail::RunningMean<Wide, fixed_size, fixed_size> jacobians_;
  detail::RunningScatter<Wide> noise_;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P, class T>
Corrected(const Sda<O, S, P>&, const Polyhedron<T>&) -> Corrected<typename O::Vector>;

}  // namespace svip

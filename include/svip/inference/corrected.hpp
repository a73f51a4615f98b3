// The corrected estimate, as an observer of Sda.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/face_findings.hpp>
#include <svip/inference/noise/independent.hpp>
#include <svip/inference/noise/tails.hpp>
#include <svip/solver/model_accumulator.hpp>

namespace svip {

/// Observes the linear model f̂(x) = mean of F(x_i, ξ_i) + ∇F(x_i, ξ_i)(x − x_i), and reports the solution
/// of its variational inequality. That removes SDA's start-up error, exactly so for affine F. Its
/// intervals and regions allow for constraints that are barely active, and for skewed noise. Memory is O(n²).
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
        sums_(checked_point(sda.point()), true) {}

  /// Records one step.
  template <DifferentiableOracle O>
  void operator()(const Observation<O>& seen) {
    detail::require_jacobian(seen, n_);
    sums_.add(seen.point, seen.value, *seen.jacobian);
  }

  /// The corrected estimate.
  template <Oracle O, StepPolicy S, ProjectionPolicy<V> P>
  [[nodiscard]] Result<Scalar> result(const Sda<O, S, P>& sda) const {
    const detail::LinearModel<Wide> model = sums_.model();
    auto found = detail::infer<Wide>(model, set_, {detail::epsilon<Scalar>});
    detail::allow_for_tails<Wide>(found, detail::IndependentNoise<Wide>(detail::epsilon<Scalar>, false),
                                  model, detail::epsilon<Scalar>);
    detail::record_run(found, sda);
    return Result<Scalar>(std::move(found));
  }

 private:
  using Wide = detail::Wide<Scalar>;

  friend class detail::Archive;

  [[nodiscard]] detail::Vec<Wide> checked_point(const V& point) const {
    detail::require_shape(point, n_, 1, "the solver's point");
    return point.template cast<Wide>();
  }

  void transfer(detail::Archive& archive) {
    archive.expect("the object", "Corrected");
    archive(sums_);
  }

  Index n_;
  Polyhedron<Wide> set_;
  detail::ModelAccumulator<Wide, V::RowsAtCompileTime> sums_;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P, class T>
Corrected(const Sda<O, S, P>&, const Polyhedron<T>&) -> Corrected<typename O::Vector>;

}  // namespace svip

// A check of a user's Jacobian against differences of the map.
#pragma once

#include <string>
#include <svip/geometry/projector.hpp>
#include <svip/solver/jacobian_buffer.hpp>

namespace svip {

/// What check_jacobian found.
struct JacobianCheck {
  double error = 0;         ///< The worst relative difference, between 0 and 1.
  bool ok = true;           ///< Whether that is small enough for rounding and curvature to explain.
  bool transposed = false;  ///< Whether the Jacobian is wrong but its transpose is right.
  std::string message;      ///< What is wrong and where; empty if ok.
};

/// Compares `jacobian` with differences of `map` near the projection of x, on five samples. Each
/// variable takes the best of several widths. All points lie in the set, so directions that
/// equalities forbid go unchecked.
template <DifferentiableOracle O, std::floating_point T, DenseExpression X>
requires SamplingOracle<O> JacobianCheck check_jacobian(O oracle, const Polyhedron<T>& set, const X& x,
                                                        std::uint64_t seed = 0) {
  using Vector = typename O::Vector;
  using Scalar = typename Vector::Scalar;
  const Index n = detail::dense_dimension(detail::checked_dimension<Vector>(set.dimension()), "a Jacobian");
  Projector<T> projector(set);
  const auto inside = [&](const auto& y) -> Vector { return projector.project(y).template cast<Scalar>(); };
  const Vector centre = inside(x);
  Vector high_value = centre;
  Vector low_value = centre;
  detail::JacobianBuffer<O> buffer;
  const detail::JacobianOf<O>& jacobian = buffer.matrix();
  const auto mismatch = [&](const auto& matrix, const Vector& step) {
    const Vector change = high_value - low_value;
    const Vector size = change.cwiseAbs() + matrix.cwiseAbs() * step.cwiseAbs();
    if (!size.allFinite()) return 1.0;
    return static_cast<double>((size.array() > 0)
                                   .select((change - matrix * step).array().abs() / size.array(), Scalar{0})
                                   .maxCoeff());
  };

  JacobianCheck check;
  double transposed_error = 0;
  Index worst = 0;
  Rng rng(seed);
  for (int draw = 0; draw < 5; ++draw) {
    const typename O::Sample sample = detail::draw(oracle, rng);
    for (Index j = 0; j < n; ++j) {
      double error = 1;
      double error_if_transposed = 1;
      for (Scalar width = 1; width > std::sqrt(detail::epsilon<Scalar>); width /= 16) {
        const Vector offset = width * (centre(j) == 0 ? Scalar{1} : std::abs(centre(j))) * Vector::Unit(n, j);
        const Vector high = inside(centre + offset);
        const Vector low = inside(centre - offset);
        detail::evaluate_map(oracle, high, sample, high_value);
        detail::evaluate_map(oracle, low, sample, low_value);
        buffer.clear();
        buffer.evaluate(oracle, Vector((high + low) / 2), sample);
        error = (std::min)(error, mismatch(jacobian, high - low));
        error_if_transposed = (std::min)(error_if_transposed, mismatch(jacobian.transpose(), high - low));
      }
      if (error > check.error) worst = j;
      check.error = (std::max)(check.error, error);
      transposed_error = (std::max)(transposed_error, error_if_transposed);
    }
  }
  const double tolerance = std::pow(static_cast<double>(detail::epsilon<Scalar>), 0.25);
  check.ok = check.error <= tolerance;
  check.transposed = !check.ok && transposed_error <= tolerance;
  if (check.transposed) {
    check.message =
        "the Jacobian is transposed: out(i, j) must be the derivative of F_i with respect to x_j.";
  } else if (!check.ok) {
    check.message =
        detail::text("column ", worst, " of the Jacobian differs from the map's differences by a relative ",
                     check.error, ".");
  }
  return check;
}

}  // namespace svip

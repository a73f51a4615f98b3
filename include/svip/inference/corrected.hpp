// The corrected estimate: the solution of the sampled linear model.
#pragma once

#include <svip/inference/score_test.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip {
namespace detail {

/// The largest cᵀx over the set if that is near, by projecting a point a million widths along c.
template <class T>
T largest_value(const Polyhedron<T>& scaled_set, const Eigen::VectorX<T>& scale, const Eigen::VectorX<T>& x,
                const Eigen::VectorX<T>& c, T width) {
  const Eigen::VectorX<T> direction = c.cwiseProduct(scale);
  const Eigen::VectorX<T> far = x.cwiseQuotient(scale) + T{1e6} * width / direction.squaredNorm() * direction;
  if (!far.allFinite()) return infinity<T>;
  return direction.dot(Projector<T>(scaled_set).project(far)) + T{1e-9} * width;
}

/// Copies the faces to the findings in the user's variables, and says which constraints they disagree on.
template <class T>
void record_faces(Findings<T>& found, const PlausibleFaces<T>& faces, const Eigen::VectorX<T>& scale) {
  const ConstraintTable<T>& table = faces.table();
  const auto& own = faces.entries().front();
  std::vector<Index> ids;
  Eigen::VectorX<T> lengths(table.end());
  for (Index id = 0; id < table.end(); ++id) {
    if (table.is_bound(id) && table.limit(id) == infinity<T>) continue;
    const bool disputed = own.scores(id) < 2 ||
                          std::any_of(faces.entries().begin(), faces.entries().end(), [&](const auto& entry) {
                            return entry.candidate.doubt <= 2 && entry.tight(id) != own.tight(id);
                          });
    const ConstraintState settled = own.tight(id) ? ConstraintState::active : ConstraintState::inactive;
    found.constraints.emplace_back(table.constraint(id), disputed ? ConstraintState::uncertain : settled);
    lengths(static_cast<Index>(ids.size())) = table.is_bound(id) ? scale(table.variable(id)) : table.norm(id);
    ids.push_back(id);
  }
  const auto unscaled = [&](const Eigen::VectorX<T>& values) -> Eigen::VectorX<T> {
    return Eigen::VectorX<T>(values(ids)).cwiseQuotient(lengths.head(static_cast<Index>(ids.size())));
  };
  for (const auto& entry : faces.entries()) {
    const Candidate<T>& c = entry.candidate;
    found.candidates.push_back({c.estimate.cwiseProduct(scale), scale.asDiagonal() * c.factor,
                                unscaled(c.multipliers), unscaled(c.multiplier_errors), c.doubt});
  }
  if (faces.sampled())
    found.warnings.emplace_back("too many faces are plausible to list, so intervals span a sample of them.");
  if (faces.borders_singular_face())
    found.warnings.emplace_back(
        "the Jacobian is singular once an uncertain constraint is released, so the solution may not be "
        "unique.");
}

/// Solves the model and checks its face. With `uncertainty`, also finds the plausible faces.
template <class T>
Findings<T> infer(const LinearModel<T>& model, const Polyhedron<T>& set, T precision,
                  bool uncertainty = true) {
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;
  Findings<T> found;
  found.method = "Corrected estimate, plug-in covariance";
  found.samples = model.count;
  found.estimate = model.point;
  if (const Index n = set.dimension(); model.count < 2 * n + 2) {
    found.mark_failed(Status::too_few_samples, text(n, " variables need at least ", 2 * n + 2,
                                                    " samples, but there are ", model.count, ". Take more."));
    return found;
  }
  if (!model.finite()) check_finite<T>(found, Matrix::Constant(1, 1, infinity<T>));
  if (!found.ok()) return found;
  AffineVi<T> problem(model.jacobian, model.value, model.point, set);
  if (!problem.solve()) {
    found.mark_failed(Status::no_solution,
                      "the sampled linear model has no solution in the set. Check the sign of F and its "
                      "Jacobian, bound the variables, or take more samples.");
    return found;
  }
  const Vector& scale = problem.scale();
  const Face<T> face = problem.projector().face();
  found.estimate = face.point.cwiseProduct(scale);
  found.basis = scale.asDiagonal() * face.basis;
  const Index free = face.basis.cols();
  if (free > 0 && !ReducedJacobian<T>(problem.jacobian(), face.basis, precision).check(found, found.basis))
    return found;
  if (!uncertainty) return found;

  const auto count = static_cast<T>(model.count);
  const Matrix noise =
      square_root<T>(scale.asDiagonal() * model.scatter * scale.asDiagonal() / (count * (count - 1)));
  const PlausibleFaces<T> faces(problem, noise, precision);
  if (faces.entries().empty()) {
    found.mark_failed(
        Status::unidentified,
        "the mean Jacobian is too close to singular on the face. Remove or constrain redundant variables.");
    return found;
  }
  record_faces(found, faces, scale);
  found.noise_degrees = static_cast<double>(model.count - 1);
  found.lower = set.lower();
  found.upper = set.upper();
  found.largest_value = [scaled = problem.set(), scale, x = found.estimate](const Vector& c, T width) {
    return largest_value(scaled, scale, x, c, width);
  };
  if (faces.entries().size() > 1) {
    const ScoreTest<T> test(problem, faces, noise, precision);
    found.statistic_degrees = test.degrees();
    found.statistic = test;
  }
  if (model.count < 20 * free)
    found.warnings.push_back(text("there are under 20 samples for each of the ", free,
                                  " free directions, so intervals may be too narrow."));
  return found;
}

}  // namespace detail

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
      : set_(detail::rescaled<Wide>(
            set, Eigen::VectorX<Wide>::Ones(detail::dense_dimension(set.dimension(), "Corrected")))),
        sums_(sda.point().template cast<Wide>()) {
    detail::require_shape(sda.point(), set.dimension(), 1, "the solver's point");
  }

  /// Records one step.
  template <DifferentiableOracle O>
  void operator()(const Observation<O>& seen) {
    detail::require_jacobian(seen, set_.dimension());
    sums_(seen);
  }

  /// The corrected estimate.
  template <Oracle O, StepPolicy S, ProjectionPolicy<V> P>
  [[nodiscard]] Result<Scalar> result(const Sda<O, S, P>& sda) const {
    auto found = detail::infer(sums_.model(), set_, Wide{detail::epsilon<Scalar>});
    detail::record_run(found, sda);
    return Result<Scalar>(std::move(found));
  }

 private:
  using Wide = detail::Wide<Scalar>;

  Polyhedron<Wide> set_;
  detail::LinearModelSums<Wide, V::RowsAtCompileTime> sums_;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P, class T>
Corrected(const Sda<O, S, P>&, const Polyhedron<T>&) -> Corrected<typename O::Vector>;

}  // namespace svip

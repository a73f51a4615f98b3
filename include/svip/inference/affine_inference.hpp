// From a sampled linear model to an estimate with its plausible faces. On a face with the basis Z, the
// covariance is the sandwich Z G⁻¹ S G⁻ᵀ Zᵀ / k, where G = ZᵀHZ and S = ZᵀΣZ.
#pragma once

#include <svip/inference/faces/score_test.hpp>
#include <svip/solver/model_solution.hpp>

namespace svip::detail {

inline constexpr const char* no_minimum =
    "the search ended at a stationary point that is no minimum: the mean loss curves downwards there. Check "
    "the sign of the loss, or give another start point.";

/// How to read a model.
template <class T>
struct InferenceSettings {
  T precision;                   // the epsilon of the oracle's arithmetic
  T jacobian_error = precision;  // relative
  FaceSearch faces = FaceSearch::full;
  Mat<T> noise{};          // times its transpose, the covariance of the value; if empty, from the scatter
  Mat<T> misfit{};         // more columns for that, from the ways in which f is not smooth
  bool minimises = false;  // whether F is the gradient of a loss
  bool few_rows = false;   // whether the model is singular only for want of samples
  const Names* names = nullptr;
  std::function<void()> watch{};  // as for an AffineVi
  T inflation = 1;                // of the noise
};

/// Below this many samples for each free direction, the sandwich is noticeably too small.
inline constexpr Index samples_per_direction = 20;

inline constexpr const char* unsolved_model =
    "the sampled linear model has no solution in the set: some entry of F stays out of balance however "
    "far the variables move. Bound the variables, or take more samples.";

inline std::string few_samples_warning(Index directions) {
  return text("there are under ", samples_per_direction, " samples for each of the ", directions,
              " free directions, so intervals may be too narrow.");
}

/// The largest cᵀx over the set if that is near, by projecting a far point along c.
template <class T>
T largest_value(const Polyhedron<T>& scaled_set, const Vec<T>& scale, const Vec<T>& x, const Vec<T>& c,
                T width) {
  constexpr T far = T{1e6};         // widths: the projection then misses the extreme by about 1 / far of one
  constexpr T allowance = T{1e-9};  // widths: the rounding error of projecting from that far
  const Vec<T> direction = each(c).times(scale);
  Vec<T> target = each(x).over(scale);
  const T length = safe_norm<T>(direction);
  target += far * (width / length) * (direction / length);
  if (!all_finite(target)) return infinity<T>;
  return direction.dot(Projector<T>(scaled_set).project(target)) + allowance * width;
}

/// Copies the faces to the findings in the user's variables, and says which constraints they disagree on.
template <class T>
SVIP_COLD void record_faces(Findings<T>& found, const PlausibleFaces<T>& faces, const Vec<T>& scale) {
  const ConstraintTable<T>& table = faces.table();
  const auto& own = faces.entries().front();
  std::vector<Index> ids;
  for (Index id = 0; id < table.end(); ++id) {
    if (table.is_bound(id) && table.limit(id) == infinity<T>) continue;
    const bool disputed =
        own.scores(id) < uncertain_z ||
        std::any_of(faces.entries().begin(), faces.entries().end(), [&](const auto& entry) {
          return entry.candidate.violation_z <= uncertain_z && entry.tight(id) != own.tight(id);
        });
    const ConstraintState settled = own.tight(id) ? ConstraintState::active : ConstraintState::inactive;
    found.constraints.emplace_back(table.constraint(id), disputed ? ConstraintState::uncertain : settled);
    ids.push_back(id);
  }
  const auto unscaled = [&](const Vec<T>& values) {
    Vec<T> listed(std::ssize(ids));
    for (Index i = 0; const Index id : ids)
      listed(i++) = values(id) / (table.is_bound(id) ? scale(table.variable(id)) : table.norm(id));
    return listed;
  };
  for (const auto& entry : faces.entries()) {
    const Candidate<T>& c = entry.candidate;
    found.candidates.push_back({each(c.estimate).times(scale), scaled(scale, c.factor),
                                unscaled(c.multipliers), unscaled(c.multiplier_errors), c.violation_z,
                                c.edges, c.edge_z, scaled(scale, c.sensitivity, scale)});
  }
  for (const auto& [direction, violation_z] : faces.rays())
    found.rays.push_back({each(direction).times(scale), violation_z});
  if (!faces.rays().empty())
    found.warnings.emplace_back(
        "the samples cannot rule out that the solution is arbitrarily far away, or that there is none, so "
        "some intervals are unbounded. Take more samples.");
  if (faces.sampled())
    found.warnings.emplace_back("too many faces are plausible to list, so intervals span a sample of them.");
}

/// Marks the findings as unidentified. If `partly`, combinations that do not change along the null directions
/// keep their intervals.
template <class T>
SVIP_COLD void record_null_directions(Findings<T>& found, Mat<T> null_directions, const Vec<T>& scale,
                                      T precision, bool partly) {
  for (Index j = 0; j < null_directions.cols(); ++j) null_directions.col(j) /= null_directions.col(j).norm();
  null_directions = scaled(scale, null_directions);
  constexpr T least_error = T{1e-8};  // a null vector keeps about half the digits of its matrix
  constexpr T error_growth = 16;      // of the Jacobian's own error, through the elimination
  const Vec<T> errors = (std::max)(least_error, error_growth * precision) * scale;
  found.mark_failed(Status::unidentified, describe_null_directions(found, null_directions, errors));
  if (!partly) return;
  found.null_directions = null_directions;
  found.null_errors = errors;
}

/// How far sampling may turn the eigenvalues of the mean Jacobian.
template <class T>
T sampling_angle(const LinearModel<T>& model) {
  constexpr T spread = 12;      // three standard errors, for entries whose noise is four times their mean
  constexpr T widest = T{0.5};  // so that a real negative eigenvalue always counts
  return (std::min)(
      widest, spread / std::sqrt(static_cast<T>(model.differenced > 0 ? model.differenced : model.count)));
}

/// Whether a force is left along the null directions that neither noise nor rounding explains. Such a force
/// drives the search far out along them, so that distance must not count towards the terms that excuse it.
template <class T>
SVIP_COLD bool is_unbalanced(const LinearModel<T>& model, const AffineVi<T>& problem, const Face<T>& face,
                             const Mat<T>& null_directions, const Mat<T>& noise, T precision) {
  constexpr T force_tolerance = T{1e-6};  // of F's terms: what the affine solver may leave unbalanced
  constexpr T noise_errors = 4;
  const Vec<T>& scale = problem.scale();
  Mat<T> null(scale.size(), 0);
  for (Index k = 0; k < null_directions.cols(); ++k)
    extend_basis<T>(null, null_directions.col(k).normalized(), force_tolerance);
  const Vec<T> terms = each(model.terms()).times(scale);
  const Vec<T> point = each(model.point).over(scale);
  const Vec<T> near_terms = magnitudes(problem.jacobian(), orthogonal_part(null, point)) +
                            each(model.noise() + each(model.value).abs()).times(scale);
  const T rounding = force_tolerance * near_terms.norm() + precision * terms.norm();
  const Vec<T> force = problem.map(face.point);
  // Of a monotone F, only the part along the null directions can be left, and only their noise excuses it.
  const Vec<T> along = force - orthogonal_part(null, force);
  return transposed_times(face.basis, force).norm() > row_norms(noise).norm() + rounding ||
         along.norm() > noise_errors * transposed_times<T>(noise, along.normalized()).norm() + rounding;
}

/// Solves the model, checks its face, and finds the plausible ones.
template <class T>
SVIP_COLD Findings<T> infer(const LinearModel<T>& model, const Polyhedron<T>& set,
                            const InferenceSettings<T>& settings) {
  Findings<T> found;
  found.method = "Corrected estimate, plug-in covariance";
  found.samples = model.count;
  if (settings.names != nullptr) found.names = *settings.names;
  found.estimate = model.point;
  if (const Index n = set.dimension(); settings.noise.size() == 0 && model.count < fewest_samples(n)) {
    found.mark_failed(Status::too_few_samples, too_few_message(n, model.count));
    return found;
  }
  if (!check_finite(found, model.finite())) return found;
  const ModelSolution<T> solution(model.jacobian, model, set, settings.watch);
  const AffineVi<T>& problem = solution.problem();
  const auto unsolved = [&] {
    found.mark_failed(Status::no_solution, unsolved_model);
    return found;
  };
  if (!solution.point()) return unsolved();
  const Vec<T>& scale = problem.scale();
  const Face<T> face = problem.projector().face();
  found.estimate = each(face.point).times(scale);
  found.free = face.basis.cols();
  if (solution.pushed()) {
    found.mark_failed(
        Status::unidentified,
        "the samples have no solution, but within their noise there is one. Either the solutions form an "
        "unbounded set, so bound the variables, or there are too few samples, so take more.");
    return found;
  }
  const ReducedJacobian<T> g(problem.jacobian(), face.basis, settings.jacobian_error);
  const bool repels = settings.faces != FaceSearch::none && g.repels(sampling_angle(model));
  if (repels && settings.minimises) {
    found.mark_failed(Status::no_solution, no_minimum);
    return found;
  }
  if (repels)
    found.warnings.emplace_back(
        "F is not monotone at this solution, so there may be others, which the intervals do not allow for. "
        "Check the sign of F: it should be the gradient of a cost, or an excess supply.");
  const auto count = static_cast<T>(model.count);
  Mat<T> noise = settings.noise.size() > 0
                     ? scaled(scale, settings.noise)
                     : square_root(scaled<T>((1 / (count * (count - 1))) * scale, model.scatter, scale));
  noise *= settings.inflation;
  for (Index j = 0; j < settings.misfit.cols(); ++j)
    append_column<T>(noise, each(settings.misfit.col(j)).times(scale));
  if (g.singular()) {
    if (is_unbalanced(model, problem, face, g.null_directions(), noise, settings.precision))
      return unsolved();
    // Noise that no move can balance would push the solution to another face altogether.
    bool noisy = false;
    for (Index k = 0; k < g.null_directions().cols(); ++k)
      noisy = noisy || noise_along<T>(g.null_directions().col(k).normalized(), noise) > 0;
    if (noisy) {
      record_null_directions(found, g.null_directions(), scale, settings.jacobian_error, false);
      return found;
    }
  }
  const PlausibleFaces<T> faces(problem, noise, settings.jacobian_error, settings.faces, settings.few_rows);
  if (faces.entries().empty()) {
    found.mark_failed(Status::unidentified,
                      "the active constraints are too close to dependent. Remove redundant ones.");
    return found;
  }
  record_faces(found, faces, scale);
  found.pivot.noise_degrees = static_cast<double>(model.count - 1);
  found.lower = set.lower();
  found.upper = set.upper();
  found.largest_value = [scaled_set = problem.set(), scale, x = found.estimate](const Vec<T>& c, T width) {
    return largest_value(scaled_set, scale, x, c, width);
  };
  if (faces.null_directions().size() > 0) {
    record_null_directions(found, faces.null_directions(), scale, settings.jacobian_error, true);
  } else if (faces.entries().size() > 1 || !faces.rays().empty()) {
    found.region_statistic = ScoreTest<T>(problem, faces, noise, settings.precision);
  }
  if (const Index rank = found.free - g.null_directions().cols(); model.count < samples_per_direction * rank)
    found.warnings.push_back(few_samples_warning(rank));
  return found;
}

}  // namespace svip::detail

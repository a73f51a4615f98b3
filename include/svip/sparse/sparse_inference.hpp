// From the state of a sparse run to an estimate with three faces.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/noise/independent.hpp>
#include <svip/inference/noise/long_run.hpp>
#include <svip/inference/noise/tails.hpp>
#include <svip/sparse/sparse_stage.hpp>

namespace svip::detail {

/// Batch means stand in for the noise's covariance, so a face's factor takes one solve for each. Three faces
/// stand in for all plausible ones: the estimate's own, and those with every uncertain constraint released
/// and with every one fixed. All are centred on the estimate. Calls no oracle.
template <class T>
class SparseInference {
 public:
  /// The run must outlive this.
  explicit SparseInference(const SparseContext<T>& run)
      : run_(&run),
        state_(&run.state),
        problem_(state_->jacobian(), state_->value(), state_->held.x, run.problem.set) {}

  /// Leaves the estimate's own face in use.
  SVIP_COLD Findings<T> findings() {
    Findings<T> found;
    found.method =
        text("Corrected estimate, ", run_->options.dependent ? "long-run" : "batch-means",
             " covariance (sparse", state_->pattern.size() > 0 ? ", from finite differences)" : ")");
    found.batched = true;
    found.names = run_->options.names;
    found.samples = state_->held_count + state_->streamed.count;
    found.table = run_->problem.table;
    found.estimate = state_->held.x;
    found.lower = run_->problem.set.lower();
    found.upper = run_->problem.set.upper();
    found.outcomes_pending = state_->held.outcomes.size() > 0;
    if (state_->streamed.residuals.size() < fewest_batches) {
      found.mark_failed(Status::too_few_samples,
                        text("the sparse path needs at least ", state_->held_count + fewest_batches,
                             " samples, but there are ", found.samples, ". Take more."));
      return found;
    }
    const std::optional<Vec<T>> estimate = problem_.solve(state_->multipliers);
    if (!estimate) {
      found.mark_failed(Status::no_solution, unsolved_model);
      return found;
    }
    found.estimate = *estimate;
    measure_noise(found);
    add_faces(found);
    return found;
  }

  [[nodiscard]] const SparseVi<T>& problem() const { return problem_; }
  /// A column for each batch, with its part in the errors of F and then of the outcomes.
  [[nodiscard]] const Mat<T>& noise() const { return noise_; }

 private:
  using Mask = typename SparseVi<T>::Mask;

  /// Student's quantile on so many is 2% above the normal one. Correlated samples need longer batches.
  static constexpr Index most_batches = 64;
  static constexpr Index dependent_batches = 24;
  static constexpr Index fewest_batches = 16;
  /// A little more than for a list of faces, since a constraint just beyond it is taken as certain on all
  /// three.
  static constexpr T doubtful_z = T{2.5};

  /// In the system's variables.
  struct RowErrors {
    Vec<T> multipliers;
    Vec<T> slacks;
  };

  void measure_noise(Findings<T>& found) {
    constexpr double false_alarms = 1e-4;
    const Index n = run_->dimension();
    noise_ = residual_factor(state_->streamed, run_->options.dependent ? dependent_batches : most_batches);
    const Index degrees = noise_.cols() - 1;
    found.pivot.noise_degrees = static_cast<double>(degrees);
    const Vec<T> errors = row_norms(noise_).head(n);
    const Vec<T> plain = state_->errors();
    const auto noisy = (plain.array() > solver_rounding(run_->precision()) * state_->terms().array()).eval();
    const T inflation =
        noisy.select(errors.cwiseQuotient(plain).cwiseAbs2(), 0).sum() / static_cast<T>(noisy.count());
    if (run_->options.dependent &&
        3 * inflation * static_cast<T>(noise_.cols()) > static_cast<T>(state_->streamed.count))
      found.warnings.push_back(short_batches_warning(
          inflation, static_cast<T>(state_->streamed.count) / static_cast<T>(noise_.cols())));
    if (!run_->options.dependent &&
        inflation * static_cast<T>(degrees) > chi_squared_quantile(1 - false_alarms, degrees))
      found.warnings.push_back(dependence_warning(inflation, false));
    if (run_->counts_rows())
      noise_ *=
          std::sqrt(1 + static_cast<T>(state_->streamed.count) / static_cast<T>(run_->problem.table.rows));
  }

  RowErrors add_face(Findings<T>& found) const {
    const SparseKkt<T>& system = problem_.system();
    const Index n = run_->dimension();
    Candidate<T>& face =
        found.candidates.emplace_back(Candidate<T>{found.estimate, Mat<T>(n, noise_.cols())});
    RowErrors errors{Vec<T>::Zero(system.rows()), Vec<T>::Zero(system.rows())};
    for (Index b = 0; b < noise_.cols(); ++b) {
      const auto [move, multipliers] = problem_.response(noise_.col(b).head(n).cwiseProduct(system.scale()));
      face.factor.col(b) = move.cwiseProduct(system.scale());
      errors.multipliers += multipliers.cwiseAbs2();
      errors.slacks += system.row_values(move).cwiseAbs2();
    }
    errors = {errors.multipliers.cwiseSqrt(), errors.slacks.cwiseSqrt()};
    face.multipliers = problem_.given_multipliers();
    face.multiplier_errors = errors.multipliers.cwiseProduct(system.lines());
    return errors;
  }

  void add_faces(Findings<T>& found) {
    constexpr T solve_error = T{1e-8};  // of the largest error or force
    const SparseKkt<T>& system = problem_.system();
    const Mask own = problem_.active();
    found.candidates.reserve(3);
    const RowErrors errors = add_face(found);
    const T floor = solve_error * Vec<T>(state_->errors().cwiseProduct(system.scale())).maxCoeff();
    const Vec<T> slacks = problem_.slacks();
    Mask loose = own && problem_.multipliers().array() <= doubtful_z * errors.multipliers.array() + floor;
    loose.head(system.equalities()).setConstant(false);
    const Mask near =
        !own && errors.slacks.array() > floor && slacks.array() < doubtful_z * errors.slacks.array();
    for (Index i = 0; i < system.rows(); ++i) {
      const bool tight = own(i) || slacks(i) <= floor + solver_rounding<T>() * system.row_terms()(i);
      found.constraints.emplace_back(system.name(i), loose(i) || near(i) ? ConstraintState::uncertain
                                                     : tight             ? ConstraintState::active
                                                                         : ConstraintState::inactive);
    }
    found.free = (std::max<Index>)(run_->dimension() - own.count(), 0);
    warn_of_tails(found);
    bool singular = find_null_directions(found, true);
    for (const Mask& change : {loose, near}) {
      if (!change.any() || !found.usable()) continue;
      problem_.use_face(own != change);
      add_face(found);
      singular = singular || find_null_directions(found, false);
    }
    if (found.candidates.size() > 1) problem_.use_face(own);
    for (const Candidate<T>& face : found.candidates) check_finite(found, all_finite(face.factor));
  }

  /// Inverse iteration from random forces, on the face in use. A few such directions tell what is identified
  /// as well as a basis would. Noise along one pushes the solution off the face: that leaves the estimate's
  /// own without meaning, and gives another face intervals that only the bounds limit.
  bool find_null_directions(Findings<T>& found, bool own) const {
    constexpr int directions = 2;
    constexpr T least_growth = T{3e7};  // just under that of a variable without curvature
    constexpr T error_growth = 16;
    constexpr T least_entry = T{1e-6};  // of a unit direction
    const Vec<T>& scale = problem_.system().scale();
    const T jacobian_error =
        state_->pattern.size() > 0 ? difference_error(run_->precision()) : run_->precision();
    Mat<T> null(scale.size(), 0);
    Rng rng(0);
    for (int k = 0; k < directions; ++k) {
      Vec<T> v = Vec<T>::NullaryExpr(scale.size(), [&] { return static_cast<T>(rng.uniform(-1, 1)); });
      for (int pass = 0; pass < 3; ++pass) v = problem_.response(v.normalized()).first;
      if (!(v.norm() > (std::min)(least_growth, 1 / (error_growth * jacobian_error)))) return false;
      append_column<T>(null, v.normalized().cwiseProduct(scale));
    }
    const Vec<T> errors = (std::max)(least_entry, error_growth * jacobian_error) * scale;
    const Mat<T> noise = noise_.topRows(scale.size());
    const bool noisy = noise_along<T>(null.col(0).cwiseQuotient(scale), scaled(scale, noise)) > 0;
    if (noisy && !own) return false;
    found.mark_failed(Status::unidentified, describe_null_directions(found, null, errors));
    if (!noisy) std::tie(found.null_directions, found.null_errors) = std::pair(null, errors);
    return true;
  }

  /// Among thousands of coordinates a few look heavy by chance.
  void warn_of_tails(Findings<T>& found) const {
    constexpr T notable_share = T{0.02};
    const Mat<T>& factor = found.own_face().factor;
    const Vec<T> sizes = state_->errors().cwiseProduct(problem_.system().scale().cwiseAbs2());
    T moving = 0;
    T heavy = 0;
    T fewest = infinity<T>;
    for (Index j = 0; j < factor.rows(); ++j) {
      const Vec<T> terms = factor.row(j).transpose();
      if (is_cancelled(terms.norm(), sizes(j))) continue;
      moving += 1;
      if (const T carriers = few_carriers(terms); carriers > 0)
        std::tie(heavy, fewest) = std::pair(heavy + 1, (std::min)(fewest, carriers));
    }
    if (heavy > notable_share * moving) found.warnings.push_back(heavy_tails_warning("the noise", fewest));
  }

  const SparseContext<T>* run_;
  const SparseState<T>* state_;
  SparseVi<T> problem_;
  Mat<T> noise_;
};

}  // namespace svip::detail

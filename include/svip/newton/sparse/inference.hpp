// From the state of a run on sparse algebra to its findings.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/noise/independent.hpp>
#include <svip/inference/noise/long_run.hpp>
#include <svip/inference/noise/tails.hpp>
#include <svip/newton/jacobian_test.hpp>
#include <svip/newton/sparse/stage.hpp>

namespace svip::detail {

/// Batch means stand in for the noise's covariance, so a face's factor takes one solve for each. Three faces
/// stand in for all plausible ones: the estimate's own, and those with every uncertain constraint released
/// and with every one fixed. All are centred on the estimate. Calls no oracle.
template <class T>
class SparseInference {
 public:
  /// The run must outlive this.
  explicit SparseInference(SparseRun<T>& run)
      : run_(&run),
        state_(&run.state),
        model_(state_->completed(state_->held)),
        problem_(model_.jacobian, model_.value, model_.point, run.problem.set, run.aids) {
    problem_.tolerate(model_.errors());
  }

  /// Leaves the estimate's own face in use. Unless it is `thorough`, it takes fewer solutions to find the
  /// bias at bounds.
  SVIP_COLD Findings<T> findings(bool thorough) {
    Findings<T> found;
    found.method = text("Corrected estimate, ", run_->request.dependent ? "long-run" : "batch-means",
                        " covariance (sparse",
                        state_->kind == JacobianKind::given ? ")"
                        : state_->is_smooth()               ? ", from finite differences)"
                                              : ", from wide differences for a map with jumps)");
    found.spread = Spread::batches;
    found.names = *run_->request.names;
    found.samples = state_->held.count + state_->streamed.count - state_->streamed.held;
    found.table = run_->problem.table;
    found.estimate = model_.point;
    found.lower = run_->problem.set.lower();
    found.upper = run_->problem.set.upper();
    found.outcomes_pending = state_->outcomes.size() > 0;
    if (state_->streamed.residuals->size() < fewest_batches) {
      found.mark_failed(
          Status::too_few_samples,
          text("the sparse path needs at least ",
               state_->held.count - state_->streamed.held + fewest_batches * run_->tally.fresh_block,
               " samples, but there are ", found.samples, ". Take more."));
      return found;
    }
    if (!state_->pattern_holds) {
      found.mark_failed(
          Status::no_solution,
          "which variables F depends on changes from sample to sample, so differences on the sparse path "
          "miss some. Give the oracle `add_jacobian`.");
      return found;
    }
    const std::optional<Vec<T>> estimate = problem_.solve(state_->multipliers);
    if (!estimate) {
      found.mark_failed(Status::no_solution, unsolved_model);
      return found;
    }
    found.estimate = *estimate;
    measure_noise(found);
    add_faces(found, thorough);
    // In a total, entries that are alike may all miss their line by half a step to the same side.
    if (found.usable() && state_->steps.seen())
      for (const T side : {T{-0.5}, T{0.5}})
        append_column(found.biases, problem_.answer(row_norms(state_->steps.steps())), side);
    if (state_->kind != JacobianKind::given && run_->problem.source.has_terms)
      found.warnings.emplace_back(wrong_jacobian_warning);
    if (!run_->request.only_sparse) found.in_full = in_full();
    return found;
  }

  [[nodiscard]] const SparseModel<T>& model() const { return model_; }
  SparseVi<T>& problem() { return problem_; }
  /// The problem of Hᵀ, with this face in use.
  [[nodiscard]] SparseVi<T> transposed_on(const Eigen::ArrayX<bool>& face) const {
    SparseVi<T> turned(model_.jacobian.transposed(), model_.value, model_.point, run_->problem.set,
                       run_->aids);
    turned.use_face(face);
    return turned;
  }
  /// The most by which nearly active constraints bias the estimate; empty if there are few.
  [[nodiscard]] const Vec<T>& bias_at_bounds() const { return bias_; }
  /// A column for each batch, with its part in the errors of F and then of the outcomes.
  [[nodiscard]] const Mat<T>& noise() const { return noise_; }

 private:
  using Mask = typename SparseVi<T>::Mask;

  /// Student's quantile on so many is 2% above the normal one. Correlated samples need longer batches.
  static constexpr Index most_batches = 64;
  static constexpr Index dependent_batches = 24;
  static constexpr Index cheap_batches = 256;  // where memory for a covariance matrix is at hand anyway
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
    noise_ = residual_factor(*state_->streamed.residuals, run_->request.dependent     ? dependent_batches
                                                          : run_->request.only_sparse ? most_batches
                                                                                      : cheap_batches);
    const Index degrees = noise_.cols() - 1;
    found.pivot.noise_degrees = static_cast<double>(degrees);
    // A standard error that is itself off by a relative ε has a variance that adds to that of the batches.
    if (const T slope_variance = (std::max)(state_->roughness, state_->worst_roughness) /
                                 static_cast<T>(state_->differenced + state_->held.count);
        !state_->is_smooth())
      found.pivot.noise_degrees =
          1 / (1 / found.pivot.noise_degrees + 2 * static_cast<double>((std::min)(slope_variance, T{0.1})));
    const Vec<T> errors = row_norms(noise_).head(n);
    const Vec<T> plain = model_.errors();
    const auto noisy = (plain.array() > solver_rounding(run_->precision()) * model_.terms().array()).eval();
    const T inflation =
        noisy.select(errors.cwiseQuotient(plain).cwiseAbs2(), 0).sum() / static_cast<T>(noisy.count());
    if (run_->request.dependent &&
        3 * inflation * static_cast<T>(noise_.cols()) > static_cast<T>(state_->streamed.count))
      found.warnings.push_back(short_batches_warning(
          inflation, static_cast<T>(state_->streamed.count) / static_cast<T>(noise_.cols())));
    if (!run_->request.dependent &&
        inflation * static_cast<T>(degrees) > chi_squared_quantile(1 - false_alarms, degrees))
      found.warnings.push_back(dependence_warning(inflation, false));
    noise_ *= table_factor();
    if (!state_->steps.seen()) return;
    // Each entry's step counts as one more error, independent of the others.
    const Vec<T> steps = row_norms(state_->steps.steps());
    const Vec<T> parts = steps / std::sqrt(static_cast<T>(noise_.cols()));
    Rng signs(0);
    for (Index b = 0; b < noise_.cols(); ++b)
      for (Index i = 0; i < n; ++i) noise_(i, b) += signs() % 2 == 0 ? parts(i) : -parts(i);
    MeanSteps<T>::qualify(found, steps, row_norms(noise_).head(n));
  }

  /// For the error of a table that the samples are drawn from.
  [[nodiscard]] T table_factor() const {
    return run_->counts_rows() ? std::sqrt(1 + static_cast<T>(state_->streamed.count) /
                                                   static_cast<T>(run_->problem.table.rows))
                               : T{1};
  }

  /// The same samples on dense algebra, with all their batches. It owns what it needs.
  [[nodiscard]] std::function<Findings<T>()> in_full() const {
    const Index n = run_->dimension();
    return [model = model_, set = run_->problem.set, residuals = state_->streamed.residuals,
            factor = table_factor(), steps = row_norms(state_->steps.steps()),
            batches = run_->request.dependent ? fewest_samples(n) : state_->streamed.residuals->size(),
            settings = InferenceSettings<T>{run_->precision(), jacobian_error()}] {
      const Index size = model.point.size();
      const Mat<T> noise = factor * residual_factor(*residuals, batches).topRows(size);
      const auto count = static_cast<T>(model.count);
      const LinearModel<T> dense{(std::max<std::int64_t>)(model.count, fewest_samples(size)), model.point,
                                 model.value, model.jacobian.dense(), count * (count - 1) * outer(noise)};
      InferenceSettings<T> own = settings;
      own.noise = square_root(dense.scatter) / std::sqrt(count * (count - 1));
      if (steps.size() > 0) own.misfit = steps.asDiagonal();
      Findings<T> found = infer(dense, set, own);
      found.pivot.noise_degrees = static_cast<double>(noise.cols() - 1);
      return found;
    };
  }

  [[nodiscard]] T jacobian_error() const { return slope_rounding(state_->kind, run_->precision()); }

  /// With `rows` it also measures their errors.
  RowErrors add_face(Findings<T>& found, bool rows) {
    const SparseKkt<T>& system = problem_.system();
    const Index n = run_->dimension();
    Candidate<T>& face =
        found.candidates.emplace_back(Candidate<T>{found.estimate, Mat<T>(n, noise_.cols())});
    RowErrors errors{Vec<T>::Zero(system.rows()), Vec<T>::Zero(system.rows())};
    for (Index b = 0; b < noise_.cols(); ++b) {
      const auto [move, multipliers] = problem_.response(noise_.col(b).head(n).cwiseProduct(system.scale()));
      face.factor.col(b) = move.cwiseProduct(system.scale());
      errors.multipliers += multipliers.cwiseAbs2();
      if (rows) errors.slacks += system.row_values(move).cwiseAbs2();
    }
    errors = {errors.multipliers.cwiseSqrt(), errors.slacks.cwiseSqrt()};
    face.multipliers = problem_.given_multipliers();
    face.multiplier_errors = errors.multipliers.cwiseProduct(system.lines());
    return errors;
  }

  void add_faces(Findings<T>& found, bool thorough) {
    constexpr T solve_error = T{1e-8};  // of the largest error or force
    const SparseKkt<T>& system = problem_.system();
    const Mask own = problem_.active();
    found.candidates.reserve(3);
    const RowErrors errors = add_face(found, true);
    const T floor = solve_error * Vec<T>(model_.errors().cwiseProduct(system.scale())).maxCoeff();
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
    bool singular = find_null_directions(found, own, true);
    for (const Mask& change : {loose, near}) {
      if (!change.any() || !found.usable()) continue;
      problem_.use_face(own != change);
      add_face(found, false);
      singular = singular || find_null_directions(found, own != change, false);
    }
    if (found.usable()) {
      add_releases(found, errors.multipliers, floor);
      measure_bias(found, loose.count() + near.count(), thorough);
    }
    problem_.use_face(own);
    if (found.ok() && !std::all_of(found.candidates.begin(), found.candidates.end(),
                                   [](const Candidate<T>& face) { return all_finite(face.factor); }))
      found.mark_failed(
          Status::no_solution,
          "the linear systems of the sparse path are too ill-conditioned for its iterative solvers, and fill "
          "in too much to be factorised. Rescale the variables, or add curvature to F.");
  }

  /// Among many active constraints some are wrongly so, by more than `doubtful_z`. That matters at the levels
  /// of simultaneous intervals, for which each variable gets its error with all those released that might be.
  void add_releases(Findings<T>& found, const Vec<T>& errors, T floor) {
    constexpr double rarest = 1e-3;  // chance that any is wrong beyond them

    const SparseKkt<T>& system = problem_.system();
    const Mask& own = problem_.active();
    const Vec<T> scores = (problem_.multipliers().array() - floor) / errors.array();
    const auto farthest =
        static_cast<T>(std::sqrt(found.pivot.quantile(1 - rarest / static_cast<double>(own.count() + 1), 1)));
    Mask open = own && scores.array() <= farthest;
    open.head(system.equalities()).setConstant(false);
    if (!(open && scores.array() > doubtful_z).any()) return;
    problem_.use_face(own != open);
    const Index n = run_->dimension();
    Releases<T> releases{Vec<T>::Zero(n), Vec<T>::Constant(n, doubtful_z)};
    const Index used = run_->is_huge() ? (std::min)(fewest_batches, noise_.cols()) : noise_.cols();
    for (Index b = 0; b < used; ++b) releases.errors += problem_.answer(noise_.col(b).head(n)).cwiseAbs2();
    releases.errors = (releases.errors * (static_cast<T>(noise_.cols()) / static_cast<T>(used))).cwiseSqrt();
    for (Index i = 0; i < system.rows(); ++i)
      if (open(i) && system.row(i).size() == 1) releases.scores(system.row(i).front().column) = scores(i);
    if (all_finite(releases.errors)) found.releases = std::move(releases);
  }

  /// A variable near a bound is biased away from it, and over m of them the bias of a total grows as m, but
  /// its noise as √m. The mean shift of the solution under noise of either sign shows from √2 − 1 to all of
  /// that bias.
  void measure_bias(Findings<T>& found, Index uncertain, bool thorough) {
    constexpr Index few = 8;  // whose bias the faces span
    constexpr Index enough =
        4000;  // constraints times pairs of solutions, which give the shift to a few percent
    constexpr Index most_pairs = 16;
    constexpr Index most_work = 50000;  // variables times pairs
    if (uncertain < few) return;
    const Index pairs =
        thorough ? std::clamp<Index>((std::min)(enough / uncertain, most_work / run_->dimension() + 1), 1,
                                     most_pairs)
                 : 1;
    Vec<T> sum = Vec<T>::Zero(run_->dimension());
    T solved = 0;
    Rng rng(0);
    for (Index pair = 0; pair < pairs; ++pair) {
      const Vec<T> change = random_deviation(noise_, rng).head(sum.size());
      const std::optional<Vec<T>> up = problem_.move_under(change);
      const std::optional<Vec<T>> down = up ? problem_.move_under(-change) : std::nullopt;
      if (!down) continue;
      sum += *up + *down;
      solved += 2;
    }
    if (solved == 0) return;
    bias_ = sum / (solved * (std::numbers::sqrt2_v<T> - 1));
    append_column(found.biases, bias_);
  }

  /// Inverse iteration from random forces, on the face in use. A few such directions tell what is identified
  /// as well as a basis would. Noise along one pushes the solution off the face: that leaves the estimate's
  /// own without meaning, and gives another face intervals that only the bounds limit.
  bool find_null_directions(Findings<T>& found, const Mask& face, bool own) {
    constexpr int directions = 2;
    constexpr T least_growth = T{3e7};  // just under that of a variable without curvature
    constexpr T error_growth = 16;
    constexpr T least_entry = T{1e-6};  // of a unit direction
    const Vec<T>& scale = problem_.system().scale();
    Mat<T> null(scale.size(), 0);
    Rng rng(0);
    const auto iterated = [&](SparseVi<T>& problem) {
      Vec<T> v = Vec<T>::NullaryExpr(scale.size(), [&] { return static_cast<T>(rng.uniform(-1, 1)); });
      for (int pass = 0; pass < 3 && all_finite(v); ++pass) v = problem.response(v.normalized()).first;
      return v;
    };
    if (!(iterated(problem_).norm() > (std::min)(least_growth, 1 / (error_growth * jacobian_error()))))
      return false;
    // A monotone F has the same part along solutions at every point, which secants show exactly. That F does
    // not change along them they show only to within their error.
    std::optional<SparseVi<T>> turned;
    if (state_->kind != JacobianKind::given) turned.emplace(transposed_on(face));
    SparseVi<T>& source = turned ? *turned : problem_;
    for (int k = 0; k < directions; ++k) {
      const Vec<T> v = iterated(source).cwiseProduct(source.system().scale());
      append_column<T>(null, v, 1 / v.cwiseQuotient(scale).norm());
    }
    if (!all_finite(null)) return false;
    const Vec<T> errors = (std::max)(least_entry, error_growth * jacobian_error()) * scale;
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
    const Vec<T> sizes = model_.errors().cwiseProduct(problem_.system().scale().cwiseAbs2());
    T moving = 0;
    T heavy = 0;
    T fewest = infinity<T>;
    for (Index j = 0; j < factor.rows(); ++j) {
      const Vec<T> terms = factor.row(j).transpose();
      if (is_cancelled(terms.norm(), sizes(j))) continue;
      moving += 1;
      if (const T carriers = few_carriers(terms, run_->is_stratified()); carriers > 0)
        std::tie(heavy, fewest) = std::pair(heavy + 1, (std::min)(fewest, carriers));
    }
    if (heavy > notable_share * moving) found.warnings.push_back(heavy_tails_warning("the noise", fewest));
  }

  SparseRun<T>* run_;
  const SparseState<T>* state_;
  SparseModel<T> model_;
  SparseVi<T> problem_;
  Mat<T> noise_;
  Vec<T> bias_;
};

}  // namespace svip::detail

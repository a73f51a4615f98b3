// The steps that the observers of Sda share on the way from a run to a Result.
#pragma once

#include <svip/inference/summary.hpp>
#include <svip/solver/sda.hpp>

namespace svip::detail {

/// The exponents β of α_k ~ k^−β that an estimator needs: (lowest, highest).
struct ExponentRange {
  double lowest;
  double highest;
  const char* rule;
};

/// For the estimators that rely on the iterates forgetting their past quickly.
inline constexpr ExponentRange fast_mixing{0.5, 0.67,
                                           "needs fast mixing, so beta in (1/2, 2/3); use MixingStep"};

inline constexpr ExponentRange any_exponent{-infinity<double>, infinity<double>, "needs a finite one"};

/// β as the policy states it, or else the slope of log α between k and 2k.
template <class S>
double step_exponent(const S& step, std::int64_t k) {
  if constexpr (requires { step.exponent(); }) {
    return static_cast<double>(step.exponent());
  } else {
    const std::int64_t half = (std::max)(k / 2, std::int64_t{1});
    return std::log2(static_cast<double>(step(half)) / static_cast<double>(step(2 * half)));
  }
}

/// Checks that a step can serve an estimator of n variables that needs Jacobians.
template <class O>
EIGEN_ALWAYS_INLINE void require_jacobian(const Observation<O>& seen, Index n) {
  require_shape(seen.point, n, 1, "a point shown to this estimator");
  if (seen.jacobian == nullptr)
    fail("this estimator needs the Jacobian; an observer that wraps it must declare needs_jacobian");
}

/// Returns n if an estimator of this form may have that many variables.
inline Index form_dimension(Index n, Form form, const char* what) {
  return form == Form::full ? dense_dimension(n, what) : n;
}

/// Carries the solver's failure, its failed steps and the meaning of its samples into the findings.
template <class T, class Solver>
void record_run(Findings<T>& found, const Solver& sda) {
  found.oracle_calls += sda.steps() + sda.failed_steps();
  if constexpr (requires { sda.oracle().resampling(); })
    found.table = {sda.oracle().resampling().rows, Target::exact_solution};
  if (sda.status() != Status::ok) {
    found.mark_failed(sda.status(), sda.message());
  } else if (sda.failed_steps() > 0) {
    found.warnings.push_back(
        text(sda.failed_steps(), " failed steps were left out, which may bias the estimate."));
  }
}

/// Findings on the last iterate's face, to which a covariance is then added.
template <class T>
class FaceFindings : public Findings<T> {
 public:
  /// Reads the face, the run's status and the warnings. The estimate is the projection of `centre` onto the
  /// face, which removes the early iterates' trace from an average.
  template <class O, class S, class P>
  FaceFindings(const Sda<O, S, P>& sda, const Vec<T>& centre, std::int64_t seen, const char* name,
               ExponentRange range, Form wanted = Form::full) {
    if (sda.dimension() != centre.size())
      fail("the estimator has ", centre.size(), " variables, but the solver has ", sda.dimension());
    if (seen > sda.steps())
      fail("the estimator saw ", seen, " steps, but this solver took only ", sda.steps());
    this->method = name;
    this->samples = seen;
    this->spread = spread_of(wanted);
    read_face(sda.projection(),
              seen > 0 && all_finite(centre) ? centre : Vec<T>(sda.point().template cast<T>()));
    if (const Index needed = wanted == Form::full ? this->free + 2 : 3; seen < needed)
      this->mark_failed(Status::too_few_samples, text("the estimator saw ", seen, " samples, but ",
                                                      this->free, " free directions need at least ", needed,
                                                      ". Pass it to run() and take more steps."));
    record_run(*this, sda);
    if (!this->ok()) return;
    constexpr double measuring_error = 1e-9;  // of a β that is read from two steps
    if (const double beta = step_exponent(sda.step_policy(), sda.steps());
        !(beta > range.lowest && beta < range.highest - measuring_error))
      this->warnings.push_back(
          text("the step exponent beta is ", beta, ", but this estimator ", range.rule, "."));
    if (const auto pinned = std::count(freedom_.begin(), freedom_.end(), T{0}); pinned > 0)
      this->warnings.push_back(text("the active constraints pin ", pinned,
                                    " of the variables. Their intervals have zero width, which is right only "
                                    "if those constraints are active at the solution too."));
  }

  [[nodiscard]] const Mat<T>& basis() const { return basis_; }
  [[nodiscard]] const Vec<T>& freedom() const { return freedom_; }

  /// Zᵀ M Z.
  [[nodiscard]] Mat<T> reduce(const Mat<T>& matrix) const {
    return inner<T>(basis_, product(matrix, basis_));
  }

  /// Sets the covariance to Z L Lᵀ Zᵀ.
  void set_reduced_root(const Mat<T>& root) { set_factor(product(basis_, root)); }

  /// Sets the covariance to L Lᵀ, restricted to the face.
  void set_root(const Mat<T>& root) {
    if (this->spread == Spread::covariance) return set_reduced_root(inner(basis_, root));
    set_covariance(each(row_norms(root)).square());
  }

  /// Sets the covariance, or its diagonal as one column, restricted to the face.
  void set_covariance(Mat<T> covariance) {
    if (!check_finite(*this, all_finite(covariance))) return;
    if (this->spread == Spread::covariance) return set_reduced_root(square_root(reduce(covariance)));
    for (Index j = 0; j < freedom_.size(); ++j)
      covariance(j, 0) = freedom_(j) > 0 ? std::sqrt(covariance(j, 0)) : T{0};
    set_factor(covariance);
  }

 private:
  template <class P>
  void read_face(const P& projection, const Vec<T>& centre) {
    FacePoint<T> nearest;
    if constexpr (requires { nearest = projection.nearest_on_face(centre); })
      if (this->spread == Spread::variances) nearest = projection.nearest_on_face(centre);
    if (nearest.point.size() == 0) {
      const auto face = projection.face();
      basis_ = face.basis.template cast<T>();
      nearest = nearest_on<T>({face.point.template cast<T>(), basis_}, centre);
    }
    this->estimate = nearest.point;
    freedom_ = nearest.freedom;
    this->free = std::lround(freedom_.sum());
  }

  void set_factor(const Mat<T>& factor) {
    this->candidates.assign(1, {this->estimate, factor});
    check_finite(*this, all_finite(row_norms(factor)));
  }

  Mat<T> basis_;  // may be empty in the diagonal form
  Vec<T> freedom_;
};

}  // namespace svip::detail

// The plug-in covariance estimator of Yan and Liu: the limits of SDA, with the means of the samples'
// Jacobians and outer products in place of H and Σ.
#pragma once

#include <svip/inference/face_findings.hpp>
#include <svip/inference/reduced_jacobian.hpp>

namespace svip {

/// Observes the mean Jacobian H and the covariance Σ of F, and puts them into the limit laws, with
/// G = ZᵀHZ and S = ZᵀΣZ on the last iterate's face Z. Proved for β in (⅔, 1). Memory is O(n²).
/// It uses only the steps it is shown, so a run without it serves as a burn-in.
template <RealVector V>
class PlugIn {
  using Wide = detail::Wide<typename V::Scalar>;
  using WideMatrix = Eigen::MatrixX<Wide>;
  using Findings = detail::FaceFindings<Wide>;
  static constexpr int fixed_size = V::RowsAtCompileTime;

 public:
  using Scalar = typename V::Scalar;            ///< The type of a coordinate.
  static constexpr bool needs_jacobian = true;  ///< Asks Sda for Jacobians.

  /// Takes its size from the solver, and keeps no reference to it. At most 5,000 variables.
  template <DifferentiableOracle O, StepPolicy S, ReportsFace P>
  explicit PlugIn(const Sda<O, S, P>& sda)
      : n_(detail::dense_dimension(sda.dimension(), "PlugIn")),
        points_(n_),
        jacobians_(n_, n_),
        values_(n_) {}

  /// Records one step.
  template <DifferentiableOracle O>
  EIGEN_ALWAYS_INLINE void operator()(const Observation<O>& seen) {
    detail::require_jacobian(seen, n_);
    points_.add(seen.point);
    jacobians_.add(*seen.jacobian);
    values_.add(seen.value);
  }

  /// The average, projected onto the face, with covariance Z G⁻¹ S G⁻ᵀ Zᵀ / k.
  template <Oracle O, StepPolicy S, ReportsFace P>
  [[nodiscard]] Result<Scalar> for_average(const Sda<O, S, P>& sda) const {
    Findings found = begin(sda, points_.mean(), "SDA average, plug-in covariance");
    finish(found, [&](const detail::ReducedJacobian<Wide>& g, const WideMatrix& s) -> WideMatrix {
      return detail::product(g.inverse(), detail::square_root(s)) /
             std::sqrt(static_cast<Wide>(found.samples));
    });
    return Result<Scalar>(std::move(found));
  }

  /// The last iterate, with covariance α_k Z X Zᵀ, where G X + X Gᵀ = S.
  template <Oracle O, StepPolicy S, ReportsFace P>
  [[nodiscard]] Result<Scalar> for_last(const Sda<O, S, P>& sda) const {
    Findings found = begin(sda, sda.point().template cast<Wide>(), "SDA last iterate, plug-in covariance");
    finish(found, [&](const detail::ReducedJacobian<Wide>& g, const WideMatrix& s) -> WideMatrix {
      const auto alpha = static_cast<Wide>(sda.step_policy()(sda.steps()));
      const WideMatrix x = detail::lyapunov_solution(g.matrix(), s);
      if (!detail::check_finite(found, x.size() > 0 && detail::all_finite(x))) return s;
      return detail::square_root<Wide>(alpha * detail::symmetric_part(x));
    });
    return Result<Scalar>(std::move(found));
  }

  /// H: the mean of the Jacobians seen.
  [[nodiscard]] Eigen::MatrixX<Scalar> mean_jacobian() const {
    return jacobians_.mean().template cast<Scalar>();
  }
  /// Σ: the centred covariance of the values of F seen, with divisor k.
  [[nodiscard]] Eigen::MatrixX<Scalar> noise_covariance() const { return noise().template cast<Scalar>(); }

 private:
  [[nodiscard]] WideMatrix noise() const {
    return values_.scatter() / static_cast<Wide>((std::max)(points_.count(), std::int64_t{1}));
  }

  template <class Solver>
  [[nodiscard]] Findings begin(const Solver& sda, const detail::Vec<Wide>& centre, const char* method) const {
    if (sda.dimension() != n_)
      detail::fail("the estimator has ", n_, " variables, but the solver has ", sda.dimension());
    return Findings(sda, centre, points_.count(), method, {2.0 / 3, 1, "is proved for beta in (2/3, 1)"});
  }

  friend class detail::Archive;
  void transfer(detail::Archive& archive) {
    archive.expect("the object", "PlugIn");
    archive(points_, jacobians_, values_);
  }

  /// Checks the reduced model, then sets the covariance from its root on the face.
  template <class Root>
  void finish(Findings& found, Root root) const {
    if (!found.ok()) return;
    if (found.free == 0) return found.set_reduced_root({});
    const WideMatrix h = jacobians_.mean();
    const WideMatrix s = found.reduce(noise());
    if (!detail::check_finite(found, detail::all_finite(h) && detail::all_finite(s))) return;
    const detail::ReducedJacobian<Wide> g(h, found.basis(), detail::epsilon<Scalar>);
    constexpr Wide least_shown = 1e-6;  // of a null direction's length: smaller entries are rounding
    if (g.singular())
      return found.mark_failed(
          Status::unidentified,
          detail::describe_null_directions<Wide>(
              found, g.null_directions(),
              least_shown * detail::row_norms(g.null_directions()).norm() * detail::Vec<Wide>::Ones(n_)) +
              " If F has jumps, its sampled Jacobians are zero: use solve or RandomScaling.");
    if (g.repels(0))
      return found.mark_failed(Status::not_monotone,
                               "the mean Jacobian on the face has an eigenvalue with a negative real part, "
                               "so F is not monotone. Check the signs of F and of its Jacobian.");
    if (!g.stable())
      return found.mark_failed(
          Status::not_monotone,
          "the mean Jacobian on the face is skew, so plain SDA does not converge. Use solve.");
    found.set_reduced_root(root(g, s));
  }

  Index n_;
  detail::RunningMean<Wide, fixed_size> points_;
  detail::RunningMean<Wide, fixed_size, fixed_size> jacobians_;
  detail::RunningScatter<Wide> values_;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P>
PlugIn(const Sda<O, S, P>&) -> PlugIn<typename O::Vector>;

}  // namespace svip

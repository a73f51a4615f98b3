// Stochastic dual averaging (Nesterov; Yan and Liu): x_k = Π(x₀ − z_{k−1}) and z_k = z_{k−1} + α_k F(x_k,
// ξ_k).
#pragma once

#include <string>
#include <svip/core/status.hpp>
#include <svip/geometry/projector.hpp>
#include <svip/linalg/moments.hpp>
#include <svip/solver/jacobian_buffer.hpp>
#include <svip/solver/observer.hpp>
#include <svip/solver/steps.hpp>
#include <utility>

namespace svip {

/// Solves a stochastic variational inequality by x_k = Π(x₀ − z_{k−1}), z_k = z_{k−1} + α_k F(x_k, ξ_k).
/// It owns its policies. A step either completes, observers included, or changes nothing.
template <Oracle O, StepPolicy S = PowerStep,
          ProjectionPolicy<typename O::Vector> P = Projector<typename O::Vector::Scalar>>
class Sda {
 public:
  using Vector = typename O::Vector;       ///< The type of a point.
  using Scalar = typename Vector::Scalar;  ///< The type of a coordinate.
  using Sample = typename O::Sample;       ///< The type of ξ.

  /// Starts from the projection of `start`, or of zero if none is given.
  template <DenseExpression X = Eigen::VectorX<Scalar>>
  Sda(O oracle, P projection, S step, const X& start = X())
      : oracle_(std::move(oracle)),
        projection_(std::move(projection)),
        step_(std::move(step)),
        average_(detail::checked_dimension<Vector>(projection_.dimension())) {
    const Index n = projection_.dimension();
    dual_.setZero(n);
    if (start.size() != 0) {
      detail::require_finite_vector(start, n, "the start point");
      dual_ = start.template cast<Wide>();
    }
    next_dual_ = dual_;
    value_.setZero(n);
    point_.setZero(n);
    next_point_.setZero(n);
    project(dual_, point_);
  }

  /// The same over a Polyhedron. Throws EmptySet if it has no point.
  template <std::same_as<P> Q = P, DenseExpression X = Eigen::VectorX<Scalar>>
  Sda(O oracle, const Polyhedron<typename Q::Scalar>& set, S step, const X& start = X())
      : Sda(std::move(oracle), P(set), std::move(step), start) {}

  /// Takes `count` more steps, showing each to the observers. Stops at the first step that fails and
  /// keeps the state before it, or when the oracle throws EndOfData. Call again to continue.
  template <Observer<O>... Observers>
  requires SamplingOracle<O> Status run(std::int64_t count, Rng& rng, Observers&&... observers) {
    if (count < 0) detail::fail("the number of steps must be at least 0, but is ", count);
    try {
      for (; count > 0; --count) {
        if constexpr (detail::FillsSample<O>) {
          oracle_.sample(rng, reused_sample_);
          if (feed(reused_sample_, observers...) != Status::ok) break;
        } else {
          if (feed(oracle_.sample(rng), observers...) != Status::ok) break;
        }
      }
    } catch (const EndOfData&) {
      return status_;
    }
    return status_;
  }

  /// Takes one step with a sample that the caller drew.
  template <Observer<O>... Observers>
  EIGEN_ALWAYS_INLINE Status feed(const Sample& sample, Observers&&... observers) {
    constexpr bool with_jacobian = (detail::NeedsJacobian<Observers> || ...);
    static_assert(!with_jacobian || DifferentiableOracle<O>,
                  "an observer needs the oracle's jacobian(x, sample, out)");
    const auto alpha = static_cast<double>(step_(steps_ + 1));
    if (!(alpha > 0 && std::isfinite(alpha)))
      detail::fail("a step must be positive and finite, but step ", steps_ + 1, " is ", alpha);

    detail::evaluate_map(oracle_, point_, sample, value_);
    next_dual_ = dual_ - Wide{alpha} * value_.template cast<Wide>();
    if (!detail::all_finite(next_dual_.template cast<Scalar>()))
      return value_.allFinite() ? stop(Status::diverged, "the iterates overflowed")
                                : stop(Status::non_finite_sample, "F(x, sample) is not finite");
    if constexpr (with_jacobian) {
      jacobian_.evaluate(oracle_, point_, sample);
      if (!detail::all_finite(jacobian_.matrix())) {
        jacobian_.clear();
        return stop(Status::non_finite_sample, "the Jacobian is not finite");
      }
    }
    project(next_dual_, next_point_);

    // The state advances before the observers run, so that one which throws leaves it consistent.
    dual_.swap(next_dual_);
    point_.swap(next_point_);
    const Vector& evaluated = next_point_;
    average_.add(evaluated);
    status_ = Status::ok;
    [[maybe_unused]] const Observation<O> seen{
        ++steps_, alpha, evaluated, sample, value_, with_jacobian ? &jacobian_.matrix() : nullptr};
    (static_cast<void>(observers(seen)), ...);
    return Status::ok;
  }

  /// The number of variables.
  [[nodiscard]] Index dimension() const { return point_.size(); }
  /// The number of completed steps, k.
  [[nodiscard]] std::int64_t steps() const { return steps_; }
  /// The last iterate: it has used all k samples, and the next one is evaluated there.
  [[nodiscard]] const Vector& point() const { return point_; }
  /// The mean of the k points at which F was evaluated; the start point before any step.
  [[nodiscard]] Vector average() const {
    return steps_ == 0 ? point_ : Vector(average_.mean().template cast<Scalar>());
  }
  /// How the last step ended.
  [[nodiscard]] Status status() const { return status_; }
  /// Why the last step failed; empty if it did not.
  [[nodiscard]] std::string message() const { return status_ == Status::ok ? std::string() : message_; }
  /// The number of steps that failed and were left out.
  [[nodiscard]] std::int64_t failed_steps() const { return failed_steps_; }
  /// The oracle policy.
  [[nodiscard]] const O& oracle() const { return oracle_; }
  /// The step-size policy.
  [[nodiscard]] const S& step_policy() const { return step_; }
  /// The projection policy. Its last projection is point().
  [[nodiscard]] const P& projection() const { return projection_; }

 private:
  static constexpr int fixed_size = Vector::RowsAtCompileTime;
  using Wide = detail::Wide<Scalar>;
  using Dual = Eigen::Matrix<Wide, fixed_size, 1>;
  struct Nothing {};
  friend class detail::Archive;
  static_assert(detail::explain_oracle<O, false>());

  void transfer(detail::Archive& archive) {
    archive.expect("the object", "Sda");
    archive.expect("the number of variables", std::to_string(dimension()));
    archive.expect("the scalar's size", std::to_string(sizeof(Scalar)));
    archive.expect("the steps",
                   detail::text(static_cast<double>(step_(1)), ", ..., ", static_cast<double>(step_(1000))));
    archive(dual_, point_, average_, steps_, failed_steps_, status_, message_);
    archive.optional(projection_);
    archive.optional(oracle_);
  }

  EIGEN_ALWAYS_INLINE void project(const Dual& y, Vector& x) {
    if constexpr (requires { projection_.project(y, x); }) {
      projection_.project(y, x);
    } else {
      x = y.template cast<Scalar>();
      x = Vector(projection_.project(std::as_const(x)));
    }
  }

  EIGEN_DONT_INLINE Status stop(Status status, const char* cause) {
    ++failed_steps_;
    message_ = detail::text(
        "stopped at step ", steps_ + 1, ": ", cause, "; the largest |x| is ", point_.cwiseAbs().maxCoeff(),
        ". If that is far from a solution, take smaller steps; otherwise check the oracle and its data.");
    return status_ = status;
  }

  O oracle_;
  P projection_;
  S step_;
  detail::RunningMean<Wide, fixed_size> average_;
  Dual dual_;  // x₀ − z_k
  Dual next_dual_;
  Vector point_;
  Vector next_point_;
  Vector value_;
  detail::JacobianBuffer<O> jacobian_;
  std::conditional_t<detail::FillsSample<O>, Sample, Nothing> reused_sample_{};
  std::int64_t steps_ = 0;
  std::int64_t failed_steps_ = 0;
  Status status_ = Status::ok;
  std::string message_;
};

/// A Polyhedron stands for its Projector.
template <class O, class T, class S>
Sda(O, Polyhedron<T>, S) -> Sda<O, S, Projector<T>>;
/// The same with a start point.
template <class O, class T, class S, class X>
Sda(O, Polyhedron<T>, S, const X&) -> Sda<O, S, Projector<T>>;

}  // namespace svip

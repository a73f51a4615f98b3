// The front door: a solution with confidence regions, and nothing to tune.
#pragma once

#include <svip/geometry/metric_projector.hpp>
#include <svip/inference/corrected.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip {

/// The settings of solve.
struct Options {
  std::int64_t samples = 10000;  ///< The budget: how many samples may be drawn.
  std::uint64_t seed = 0;        ///< Seeds the Rng that the oracle draws from.
  double width = 0;          ///< If positive, stop once every coordinate's interval is narrower than this.
  double level = 0.95;       ///< The level of the intervals that `width` applies to.
  std::int64_t warm_up = 0;  ///< How many samples to hold in memory at first. Zero takes max(1000, 10 n).
};

namespace detail {

/// Holds a warm-up batch, on which F is evaluated afresh at each centre, and streams the other samples
/// through SDA into a linear model. After each doubling it re-centres on the solution of both together.
template <class O>
class AutomaticRun {
  using Point = typename O::Vector;
  using Scalar = typename Point::Scalar;
  using T = Wide<Scalar>;
  using Vector = Eigen::VectorX<T>;
  using Sums = LinearModelSums<T, Point::RowsAtCompileTime>;
  static constexpr T precision = epsilon<Scalar>;

 public:
  AutomaticRun(O& oracle, Polyhedron<T> set, const Options& options, const Vector& start)
      : oracle_(&oracle), set_(std::move(set)), options_(options), rng_(options.seed) {
    model_.point = Projector<T>(set_).project(start);
  }

  Findings<T> run() {
    if (options_.samples < 2 * set_.dimension() + 2) {
      model_.count = options_.samples;
      return infer(model_, set_, precision);
    }
    for (bool going = warm_up(); going;) {
      std::int64_t stage = drawn_;
      if (const bool spent = drawn_ == options_.samples; spent || options_.width > 0) {
        Findings<T> found = infer(model_, set_, precision);
        if (!caveat_.empty()) found.warnings.push_back(caveat_);
        const double excess =
            options_.width > 0 && found.ok() ? widest(found) / options_.width : infinity<double>;
        if (excess < 1) {
          found.stop_reason = StopReason::precision;
        } else if (options_.width > 0) {
          found.warnings.emplace_back("the budget ended before every interval was as narrow as asked.");
        }
        if (spent || excess < 1) return found;
        stage = static_cast<std::int64_t>(static_cast<double>(drawn_) *
                                          std::clamp(excess * excess - 0.99, 0.05, 1.0)) +
                1;
      }
      going = stream((std::min)(stage, options_.samples - drawn_));
    }
    failure_.method = "Corrected estimate";
    failure_.samples = model_.count;
    failure_.estimate = model_.point;
    return failure_;
  }

 private:
  /// A batch that does not pin down a solution, say because a rare event is missing, grows up to 16-fold.
  bool warm_up() {
    const Index n = set_.dimension();
    const std::int64_t first = options_.warm_up > 0 ? (std::max<std::int64_t>)(options_.warm_up, 2 * n + 2)
                                                    : (std::max<std::int64_t>)(1000, 10 * n);
    const Vector start = model_.point;
    for (std::int64_t size = (std::min)(first, options_.samples);;
         size = (std::min)(4 * size, options_.samples)) {
      for (; drawn_ < size; ++drawn_) batch_.push_back(draw(*oracle_, rng_));
      const LinearModel<T> fresh = linearise_batch(start);
      if (!fresh.finite()) return reject_batch();
      model_ = fresh;
      const bool converged = recentre();
      if (size == options_.samples || size / 16 >= first) return converged || report_no_solution();
      if (converged && infer(model_, set_, precision, false).ok()) return true;
    }
  }

  /// Runs one stage of SDA from the centre, with steps that continue from 1/k, then re-centres.
  bool stream(std::int64_t count) {
    const auto k = static_cast<double>(drawn_);
    const Vector centre = model_.point;
    const LinearModel<T> batch_before = batch_model_;
    const LinearModel<T> streamed_before = streamed_;
    MetricProjector<T> projector(set_, automatic_metric(model_.jacobian, set_), centre,
                                 std::clamp<Index>(drawn_ / 16, 1, 256));
    Sda sda(
        Borrowed{oracle_}, std::move(projector),
        [k](std::int64_t i) { return 1 / (k + static_cast<double>(i)); }, -model_.value);
    Sums sums(centre);
    if (sda.run(count, rng_, sums) != Status::ok) return stop_at(sda.status(), drawn_ + sda.steps() + 1);
    drawn_ += count;
    streamed_ = sums.model().merged(streamed_);
    model_ = batch_model_.merged(streamed_);
    if (!model_.finite()) return stop_at(Status::diverged, drawn_);
    if (!recentre()) return report_no_solution();

    // The batch shows how much linearising at the old centre misstates F at the new one.
    const Vector bias =
        (batch_model_.value - batch_before.at(model_.point)).cwiseAbs() * static_cast<T>(count);
    const Vector rounding =
        256 * precision * static_cast<T>(count) *
        (model_.jacobian.cwiseAbs() * model_.point.cwiseAbs() + batch_model_.value.cwiseAbs());
    if ((bias - rounding - model_.noise() * std::sqrt(static_cast<T>(options_.samples)) / 2).maxCoeff() <= 0)
      return true;
    if (2 * drawn_ <= options_.samples && options_.width == 0) {
      streamed_ = streamed_before;
    } else {
      caveat_ =
          "F is far from linear over the range that the estimate moved in, so it may be biased. Raise "
          "Options::warm_up.";
    }
    return true;
  }

  bool recentre() {
    const auto linearise = [this](const Vector& x) { return linearise_batch(x).merged(streamed_); };
    const bool converged = DampedNewton<T>(set_, linearise, precision).converge(model_);
    if (batch_model_.point != model_.point) linearise_batch(model_.point);
    return converged;
  }

  /// The model of the batch at x. It is not finite if a sample is not, and `bad_sample_` then says which.
  const LinearModel<T>& linearise_batch(const Vector& at) {
    const Point x = at.template cast<Scalar>();
    Point value = x;
    JacobianOf<O> jacobian = JacobianOf<O>::Zero(x.size(), x.size());
    Sums sums(x.template cast<T>());
    bad_sample_ = 1;
    for (const auto& sample : batch_) {
      evaluate_map(*oracle_, x, sample, value);
      if (!all_finite(value) || !evaluate_jacobian(*oracle_, x, sample, jacobian)) break;
      sums.add(x, value, jacobian);
      ++bad_sample_;
    }
    batch_model_ = sums.model();
    if (batch_model_.count < std::ssize(batch_)) batch_model_.value.setConstant(infinity<T>);
    return batch_model_;
  }

  bool reject_batch() {
    return bad_sample_ <= drawn_ ? stop_at(Status::non_finite_sample, bad_sample_)
                                 : stop_at(Status::diverged, drawn_);
  }

  bool stop_at(Status status, std::int64_t step) {
    failure_.mark_failed(status, text("stopped at step ", step,
                                      status == Status::diverged ? ": the sums overflowed"
                                                                 : ": F or its Jacobian is not finite",
                                      ". Check the oracle and its data, and that F is defined on the whole "
                                      "set, or give a better start point."));
    return false;
  }

  bool report_no_solution() {
    failure_.mark_failed(Status::no_solution,
                         text("Newton's method found no solution; the largest |x| reached ",
                              model_.point.cwiseAbs().maxCoeff(),
                              ". There may be none. Check the sign of F, check the Jacobian with "
                              "check_jacobian, bound the variables, or give a better start point."));
    return false;
  }

  [[nodiscard]] double widest(const Findings<T>& found) const {
    const Result<T> result(found);
    T width = 0;
    for (Index j = 0; j < set_.dimension(); ++j)
      width = (std::max)(width, result.interval(j, options_.level).width());
    return static_cast<double>(width);
  }

  /// Lets each stage's Sda share the one oracle, whose state must carry on.
  struct Borrowed {
    using Vector = Point;
    using Sample = typename O::Sample;
    O* oracle;

    Sample sample(Rng& rng) { return draw(*oracle, rng); }
    void sample(Rng& rng, Sample& out) requires FillsSample<O> { oracle->sample(rng, out); }
    void map(const Point& x, const Sample& s, Point& out) { oracle->map(x, s, out); }
    void jacobian(const Point& x, const Sample& s, JacobianOf<O>& out) { oracle->jacobian(x, s, out); }
  };

  O* oracle_;
  Polyhedron<T> set_;
  Options options_;
  Rng rng_;
  std::vector<typename O::Sample> batch_;
  LinearModel<T> batch_model_;  // the batch at the latest point tried
  LinearModel<T> streamed_;
  LinearModel<T> model_;  // both together, about the centre
  Findings<T> failure_;
  std::string caveat_;
  std::int64_t drawn_ = 0;
  std::int64_t bad_sample_ = 0;
};

}  // namespace detail

/// Solves the variational inequality of E[F] over the set, from the projection of `start` or of zero.
/// The oracle is evaluated only inside the set, and several times on each warm-up sample, so a Sample
/// must stay valid after later draws. Wrong arguments throw; a run that goes wrong gives a Result that
/// is not ok(). At most 5,000 variables.
template <DifferentiableOracle O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
requires SamplingOracle<O> Result<typename O::Vector::Scalar> solve(O oracle, const Polyhedron<T>& set,
                                                                    const Options& options = {},
                                                                    const X& start = X()) {
  using Scalar = typename O::Vector::Scalar;
  using Wide = detail::Wide<Scalar>;
  using Vector = Eigen::VectorX<Wide>;
  const Index n =
      detail::dense_dimension(detail::checked_dimension<typename O::Vector>(set.dimension()), "solve");
  if (options.samples < 0) detail::fail("Options::samples must be at least 0, but is ", options.samples);
  if (options.warm_up < 0) detail::fail("Options::warm_up must be at least 0, but is ", options.warm_up);
  if (!(options.width >= 0)) detail::fail("Options::width must be at least 0, but is ", options.width);
  detail::require_level(options.level);
  if (start.size() != 0) detail::require_finite_vector(start, n, "the start point");
  const Vector first = start.size() != 0 ? Vector(start.template cast<Wide>()) : Vector(Vector::Zero(n));
  return Result<Scalar>(
      detail::AutomaticRun<O>(oracle, detail::rescaled<Wide>(set, Vector::Ones(n)), options, first).run());
}

}  // namespace svip

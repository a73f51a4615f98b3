// The course of solve on the sparse path.
#pragma once

#include <svip/automatic/reporter.hpp>
#include <svip/sparse/sparse_check.hpp>
#include <svip/sparse/sparse_checkpoint.hpp>
#include <svip/sparse/sparse_newton.hpp>

namespace svip::detail {

/// Each stage evaluates fresh samples at the centre, and the centre then moves to the solution of all of
/// them. Memory is a few hundred numbers a variable.
template <class T>
class SparseRun {
 public:
  /// All three must outlive the run.
  SparseRun(const Problem<T>& problem, const Options& options, const Network& network)
      : run_(problem, options, network), state_(run_.state), checkpoint_(run_) {}

  SVIP_COLD Findings<T> solve() {
    return run_.guarded(checkpoint_, [this] {
      try {
        try {
          return iterate();
        } catch (const Interrupted& interrupted) {
          return stopped(interrupted.reason);
        }
      } catch (const RunFailure& failure) {
        return failed(failure);
      }
    });
  }

 private:
  /// They show bends and give a first Jacobian, and take as much memory as one face's factor.
  static constexpr std::int64_t default_held = 64;

  Findings<T> iterate() {
    state_.held.x = sparse_projection<T>(run_.problem.set, run_.problem.start,
                                         sparse_scale(SparseSum<T>(run_.dimension()), run_.problem.set));
    if (!checkpoint_.load()) warm_up();
    run_.stop.restart();
    for (;;) {
      if (std::optional<Findings<T>> precise = assess())
        return finish(std::move(*precise), StopReason::precision);
      const std::int64_t size = next_stage_size();
      if (size <= 0 || !SparseStage<T>(run_, size).run()) return finish(checked(), StopReason::budget);
      SparseNewton<T>(run_).converge();
      checkpoint_.offer();
      run_.stop.note_progress();
    }
  }

  void warm_up() {
    const Index n = run_.dimension();
    run_.batch.hold((std::min)(
        run_.options.warm_up > 0 ? (std::max<std::int64_t>)(run_.options.warm_up, 2) : default_held,
        run_.options.samples));
    state_.held_count = run_.batch.size();
    if (state_.held_count == 0) throw RunFailure{Status::too_few_samples, "there are no samples. Take more."};
    state_.correction = SparseSum<T>(n);
    find_finite_start();
    SparseNewton<T>(run_).converge();
    run_.batch.require_repeatable(state_.held.x, state_.terms());
    state_.drawn = state_.held_count;
    checkpoint_.offer();
  }

  /// F may not be finite on the bounds, as with prices of zero, and the units are unknown.
  void find_finite_start() {
    const Polyhedron<T>& set = run_.problem.set;
    const Vec<T> start = state_.held.x;
    for (const T margin : {T{0}, T{1}, T{1e-2}, T{1e-4}, T{1e-8}}) {
      const Vec<T> steps = Vec<T>((set.upper() - set.lower()) / 4).cwiseMin(margin);
      try {
        if (margin > 0)
          state_.held.x = sparse_projection<T>(
              Polyhedron<T>(set).set_bounds(Vec<T>(set.lower() + steps), Vec<T>(set.upper() - steps)), start,
              Vec<T>::Ones(start.size()));
      } catch (const EmptySet&) {
        continue;
      }
      std::tie(state_.held.value, state_.held.noise) = held_moments(run_, state_.held.x);
      if (!all_finite(state_.held.value)) continue;
      state_.held.jacobian = {};
      differentiate_centre(run_);
      if (state_.held.jacobian.finite()) return;
    }
    state_.held.x = start;
    run_.pool.each([&](Stream<T>& stream) {
      if (stream.held() > 0) stream.sampler().require_written(0, start);
    });
    throw failure_at(1, 0);
  }

  /// Stages grow fourfold while they are short, and later keep to a part of the run that a stop may lose.
  [[nodiscard]] std::int64_t next_stage_size() const {
    constexpr std::int64_t short_stage = 4096;
    if (std::ssize(state_.ended) == run_.pool.streams()) return 0;
    const std::int64_t longest =
        run_.options.stage > 0 ? run_.options.stage : (std::max)(short_stage, state_.drawn / 4);
    return (std::min)({3 * state_.drawn, longest, run_.options.samples - state_.drawn});
  }

  /// Reports, and gives the findings if they are as precise as asked. Only checked intervals end a run.
  std::optional<Findings<T>> assess() {
    const Options& options = run_.options;
    if (!options.progress && options.width == 0) return std::nullopt;
    const auto widths_of = [&](Findings<T> found) {
      return interval_widths(Result<T>(std::move(found)), options.level);
    };
    const Eigen::VectorXd widths = widths_of(SparseInference<T>(run_).findings());
    if (options.progress)
      options.progress({state_.drawn, options.samples, run_.stop.seconds(),
                        state_.held.x.template cast<double>(), widths});
    if (!(widths.maxCoeff() < options.width)) return std::nullopt;
    Findings<T> found = checked();
    return widths_of(found).maxCoeff() < options.width ? std::optional(std::move(found)) : std::nullopt;
  }

  /// A Jacobian that proves wrong gives way to differences of the held samples.
  Findings<T> checked() {
    for (;;) {
      {
        SparseInference<T> inference(run_);
        Findings<T> found = inference.findings();
        if (found.usable() ? SparseCheck<T>(run_, inference, found).apply() : !sees_jump(found)) return found;
      }
      if (state_.pattern.size() > 0) return failed({Status::no_solution, no_jumps});
      state_.pattern = Sparsity(Sparsity::Rows(static_cast<std::size_t>(run_.dimension())), run_.dimension());
      state_.correction = SparseSum<T>(run_.dimension());
      state_.differenced = 0;
      differentiate_centre(run_);
      SparseNewton<T>(run_).converge();
    }
  }

  /// Whether a run that has no answer has jumps on the way from its centre along f.
  bool sees_jump(const Findings<T>& found) {
    const Polyhedron<T>& set = run_.problem.set;
    const Vec<T>& x = state_.held.x;
    if (found.status == Status::too_few_samples) return false;
    for (const T length : {T{1}, T{1e3}}) {
      const Vec<T> y = x - length * state_.value().cwiseSign().cwiseProduct(x.cwiseAbs().cwiseMax(1));
      if (sees_jump_on<T>(run_.batch, {sparse_projection<T>(set, y, Vec<T>::Ones(x.size())), x},
                          state_.terms() + state_.held.jacobian.times(y - x, true)))
        return true;
    }
    return false;
  }

  Findings<T> stopped(StopReason reason) {
    Findings<T> found =
        state_.streamed.count > 0 ? SparseInference<T>(run_).findings() : failed(stopped_in_warm_up());
    if (found.usable()) found.check = unchecked_answer;
    if (found.usable() && found.outcomes_pending) found.warnings.emplace_back(pending_outcomes);
    return finish(std::move(found), reason);
  }

  Findings<T> finish(Findings<T> found, StopReason reason) const {
    found.stop_reason = reason;
    if (state_.pattern.size() > 0 && run_.problem.source.has_terms)
      found.warnings.emplace_back(wrong_jacobian_warning);
    if (run_.options.width > 0 && reason != StopReason::precision)
      found.warnings.emplace_back(width_not_reached);
    return found;
  }

  [[nodiscard]] Findings<T> failed(const RunFailure& failure) const {
    Findings<T> found;
    found.method = "Corrected estimate (sparse)";
    found.samples = state_.drawn;
    found.estimate = state_.held.x;
    found.mark_failed(failure.status, failure.message);
    return found;
  }

  SparseContext<T> run_;
  SparseState<T>& state_;
  SparseCheckpoint<T> checkpoint_;
};

template <class T>
SVIP_COLD Findings<T> run_sparse(const Problem<T>& problem, const Options& options, const Network& network) {
  constexpr Index most_variables = 20000000;  // which would take 100 GB
  check_options(options);
  if (!problem.source.has_map)
    fail<std::length_error>("on the sparse path, minimise needs the gradient as `map`");
  if (problem.set.dimension() > most_variables)
    fail<std::length_error>("solve takes at most ", most_variables, " variables, but there are ",
                            problem.set.dimension());
  return SparseRun<T>(problem, options, network).solve();
}

}  // namespace svip::detail

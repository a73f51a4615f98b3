// F, its sparse Jacobian and the outcomes on the held samples.
#pragma once

#include <svip/geometry/sparse_kkt.hpp>
#include <svip/jacobian/sparsity.hpp>
#include <svip/sampling/outcome_sums.hpp>
#include <svip/sparse/sparse_state.hpp>

namespace svip::detail {

/// A sum of Jacobians, or of the changes of F that give them.
template <class T>
struct SlopeReport {
  SparseSum<T> terms;
  Mat<T> changes;
  std::int64_t count = 0;

  void merge(const SlopeReport& later) {
    terms.add(1, later.terms);
    if (later.changes.size() > 0)
      changes = changes.size() > 0 ? Mat<T>(changes + later.changes) : later.changes;
    count += later.count;
  }
  void transfer(Archive& archive) { archive(terms, changes, count); }
};

/// The Jacobians at the centre: the oracle's terms, or else differences for the state's pattern. These keep
/// the bounds, but not the rows, which they miss by about 10⁻⁷.
template <class T>
class SparseSlopes {
 public:
  /// The run must outlive this.
  explicit SparseSlopes(const SparseContext<T>& run) : run_(&run) {
    const SparseState<T>& state = run.state;
    const Vec<T>& x = state.held.x;
    if (state.pattern.size() == 0 && run.problem.source.has_terms) return;
    const bool guided = state.held.jacobian.size() > 0;
    differences_.emplace(state.pattern, x,
                         difference_lengths<T>(x, guided ? state.terms() : Vec<T>(),
                                               state.held.jacobian.diagonal(), run.precision()),
                         run.problem.set, run.precision());
  }

  [[nodiscard]] const std::optional<ColouredDifferences<T>>& differences() const { return differences_; }

  void add(Stream<T>& stream, Index first, Index count, SlopeReport<T>& report) const {
    if (count <= 0) return;
    if (differences_) {
      report.merge({{},
                    sum_changes<T>(stream, first, count, differences_->x, differences_->points(),
                                   std::cref(*differences_))});
    } else {
      if (report.terms.size() == 0) report.terms = SparseSum<T>(stream.dimension());
      stream.add_jacobians(first, count, run_->state.held.x, report.terms);
    }
    report.count += count;
  }

  [[nodiscard]] SparseSum<T> mean(const SlopeReport<T>& report) const {
    const T share = 1 / static_cast<T>(report.count);
    if (!differences_) return report.terms.scaled_by(share);
    SparseSum<T> jacobian(run_->dimension());
    differences_->pattern->template for_each_slope<T>(
        report.changes, differences_->moved - differences_->x,
        [&](Index i, Index j, T slope) { jacobian.add(i, j, share * slope); });
    return jacobian;
  }

  /// Whether the pattern has every entry that these samples need.
  [[nodiscard]] bool pattern_holds(const SlopeReport<T>& report) const {
    if (!differences_) return true;
    const HeldPoint<T>& held = run_->state.held;
    const Vec<T> terms = mean(report).times(held.x, true) + held.noise + held.value.cwiseAbs();
    return differences_->predicts(report.changes / static_cast<T>(report.count),
                                  formula_rounding(run_->precision()) * terms);
  }

 private:
  const SparseContext<T>* run_;
  std::optional<ColouredDifferences<T>> differences_;
};

/// The held samples' mean of F at x, and their noise. Neither need be finite.
template <class T>
std::pair<Vec<T>, Vec<T>> held_moments(SparseContext<T>& run, const Vec<T>& x) {
  const Index n = x.size();
  const Vec<T> near = run.batch.mean_at(x, 1);
  const auto sum = [&](Stream<T>& stream) {
    SumReport<T> report{Mat<T>::Zero(n, 2), stream.held()};
    Mat<T> values = stream.make_values(cached_samples(n));
    for (Index first = 0, count = 0; first < stream.held(); first += count) {
      count = (std::min)(values.cols(), stream.held() - first);
      stream.evaluate(first, count, x, values);
      for (Index i = 0; i < count; ++i) {
        report.sum.col(0) += values.col(i).head(n) - near;
        report.sum.col(1) += (values.col(i).head(n) - near).cwiseAbs2();
      }
    }
    return report;
  };
  const Mat<T> means = run.pool.template merged<SumReport<T>>(sum).mean();
  return {near + means.col(0), Vec<T>(means.col(1) - means.col(0).cwiseAbs2()).cwiseMax(0).cwiseSqrt()};
}

template <class T>
Vec<T> mean_outcomes(SparseContext<T>& run, const Vec<T>& x) {
  if (!run.problem.source.has_outcomes && !run.problem.source.has_loss) return {};
  return held_outcomes(run.batch, x, run.batch.size()).rowwise().mean();
}

/// Gives the centre the held samples' Jacobian. A pattern that does not explain their differences is
/// extended: on a few samples, and then on all.
template <class T>
SVIP_COLD void differentiate_centre(SparseContext<T>& run) {
  constexpr std::int64_t few_samples = 4;
  constexpr Index longest_row = 128;  // beyond which differences would cost more than a dense run's
  SparseState<T>& state = run.state;
  const SparseSlopes<T> slopes(run);
  const auto extend = [&](std::int64_t samples) {
    const auto& [unused, x, moved, trial] = *slopes.differences();
    std::optional<Sparsity> found = find_sparsity(run.batch, samples, x, moved, longest_row, state.pattern);
    if (!found)
      fail<std::length_error>(
          "the sparse path differences F only if each entry depends on at most ", longest_row,
          " variables. Give the oracle `add_jacobian`, with add_outer for sums over many");
    state.pattern = std::move(*found);
  };
  const auto measure = [&] {
    return run.pool.template merged<SlopeReport<T>>([&](Stream<T>& stream) {
      SlopeReport<T> report;
      slopes.add(stream, 0, stream.held(), report);
      return report;
    });
  };
  if (slopes.differences() && state.pattern.size() == 0) extend(few_samples);
  SlopeReport<T> report = measure();
  if (all_finite(report.changes) && !slopes.pattern_holds(report)) {
    extend(run.batch.size());
    report = measure();
  }
  state.held.jacobian = slopes.mean(report);
}

}  // namespace svip::detail

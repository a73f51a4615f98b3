// F, its sparse Jacobian and the outcomes on the held samples.
#pragma once

#include <svip/differences/chord_length.hpp>
#include <svip/differences/coloured_lengths.hpp>
#include <svip/newton/sparse/state.hpp>
#include <svip/sampling/outcome_sums.hpp>

namespace svip::detail {

/// Beyond so many variables in one entry of F, differences would cost more than on dense algebra.
inline constexpr Index longest_row = 128;

/// The model of the held samples at x, without a Jacobian. It may not be finite.
template <class T>
SparseModel<T> held_values(const RunSetting<T>& run, const Vec<T>& x) {
  const Index n = x.size();
  const Vec<T> near = run.batch.mean_at(x, 1);
  const auto sum = [&](Stream<T>& stream) {
    SumReport<T> report{Mat<T>::Zero(n, 2), run.batch.share(stream, run.batch.size())};
    Mat<T> values = stream.make_values(stream.block());
    const auto add_block = [&](Index first, Index count) {
      stream.evaluate(first, count, x, values);
      for (Index i = 0; i < count; ++i) {
        report.sum.col(0) += values.col(i).head(n) - near;
        report.sum.col(1) += (values.col(i).head(n) - near).cwiseAbs2();
      }
    };
    stream.for_held_blocks(report.count, add_block, stream.block());
    return report;
  };
  const Mat<T> means = run.pool.template merged<SumReport<T>>(sum).mean();
  return {run.batch.size(), x, near + means.col(0),
          Vec<T>(means.col(1) - means.col(0).cwiseAbs2()).cwiseMax(0).cwiseSqrt()};
}

template <class T>
Vec<T> mean_outcomes(const RunSetting<T>& run, const Vec<T>& x) {
  if (!run.has_outcomes()) return {};
  return held_outcomes(run.batch, x, run.batch.size()).rowwise().mean();
}

/// For each variable, the move over which the guide's f changes by this part of the noise in some entry.
/// Where it does not change, a small part of the variable's size stands in.
template <class T>
Vec<T> guided_lengths(const SparseModel<T>& guide, const Vec<T>& weights, T part) {
  constexpr T of_size = T{1e-4};  // above six digits' rounding
  Vec<T> slopes = guide.jacobian.diagonal().cwiseAbs().cwiseProduct(weights);
  for (Index i = 0; i < slopes.size(); ++i)
    for (const auto& [j, slope] : guide.jacobian.row(i))
      slopes(j) = (std::max)(slopes(j), weights(i) * std::abs(slope));
  return (slopes.array() > 0 && slopes.array() < infinity<T>)
      .select(part * slopes.cwiseInverse(), of_size * guide.point.cwiseAbs().cwiseMax(1));
}

/// The lengths of the chords about the guide's point, for a secant of `count` samples. Its Jacobian may be
/// zero.
template <class T>
SVIP_COLD Vec<T> chord_lengths(const SparseRun<T>& run, const Sparsity& pattern, const SparseModel<T>& guide,
                               std::int64_t count, bool is_long, std::int64_t pilot, int rounds) {
  constexpr T of_error = T{1} / 8;  // over which a one-sided chord's bias hardly shows
  constexpr T of_dense = T{0.8};    // chords along the axes have a bias that an ill-conditioned H magnifies
  constexpr T of_change = T{0.35};  // between a median's half chord and a smooth entry's
  if (!run.request.only_sparse && !is_box(run.problem.set))
    fail<NotSparse>("differences on sparse algebra would leave the set");
  const auto samples = static_cast<T>(count);
  const Vec<T> weights = noise_weights(guide, run.problem.set, run.precision(), run.tally.drawn == 0) /
                         (is_long ? of_dense * long_change(samples) : of_error / std::sqrt(samples));
  const Vec<T> start = guided_lengths(guide, weights, is_long ? of_change : T{1});
  return ColouredLengths<T>{&run.batch, &run.problem.set, &pattern, guide.point,
                            weights,    is_long,          pilot,    run.is_near()}
      .fitted(start, rounds);
}

/// A sum of Jacobians, or of the changes of F that give them.
template <class T>
struct SlopeReport {
  SparseSum<T> terms;
  Mat<T> changes;
  std::int64_t count = 0;
  std::int64_t unexplained = 0;  // of those, in blocks whose changes the pattern does not explain

  /// A few such samples hardly change the mean.
  [[nodiscard]] bool pattern_holds() const { return 4 * unexplained <= count; }

  void merge(const SlopeReport& later) {
    terms.add(1, later.terms);
    if (later.changes.size() > 0)
      changes = changes.size() > 0 ? Mat<T>(changes + later.changes) : later.changes;
    count += later.count;
    unexplained += later.unexplained;
  }
  void transfer(Archive& archive) { archive(terms, changes, count, unexplained); }
};

/// The Jacobians at one point: the oracle's terms, or else differences for the state's pattern. These keep
/// the bounds, but not the rows.
template <class T>
class SparseSlopes {
 public:
  /// At the guide's point, for a secant of so many samples. The run must outlive this.
  SVIP_COLD SparseSlopes(const SparseRun<T>& run, const SparseModel<T>& guide, JacobianKind kind,
                         std::int64_t samples)
      : run_(&run), x_(guide.point) {
    constexpr T smooth_pilot = 8;
    constexpr T jumping_pilot = 128;  // of which a dozen jump, at a 90% quantile too
    constexpr int guided_rounds = 3;
    constexpr int blind_rounds = 10;
    if (kind == JacobianKind::given) return;
    const bool is_long = kind == JacobianKind::long_chords;
    // A slope that distant jumps left in the guide would lead back to them, so long chords get every round.
    const bool guided = guide.jacobian.diagonal().cwiseAbs().minCoeff() > 0 && !(is_long && run.is_near());
    lengths_ = chord_lengths(run, run.state.pattern, guide, run.state.steps.resolution(samples), is_long,
                             run.samples_to_see(is_long ? jumping_pilot : smooth_pilot),
                             guided ? guided_rounds : blind_rounds);
    differences_.emplace(run.state.pattern, x_, lengths_, run.problem.set, run.precision(), is_long);
    if (is_long || run.state.pattern.colours() == x_.size()) return;
    constexpr T shortening = 256;
    closer_.emplace(run.state.pattern, x_, Vec<T>(lengths_ / shortening), run.problem.set, run.precision());
    rounding_ = formula_rounding(run.precision()) * guide.terms();
  }

  [[nodiscard]] const Vec<T>& lengths() const { return lengths_; }

  void add(Stream<T>& stream, Index first, Index count, SlopeReport<T>& report) const {
    if (count <= 0) return;
    if (differences_) {
      const auto changes_of = [&](const ColouredDifferences<T>& plan) {
        return sum_changes<T>(stream, first, count, x_, plan.points(), std::cref(plan));
      };
      SlopeReport<T> block{{}, changes_of(*differences_)};
      // A bend fades as the steps shrink, and an entry that the pattern lacks does not.
      const Vec<T> rounding = static_cast<T>(count) * rounding_;
      if (closer_ && !differences_->predicts(block.changes, rounding) &&
          !closer_->predicts(changes_of(*closer_), rounding))
        block.unexplained = count;
      report.merge(block);
    } else {
      if (report.terms.size() == 0) report.terms = SparseSum<T>(stream.dimension());
      stream.add_jacobians(first, count, x_, report.terms);
    }
    report.count += count;
  }

  [[nodiscard]] SlopeReport<T> of_held() const {
    return run_->pool.template merged<SlopeReport<T>>([&](Stream<T>& stream) {
      SlopeReport<T> report;
      add(stream, 0, run_->batch.share(stream, run_->batch.size()), report);
      return report;
    });
  }

  /// It takes the report's terms.
  [[nodiscard]] SparseSum<T> mean(SlopeReport<T>& report) const {
    SparseSum<T> jacobian = differences_ ? SparseSum<T>(x_.size()) : std::move(report.terms);
    if (differences_)
      differences_->for_each_slope(report.changes,
                                   [&](Index i, Index j, T slope) { jacobian.add(i, j, slope); });
    jacobian *= 1 / static_cast<T>(report.count);
    return jacobian;
  }

 private:
  const SparseRun<T>* run_;
  Vec<T> x_;
  Vec<T> lengths_;
  Vec<T> rounding_;  // of each entry of F
  std::optional<ColouredDifferences<T>> differences_;
  std::optional<ColouredDifferences<T>> closer_;
};

/// Adds to the pattern what so many held samples show, when the variables move by these lengths.
template <class T>
SVIP_COLD void extend_pattern(SparseRun<T>& run, const Vec<T>& x, const Vec<T>& lengths,
                              std::int64_t samples) {
  constexpr Index saving =
      8;  // over dense differences, which sparse algebra must give where it has the choice
  const Index n = run.dimension();
  Sparsity& pattern = run.state.pattern;
  if (pattern.is_full()) return;
  std::optional<Sparsity> found =
      find_sparsity(run.batch, samples, x, nudged(x, lengths, run.problem.set, run.precision(), 0),
                    longest_row, pattern.size() > 0 ? pattern : Sparsity::diagonal(n));
  // Samples that touch few variables each show only a part of the pattern, so one that grows may never be
  // whole.
  const bool is_open =
      !found || (run.state.rarity > 2 && pattern.size() > 0 && found->entries() > pattern.entries());
  if (is_open && n < fewest_sparse_variables) found = Sparsity::full(n);
  if (!found || (!run.request.only_sparse && (saving * found->colours() > n || run.state.rarity > saving)))
    fail<NotSparse>("the sparse path differences F only if each entry depends on at most ", longest_row,
                    " variables. Give the oracle `add_jacobian`, with add_outer for sums over many");
  pattern = found->colours() == n ? Sparsity::full(n) : std::move(*found);
}

/// The held samples' Jacobian at the guide's point, for a run of so many. A pattern that does not explain
/// their differences is extended.
template <class T>
SVIP_COLD SparseSum<T> held_jacobian(SparseRun<T>& run, SparseModel<T> guide, std::int64_t samples) {
  constexpr int attempts = 3;
  constexpr T few_samples = 8;
  constexpr T many_samples = 128;
  for (int attempt = 1;; ++attempt) {
    const SparseSlopes<T> slopes(run, guide, run.state.kind, samples);
    SlopeReport<T> report = slopes.of_held();
    const Index known = run.state.pattern.entries();
    guide.jacobian = slopes.mean(report);
    if (attempt == attempts || report.pattern_holds() || !all_finite(report.changes))
      return std::move(guide.jacobian);
    extend_pattern(run, guide.point, slopes.lengths(),
                   run.samples_to_see(attempt == 1 ? few_samples : many_samples));
    if (run.state.pattern.entries() == known && attempt > 1) return std::move(guide.jacobian);
  }
}

}  // namespace svip::detail

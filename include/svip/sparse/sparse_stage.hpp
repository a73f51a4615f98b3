// A stage of a sparse run: fresh samples at the centre, and their place in the model.
#pragma once

#include <svip/geometry/sparse_vi.hpp>
#include <svip/sparse/linearisation.hpp>

namespace svip::detail {

/// Sums of the differences between fresh samples and the model.
template <class T>
struct SparseReport {
  std::int64_t count = 0;
  std::int64_t bad_sample = 0;  // counted from one
  Vec<T> sum;
  Vec<T> squares;
  std::vector<Segments<T>> residuals;
  SlopeReport<T> slopes;
  std::vector<Index> ended;

  void merge(const SparseReport& later) {
    if (bad_sample == 0 && later.bad_sample > 0) bad_sample = count + later.bad_sample;
    count += later.count;
    sum += later.sum;
    squares += later.squares;
    residuals.insert(residuals.end(), later.residuals.begin(), later.residuals.end());
    slopes.merge(later.slopes);
    ended.insert(ended.end(), later.ended.begin(), later.ended.end());
  }
  void transfer(Archive& archive) { archive(count, bad_sample, sum, squares, residuals, slopes, ended); }
};

/// L, with a column for each of at most `batches`, such that L Lᵀ estimates the covariance of the offset.
template <class T>
Mat<T> residual_factor(const StreamedSums<T>& streamed, Index batches) {
  auto [means, counts] = streamed.residuals.batches(batches);
  Vec<T> mean;
  return batch_factor(std::move(means), counts, mean);
}

template <class T>
class SparseStage {
 public:
  /// The run must outlive the stage.
  SparseStage(SparseContext<T>& run, std::int64_t size)
      : run_(&run),
        state_(&run.state),
        size_(size),
        slopes_(run),
        expected_(run.dimension() + state_->held.outcomes.size()) {
    const Index outcomes = state_->held.outcomes.size();
    expected_ << state_->value(), state_->held.outcomes;
    if (state_->streamed.count > 0) expected_.tail(outcomes) += state_->streamed.offset.tail(outcomes);
    expected_ = expected_.unaryExpr([](T entry) { return std::isfinite(entry) ? entry : T{0}; });
  }

  /// Returns whether there were any samples. If it throws, the state and the positions are as they were.
  SVIP_COLD bool run() {
    std::vector<StreamPosition<T>> positions = run_->positions;
    const auto report = run_->pool.template merged<SparseReport<T>>([&](Stream<T>& stream) {
      return sample(stream, positions[static_cast<std::size_t>(stream.number())]);
    });
    if (report.bad_sample > 0) throw failure_at(state_->drawn + report.bad_sample, 0);
    const SparseSum<T> jacobian = report.slopes.count > 0 ? slopes_.mean(report.slopes) : SparseSum<T>();
    if (!all_finite(report.squares) || !jacobian.finite()) throw failure_at(0, state_->drawn);
    run_->positions = std::move(positions);
    state_->ended = report.ended;
    if (report.count > 0) merge(report, jacobian);
    return report.count > 0;
  }

 private:
  /// As many as bring the standard errors to within a few percent, and always some.
  [[nodiscard]] T jacobian_share() const {
    constexpr T wanted_error = T{0.03};
    constexpr T least_share = T{1} / 64;
    const T needed = state_->roughness / (wanted_error * wanted_error) -
                     static_cast<T>(state_->differenced + state_->held_count);
    return std::clamp(needed / static_cast<T>(size_), least_share, T{1});
  }

  SparseReport<T> sample(Stream<T>& stream, StreamPosition<T>& position) const {
    const Index n = run_->dimension();
    const Vec<T>& x = state_->held.x;
    const Index quota = open_share(size_, stream.number(), run_->pool.streams(), state_->ended);
    const Index length = (state_->streamed.count + size_) / sparse_segments + 1;
    SparseReport<T> report{0, 0, Vec<T>::Zero(expected_.size()), Vec<T>::Zero(n), {}, {}, {}};
    Segments<T>& residuals =
        report.residuals.emplace_back(expected_.size(), quota / length + 1, static_cast<T>(length));
    Mat<T> values = stream.make_values(cached_samples(n));
    Mat<T> outcomes(0, values.cols());
    Vec<T> piece = report.sum;
    while (report.count < quota) {
      const Witness<T> before{stream.drawn(), stream.rng(), {}, {}};
      const Index count = stream.draw(
          (std::min<Index>)({values.cols(), quota - report.count, static_cast<Index>(residuals.room())}));
      if (count == 0) break;
      stream.evaluate(stream.held(), count, x, values);
      stream.sign(values, count);
      if (expected_.size() > n) stream.measure(stream.held(), count, x, outcomes);
      require_outcome_count(expected_.size() - n, outcomes.rows());
      piece.setZero();
      for (Index i = 0; i < count; ++i) {
        for (Index j = 0; j < n; ++j) {
          const T residual = values(j, i) - expected_(j);
          piece(j) += residual;
          report.squares(j) += residual * residual;
        }
        piece.tail(outcomes.rows()) += outcomes.col(i) - expected_.tail(outcomes.rows());
      }
      for (Index i = 0; i < count && !all_finite(piece.head(n)); ++i) {
        if (all_finite(values.col(i))) continue;
        stream.sampler().require_written(stream.held() + i, x);
        report.bad_sample = report.count + i + 1;
        return report;
      }
      report.sum += piece;
      residuals.add(piece, static_cast<T>(count));
      report.count += count;
      // Whole blocks share the cost of a difference's points.
      if (static_cast<T>(report.slopes.count) < jacobian_share() * static_cast<T>(report.count))
        slopes_.add(stream, stream.held(), count, report.slopes);
      if (run_->saves() && (report.count == quota || stream.ended()))
        position.witness = {before.drawn, before.rng, x, Witness<T>::first_of(values, count, n)};
    }
    if (stream.ended() || std::count(state_->ended.begin(), state_->ended.end(), stream.number()) > 0)
      report.ended.push_back(stream.number());
    if (run_->saves()) position.mark(stream);
    return report;
  }

  /// Whether F on the fresh samples is where the earlier ones said it would be, within the noise of both.
  [[nodiscard]] bool confirms(const Vec<T>& gap, const Vec<T>& variances, T count) const {
    constexpr T chance = 8;   // standard errors, which none of a million entries reaches
    constexpr T fewest = 64;  // samples that are worth starting again from
    constexpr Index batches = 16;
    const StreamedSums<T>& old = state_->streamed;
    if (old.count == 0 || count < fewest) return true;
    const auto earlier = static_cast<T>(old.count);
    // Samples that were taken far away may be so much noisier that they only do harm.
    const Vec<T> weights = sparse_scale(state_->jacobian(), run_->problem.set).cwiseAbs2();
    const T fresh = variances.dot(weights);
    if (old.squares.dot(weights) / earlier > (2 + earlier / count) * fresh &&
        Vec<T>(state_->held.x - old.point).cwiseAbs2().cwiseQuotient(weights).sum() > fresh / 4)
      return false;
    const Vec<T> errors = (variances.cwiseMax(old.squares / earlier) / earlier)
                              .cwiseSqrt()
                              .cwiseMax(row_norms(residual_factor(old, batches)).head(variances.size()));
    const Vec<T> slope_errors = std::sqrt(difference_error(run_->precision())) *
                                state_->held.jacobian.times(state_->held.x - old.point, true);
    return (gap.array().abs() <= (chance * std::sqrt(1 + earlier / count) * errors + slope_errors +
                                  solver_rounding(run_->precision()) * state_->terms())
                                     .array())
        .all();
  }

  void merge(const SparseReport<T>& report, const SparseSum<T>& jacobian) {
    const Index n = run_->dimension();
    const auto count = static_cast<T>(report.count);
    const HeldPoint<T>& held = state_->held;
    StreamedSums<T>& sums = state_->streamed;
    const Vec<T> gap = report.sum / count;
    const Vec<T> squares = (report.squares - count * gap.head(n).cwiseAbs2()).cwiseMax(0);
    // The first centre was fitted to the held samples, whose outcomes there are biased by n over their
    // number.
    const bool biased = held.outcomes.size() > 0 && state_->drawn - sums.count == state_->held_count &&
                        sums.count <= 3 * state_->held_count && report.count > sums.count;
    if (sums.count == 0 || biased || !confirms(gap.head(n), squares / count, count))
      sums = {0, held.x, Vec<T>::Zero(gap.size()), Vec<T>::Zero(n), {gap.size(), sparse_segments}};
    Vec<T> own = expected_ + gap;
    own.head(n) -= held.value;
    own.tail(held.outcomes.size()) -= held.outcomes;
    const T share = count / static_cast<T>(sums.count + report.count);
    sums.squares += squares + (count * (1 - share)) * gap.head(n).cwiseAbs2();
    sums.offset += share * (own - sums.offset);
    sums.point += share * (held.x - sums.point);
    sums.count += report.count;
    for (const Segments<T>& part : report.residuals) sums.residuals.append(part);
    sums.residuals.revise([&](Vec<T>& sum, T size) { sum -= (size * share) * gap; });
    state_->drawn += report.count;
    if (report.slopes.count > 0) merge_slopes(report.slopes, jacobian);
  }

  /// The stage's Jacobian less the model's also shows how rough a sample's is, by its effect on a typical
  /// error.
  void merge_slopes(const SlopeReport<T>& report, SparseSum<T> surprise) {
    const SparseSum<T> before = state_->jacobian();
    surprise.add(-1, before);
    const auto count = static_cast<T>(report.count);
    const auto earlier = static_cast<T>(state_->differenced + state_->held_count);
    state_->pattern_holds = slopes_.pattern_holds(report);
    state_->correction.add(count / (count + earlier), surprise);
    state_->differenced += report.count;
    SparseVi<T> problem(state_->jacobian(), Vec<T>::Zero(before.size()), state_->held.x, run_->problem.set);
    problem.use_face(problem.tight_at(Vec<T>::Zero(before.size()), 0));
    Rng signs(0);
    const Vec<T> error = problem.answer(
        state_->errors().unaryExpr([&](T entry) { return signs() % 2 == 0 ? entry : -entry; }));
    const Vec<T>& scale = problem.system().scale();
    const auto squared_ratio = [](const Vec<T>& part, const Vec<T>& whole) {
      return whole.norm() > 0 ? part.squaredNorm() / whole.squaredNorm() : T{0};
    };
    // Directions that no sample has reached yet would swamp the first of these.
    const Vec<T> plain = scale.unaryExpr([&](T entry) { return signs() % 2 == 0 ? entry : -entry; });
    const T ratio = (std::max)(squared_ratio(surprise.times(plain).cwiseProduct(scale),
                                             state_->jacobian().times(plain).cwiseProduct(scale)),
                               squared_ratio(problem.answer(surprise.times(error)).cwiseQuotient(scale),
                                             error.cwiseQuotient(scale)));
    state_->roughness = ratio * count * earlier / (count + earlier);
  }

  SparseContext<T>* run_;
  SparseState<T>* state_;
  std::int64_t size_;
  SparseSlopes<T> slopes_;
  Vec<T> expected_;  // of F and the outcomes at the centre
};

}  // namespace svip::detail

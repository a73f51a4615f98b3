// A stage on sparse algebra: fresh samples at the centre, and their place in the model.
#pragma once

#include <svip/newton/sparse/slopes.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

/// With fewer, a standard error is mostly noise.
inline constexpr Index fewest_batches = 16;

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
Mat<T> residual_factor(const Segments<T>& residuals, Index batches) {
  auto [means, counts] = residuals.batches(batches);
  Vec<T> mean;
  return batch_factor(std::move(means), counts, mean);
}

/// The squared relative noise of one sample's slope, in the entry of F where it is largest.
template <class T>
SVIP_COLD T worst_roughness(SparseRun<T>& run) {
  constexpr T of_jumps = 12;  // one sample in so many jumps on a chord
  const SparseModel<T>& held = run.state.held;
  if (!run.state.is_smooth()) return of_jumps * run.state.rarity;
  const Vec<T> scale = natural_scale(held.jacobian, run.problem.set);
  const T length = Vec<T>(held.errors().cwiseProduct(scale)).mean();
  Rng signs(0);
  const Vec<T> step =
      scale.unaryExpr([&](T unit) { return signs() % 2 == 0 ? length * unit : -length * unit; });
  const Vec<T> there = run.algebra().nearest(run.problem.set, scale)(held.point + step);
  const T worst = probe<T>(run.batch, held.point, held.value, there, {}, held.count)
                      .change_variance.cwiseProduct(scale.cwiseAbs2())
                      .maxCoeff() /
                  (length * length);
  return std::isfinite(worst) ? worst : T{0};
}

template <class T>
class SparseStage {
 public:
  /// It may take so many calls. The run must outlive the stage.
  SparseStage(SparseRun<T>& run, std::int64_t size, std::int64_t calls = unlimited)
      : run_(&run),
        state_(&run.state),
        size_(size),
        calls_(calls),
        model_(state_->completed(state_->held)),
        expected_(run.dimension() + state_->outcomes.size()) {
    const Index outcomes = state_->outcomes.size();
    expected_ << model_.value, state_->outcomes;
    if (state_->streamed.count > 0) expected_.tail(outcomes) += state_->streamed.offset.tail(outcomes);
    expected_ = expected_.unaryExpr([](T entry) { return std::isfinite(entry) ? entry : T{0}; });
  }

  /// Counts the held samples as the first stage.
  SVIP_COLD void count_held() {
    merge(run_->pool.template merged<SparseReport<T>>(
              [&](Stream<T>& stream) { return sample(stream, nullptr); }),
          true);
  }

  /// Advances the positions, and returns whether there were any samples. If it throws, none of them counts.
  SVIP_COLD bool run(std::vector<StreamPosition<T>>& positions) {
    slopes_.emplace(*run_, model_, state_->kind, model_.count + size_);
    auto report = run_->pool.template merged<SparseReport<T>>([&](Stream<T>& stream) {
      return sample(stream, &positions[static_cast<std::size_t>(stream.number())]);
    });
    if (report.bad_sample > 0) throw failure_at(run_->tally.drawn + report.bad_sample, 0);
    SparseSum<T> surprise = report.slopes.count > 0 ? slopes_->mean(report.slopes) : SparseSum<T>();
    if (!all_finite(report.squares)) throw failure_at(0, run_->tally.drawn);
    if (!surprise.finite()) throw not_finite_nearby(run_->tally.drawn);
    if (report.slopes.count > 0) merge_slopes(report.slopes, std::move(surprise));
    if (report.count > 0) merge(report, false);
    run_->count(report.count, report.ended);
    return report.count > 0;
  }

 private:
  /// As many as bring the standard errors to within a few percent, and always some.
  [[nodiscard]] T jacobian_share() const {
    constexpr T least_share = T{1} / 64;
    const T wanted_error =
        state_->is_smooth() ? T{0.03} : T{0.07};  // which with jumps costs under 2% of width
    const T needed = (std::max)(state_->roughness, state_->worst_roughness) / (wanted_error * wanted_error) -
                     static_cast<T>(state_->differenced + state_->held.count);
    return std::clamp(needed / static_cast<T>(size_), least_share, T{1});
  }

  /// Sets the top of `sum` to that of the residuals, and adds their squares. It goes in stretches that stay
  /// in the cache.
  void add_residuals(const Mat<T>& values, Index count, Vec<T>& sum, Vec<T>& squares) const {
    constexpr Index stretch = 512;
    for (Index first = 0; first < squares.size(); first += stretch) {
      const Index size = (std::min)(stretch, squares.size() - first);
      sum.segment(first, size).setZero();
      for (Index i = 0; i < count; ++i) {
        const auto residual = values.col(i).segment(first, size) - expected_.segment(first, size);
        sum.segment(first, size) += residual;
        squares.segment(first, size) += residual.cwiseAbs2();
      }
    }
  }

  /// Fresh samples or, without a position, the held ones.
  SparseReport<T> sample(Stream<T>& stream, StreamPosition<T>* position) const {
    constexpr Index most_together = 64;  // so that a share of them can be differenced in whole blocks
    const Index n = run_->dimension();
    const Vec<T>& x = model_.point;
    const Index quota = position != nullptr
                            ? open_share(size_, stream.number(), run_->pool.streams(), run_->tally.ended)
                            : stream.held();
    // The sums may start again from this stage, which must then have enough batches of its own.
    const Index block = position != nullptr ? run_->tally.fresh_block : run_->batch.block();
    const Index length =
        block * std::clamp<Index>(size_ / (2 * fewest_batches) / block, 1,
                                  (state_->streamed.count + size_) / run_->segments() / block + 1);
    const StageAllowance allowance = run_->allowance(stream, calls_);
    SparseReport<T> report{0, 0, Vec<T>::Zero(expected_.size()), Vec<T>::Zero(n), {}, {}, {}};
    Segments<T>& residuals =
        report.residuals.emplace_back(expected_.size(), quota / length + 1, static_cast<T>(length));
    Mat<T> values = stream.make_values((std::min)(stream.block(), most_together));
    Mat<T> outcomes(0, values.cols());
    Vec<T> piece = report.sum;
    while (report.count < quota) {
      const Witness<T> before{stream.draws().count(), stream.draws().rng(), {}, {}};
      const std::int64_t failures = stream.failures();
      const Index first = position != nullptr ? stream.held() : report.count;
      Index count =
          (std::min<Index>)({values.cols(), quota - report.count, static_cast<Index>(residuals.room())});
      if (position == nullptr) {
        stream.evaluate(first, count, x, values);
      } else {
        count = stream.draw((std::min)(count, allowance.samples_left(stream.calls(), report.count)));
        if (count == 0 || (count = stream.evaluate_fresh(count, x, values)) == 0) break;
      }
      stream.sign(values, count);
      if (expected_.size() > n) stream.measure(first, count, x, outcomes);
      require_outcome_count(expected_.size() - n, outcomes.rows());
      add_residuals(values, count, piece, report.squares);
      if (outcomes.rows() > 0)
        piece.tail(outcomes.rows()) = outcomes.leftCols(count).rowwise().sum() -
                                      static_cast<T>(count) * expected_.tail(outcomes.rows());
      for (Index i = 0; i < count && !all_finite(piece.head(n)); ++i) {
        if (all_finite(values.col(i))) continue;
        stream.require_written(first + i, x);
        report.bad_sample = report.count + i + 1;
        return report;
      }
      report.sum += piece;
      residuals.add(piece, static_cast<T>(count));
      report.count += count;
      if (position == nullptr) continue;
      if (static_cast<T>(report.slopes.count) < jacobian_share() * static_cast<T>(report.count))
        slopes_->add(stream, first, count, report.slopes);
      if (run_->request.saves && stream.failures() == failures && (report.count == quota || stream.ended()))
        position->witness = {before.drawn, before.rng, x, Witness<T>::first_of(values, count, n)};
    }
    if (stream.ended()) report.ended.push_back(stream.number());
    if (position != nullptr && run_->request.saves) position->mark(stream);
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
    const Vec<T> weights = natural_scale(model_.jacobian, run_->problem.set).cwiseAbs2();
    const T fresh = variances.dot(weights);
    if (old.squares.dot(weights) / earlier > (2 + earlier / count) * fresh &&
        Vec<T>(model_.point - old.point).cwiseAbs2().cwiseQuotient(weights).sum() > fresh / 4)
      return false;
    const Vec<T> errors =
        (variances.cwiseMax(old.squares / earlier) / earlier)
            .cwiseSqrt()
            .cwiseMax(row_norms(residual_factor(*old.residuals, batches)).head(variances.size()));
    const Vec<T> slope_errors =
        (state_->is_smooth() ? std::sqrt(difference_error(run_->precision())) : T{0.5}) *
        state_->held.jacobian.times(model_.point - old.point, true);
    return (gap.array().abs() <= (chance * std::sqrt(1 + earlier / count) * errors + slope_errors +
                                  solver_rounding(run_->precision()) * model_.terms())
                                     .array())
        .all();
  }

  void merge(const SparseReport<T>& report, bool are_held) {
    const Index n = run_->dimension();
    const auto count = static_cast<T>(report.count);
    const SparseModel<T>& held = state_->held;
    StreamedSums<T>& sums = state_->streamed;
    const Vec<T> gap = report.sum / count;
    const Vec<T> squares = (report.squares - count * gap.head(n).cwiseAbs2()).cwiseMax(0);
    constexpr std::int64_t most_first_growth = 7;
    // The first centre was fitted to the held samples, whose outcomes there are biased by n over their
    // number.
    const bool biased = state_->outcomes.size() > 0 && run_->tally.drawn - sums.count == held.count &&
                        sums.count <= most_first_growth * held.count && report.count > sums.count;
    if (sums.count == 0 || biased || !confirms(gap.head(n), squares / count, count))
      sums = {0,
              0,
              held.point,
              Vec<T>::Zero(gap.size()),
              Vec<T>::Zero(n),
              std::make_shared<Segments<T>>(gap.size(), run_->segments())};
    Vec<T> own = expected_ + gap;
    own.head(n) -= held.value;
    own.tail(state_->outcomes.size()) -= state_->outcomes;
    const T share = count / static_cast<T>(sums.count + report.count);
    sums.squares += squares + (count * (1 - share)) * gap.head(n).cwiseAbs2();
    sums.offset += share * (own - sums.offset);
    sums.point += count / static_cast<T>(sums.count - sums.held + report.count) * (held.point - sums.point);
    sums.count += report.count;
    if (are_held) sums.held = report.count;
    for (const Segments<T>& part : report.residuals) sums.residuals->append(part);
    sums.residuals->shift(-share * gap);
  }

  /// The stage's Jacobian less the model's also shows how rough a sample's is, by its effect on a typical
  /// error.
  void merge_slopes(const SlopeReport<T>& report, SparseSum<T> surprise) {
    surprise.add(-1, model_.jacobian);
    const auto count = static_cast<T>(report.count);
    const auto earlier = static_cast<T>(state_->differenced + state_->held.count);
    const T share = count / (count + earlier);
    state_->pattern_holds = report.pattern_holds();
    state_->differenced += report.count;
    const Vec<T> ones = Vec<T>::Ones(run_->dimension());
    // A Jacobian without noise needs no solve.
    if ((surprise.times(ones, true).array() <=
         solver_rounding(run_->precision()) * model_.jacobian.times(ones, true).array())
            .all()) {
      state_->roughness = 0;
      return;
    }
    state_->correction.add(share, surprise);
    model_.jacobian.add(share, surprise);
    if (run_->is_huge() && state_->is_smooth() && run_->tally.drawn + size_ >= run_->request.samples) return;
    const Vec<T> zeros = Vec<T>::Zero(run_->dimension());
    SparseVi<T> problem(model_.jacobian, zeros, model_.point, run_->problem.set, run_->aids);
    problem.use_face(problem.tight_at(zeros, 0));
    Rng signs(0);
    const Vec<T> error =
        problem.answer(model_.errors().unaryExpr([&](T entry) { return signs() % 2 == 0 ? entry : -entry; }));
    const Vec<T>& scale = problem.system().scale();
    const auto squared_ratio = [](const Vec<T>& part, const Vec<T>& whole) {
      return whole.norm() > 0 ? part.squaredNorm() / whole.squaredNorm() : T{0};
    };
    // Directions that no sample has reached yet would swamp the first of these.
    const Vec<T> plain = scale.unaryExpr([&](T entry) { return signs() % 2 == 0 ? entry : -entry; });
    const T ratio = (std::max)(squared_ratio(surprise.times(plain).cwiseProduct(scale),
                                             model_.jacobian.times(plain).cwiseProduct(scale)),
                               squared_ratio(problem.answer(surprise.times(error)).cwiseQuotient(scale),
                                             error.cwiseQuotient(scale)));
    state_->roughness = ratio * share * earlier;
  }

  SparseRun<T>* run_;
  SparseState<T>* state_;
  std::int64_t size_;
  std::int64_t calls_;
  SparseModel<T> model_;  // of the samples so far
  std::optional<SparseSlopes<T>> slopes_;
  Vec<T> expected_;  // of F and the outcomes at the centre
};

}  // namespace svip::detail

// Newton's method on sparse algebra. Each stage evaluates fresh samples at the centre, which then moves to
// the solution of all of them. Memory is a few hundred numbers a variable.
#pragma once

#include <svip/inference/gap.hpp>
#include <svip/newton/sparse/local_model.hpp>
#include <svip/newton/sparse/outcomes.hpp>
#include <svip/newton/sparse/search.hpp>
#include <svip/newton/sparse/steps.hpp>
#include <svip/newton/unsolved.hpp>

namespace svip::detail {

template <class T>
class SparseNewton final : public Method<T> {
 public:
  explicit SparseNewton(const RunSetting<T>& setting) : run_(setting) {}

  [[nodiscard]] const Vec<T>& centre() const override { return state_.held.point; }
  [[nodiscard]] std::pair<Vec<T>, Vec<T>> held_value() const override {
    return {state_.held.value, state_.held.terms()};
  }

  void start_at(const Polyhedron<T>& set, const Vec<T>& y) override {
    state_.held.point = run_.algebra().nearest(set, natural_scale(SparseSum<T>(y.size()), set))(y);
  }

  bool is_finite() override { return SparseSearch<T>(run_).linearise(centre()).finite(); }

  /// As many as on dense algebra, or enough to touch each entry of F a few dozen times, as far as memory
  /// allows.
  SVIP_COLD Holding holding() override {
    constexpr T touches = 32;
    const T fewest_held =
        run_.is_huge() ? 32 : 64;      // which show bends, and take as much memory as one face's factor
    constexpr T free_memory = T{1e6};  // numbers
    constexpr T most_growth = 256;
    constexpr T outcome_parts =
        16;  // of the budget: held samples would bias the outcomes, so they do not count
             // A search may take so many Jacobians, each by differences along the longest row.
    constexpr std::int64_t jacobians = 12;
    const std::int64_t calls =
        jacobians * (run_.dimension() < fewest_sparse_variables ? (std::max)(run_.dimension(), longest_row)
                                                                : longest_row);
    const auto n = static_cast<T>(run_.dimension());
    const auto [touched, draws] = footprint();
    state_.rarity = n / touched;
    const T affordable =
        (std::max)(fewest_held, (std::max)(fewest_held * n, free_memory) / (std::max)(touched, draws));
    const T usual = run_.has_outcomes() ? static_cast<T>(run_.request.samples) / outcome_parts : infinity<T>;
    const T first =
        std::clamp((std::max)((std::min)(static_cast<T>(default_warm_up), usual), touches * state_.rarity),
                   fewest_held, affordable);
    return {fewest_batches, std::llround(first),
            std::llround((std::min)(4 * affordable / first, most_growth)), calls,
            std::llround(state_.rarity < 2 && first >= 8 * fewest_held ? fewest_held / 2 : T{0})};
  }

  SVIP_COLD std::optional<Findings<T>> solve_held(const Vec<T>& guess, Effort& effort) override {
    run_.in_last_search = effort.is_last && effort.is_near;
    SparseSearch<T> search(run_);
    SparseModel<T> model = search.linearise(guess);
    if (!model.finite()) throw failure_at(first_bad_sample(guess), run_.batch.size());
    if (!run_.request.only_sparse && !is_sparse_enough(model.jacobian.entries(), run_.problem.set))
      fail<NotSparse>("the Jacobian is dense");
    const Status status = search.solve(model, effort);
    if (!model.finite()) throw not_finite_nearby(run_.batch.size());
    state_.held = std::move(model);
    if (effort.is_last && !state_.is_smooth()) look_for_steps(status == Status::ok);
    const bool untouched =
        state_.rarity > 2 &&
        (state_.held.jacobian.diagonal().array() == 0 && state_.held.deviations.array() == 0).any();
    if (effort.may_grow || !effort.is_last)
      return verdict<T>(status == Status::ok && untouched ? Status::too_few_samples : status);
    if (status != Status::too_few_samples) return verdict<T>(status);
    // A variable that the held samples do not settle waits at its start for the streamed ones.
    if (run_.batch.size() < run_.request.samples) return verdict<T>(Status::ok);
    throw RunFailure{Status::no_solution,
                     text("the samples have no solution: all that touch ",
                          variable_name(*run_.request.names, search.lost()),
                          " push it one way, however far it goes. Take more, or bound it.")};
  }

  [[nodiscard]] std::int64_t held_price() const override { return run_.newton_price(); }

  /// The check and the outcomes are passes over the held samples, of which Jacobians take one for each
  /// colour.
  [[nodiscard]] std::int64_t reserve() const override {
    constexpr std::int64_t passes = 60;
    constexpr std::int64_t jacobians = 4;
    constexpr std::int64_t measures = 300;  // two for each batch of each face
    const std::int64_t held = run_.batch.size();
    return passes * (std::min)(held, checking_samples(run_.tally.drawn)) +
           (jacobians * (state_.pattern.colours() + 1) + measures * run_.measure_calls()) * held;
  }

  void start_over() override { state_.multipliers = {}; }

  bool is_large_enough(const Findings<T>& /*found*/) override {
    return state_.is_smooth() || run_.batch.size() >= default_warm_up;
  }

  RunFailure unsolved() override { return why_unsolved<T>(run_, state_.held, run_.algebra(), false); }

  SVIP_COLD void end_warm_up() override {
    state_.outcomes = mean_outcomes(run_, centre());
    state_.roughness = state_.worst_roughness = worst_roughness(run_);
    // Short Latin hypercubes beside long ones would carry most of the noise, in a few of the batches.
    if ((!run_.has_outcomes() || run_.request.samples < 2 * run_.batch.size()) &&
        run_.tally.fresh_block <= run_.batch.block())
      SparseStage<T>(run_, run_.batch.size()).count_held();
  }

  /// Re-centring costs as much as hundreds of samples.
  [[nodiscard]] double stage_growth() const override {
    constexpr std::int64_t short_run = 4096;
    return run_.tally.drawn >= short_run ? 1 : run_.is_huge() ? 7 : 3;
  }

  void take(std::int64_t count) override {
    positions_ = run_.positions;
    if (!state_.is_smooth() && state_.steps.due(run_.batch.size(), run_.tally.drawn + count))
      probe_steps(run_, run_.tally.drawn + count);
    if (!SparseStage<T>(run_, count, run_.calls_left() - reserve()).run(positions_)) return;
    inference_.reset();
    SparseSearch<T>(run_).recentre();
    state_.outcomes = mean_outcomes(run_, centre());
    run_.stop.note_progress();
  }

  SVIP_COLD Findings<T> findings(FaceSearch faces) override {
    if (faces != FaceSearch::brief) return inferred(true);
    // The run has been told to stop, so it may do only about a second's work, or one sample's for each batch.
    run_.aids.watch = [left = 60 + run_.dimension() / 2000]() mutable {
      if (left-- == 0) throw Interrupted{StopReason::time};
    };
    Findings<T> found = failed(
        run_, centre(),
        {Status::stopped, "the run was stopped, and its intervals would have taken long. Allow more time."});
    try {
      if (state_.streamed.count > 0) found = inferred(false);
    } catch (const Interrupted&) {
      inference_.reset();
    }
    run_.aids.watch = [this] { run_.pool.check_stop(); };
    return found;
  }

  SVIP_COLD void check(Findings<T>& found) override {
    SparseLocalModel<T> local(run_, *inference_, found);
    AnswerCheck(local, found).apply();
  }

  void measure_outcomes(Findings<T>& found) override {
    if (!found.outcomes_pending) return;
    SparseOutcomes<T>(run_, *inference_, found).measure();
    found.outcomes_pending = false;
  }

  void transfer(Archive& archive, std::int64_t& calls) override { run_.transfer(archive, calls); }

  std::string write_records() override {
    return encode(run_.pool.template collect<StreamPosition<T>>(
        [&](Stream<T>& stream) { return run_.position_of(stream); }));
  }

  std::int64_t read_records(Archive& archive) override { return archive(run_.positions), 0; }

  void resume() override {
    if (mean_outcomes(run_, centre()).size() != state_.outcomes.size())
      fail<BadCheckpoint>(
          "the saved state does not match this run: the oracle has another number of outcomes");
    state_.streamed.residuals->reserve(run_.segments());
  }

  /// A stage is saved whole or not at all.
  void commit() override {
    if (!positions_.empty()) run_.positions = std::exchange(positions_, {});
  }

 private:
  Findings<T> inferred(bool in_full) {
    Findings<T> found = inference_.emplace(run_).findings(in_full);
    if (!run_.problem.source.has_loss || !found.usable()) return found;
    const SparseModel<T>& model = inference_->model();
    found.gap = quadratic_gap<T>(
        found, model.at(found.estimate),
        [&](Mat<T> moves) {
          for (Index k = 0; k < moves.cols(); ++k) moves.col(k) = model.jacobian.times(moves.col(k));
          return moves;
        },
        [&](const Vec<T>& move) {
          return transposed_times<T>(inference_->noise().topRows(move.size()), move).norm();
        });
    return found;
  }

  /// Small steps are allowed for in the intervals. So are large ones, where cutting planes cannot serve.
  SVIP_COLD void look_for_steps(bool solved) {
    state_.steps = {run_.dimension(), 1};
    probe_steps(run_, run_.batch.size());
    if (state_.steps.is_coarse() && (!solved || run_.may_cut()))
      throw staircase_failure(run_.problem.source.has_loss);
  }

  /// The entries of F that a sample touches, and the random words in it, which stand for its size.
  std::pair<T, T> footprint() {
    constexpr Index most_per_variable = 16;
    const Mat<T> means =
        run_.pool
            .template merged<SumReport<T>>([&](Stream<T>& stream) {
              const Index count = (std::min)(stream.held(), stream.block());
              Mat<T> values = stream.make_values(count);
              if (count > 0) stream.evaluate(0, count, centre(), values);
              const auto words = static_cast<T>(
                  stream.draws().words(most_per_variable * stream.dimension() * stream.held()));
              return SumReport<T>{
                  Vec<T>{{static_cast<T>((values.array() != 0).count()),
                          count > 0 ? words * static_cast<T>(count) / static_cast<T>(stream.held()) : T{0}}},
                  count};
            })
            .mean();
    return {means(0) > 1 ? means(0) : T{1}, means(1) > 1 ? means(1) : T{1}};
  }

  /// Counted from one; zero if F is finite on each.
  std::int64_t first_bad_sample(const Vec<T>& x) {
    for (Index i = 0; i < run_.batch.size(); ++i) {
      if (all_finite(run_.batch.values_at(x, {i}))) continue;
      run_.pool.each([&](Stream<T>& stream) {
        if (i % run_.pool.streams() == stream.number()) stream.require_written(i / run_.pool.streams(), x);
      });
      return i + 1;
    }
    return state_.kind == JacobianKind::given ? 1 : 0;
  }

  SparseRun<T> run_;
  SparseState<T>& state_ = run_.state;
  std::vector<StreamPosition<T>> positions_;     // after the latest stage
  std::optional<SparseInference<T>> inference_;  // behind the latest findings
};

template <class T>
SVIP_COLD std::unique_ptr<Method<T>> make_sparse_newton(const RunSetting<T>& setting) {
  return std::make_unique<SparseNewton<T>>(setting);
}

}  // namespace svip::detail

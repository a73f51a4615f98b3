// What every method of solve works on: the problem, and its streams of samples.
#pragma once

#include <svip/geometry/polyhedron.hpp>
#include <svip/inference/findings.hpp>
#include <svip/run/budget.hpp>
#include <svip/run/failure.hpp>
#include <svip/sampling/held_batch.hpp>
#include <svip/sampling/stream_position.hpp>

namespace svip::detail {

template <class T>
struct RunSetting;
template <class T>
struct DenseRun;
template <class T>
class Method;

template <class T>
struct Problem {
  Source<T> source;
  Polyhedron<T> set;
  Vec<T> start;
  Resampling table{};       // if the samples are rows drawn from one
  bool reads_rows = false;  // whether they are a stream of rows instead
  std::int64_t fewest_held = 0;
  // Only the oracles that can use these bring them, so that other programs do not compile them.
  void (*measure_outcomes)(DenseRun<T>&, Findings<T>&) = nullptr;
  std::unique_ptr<Method<T>> (*make_sparse)(const RunSetting<T>&) = nullptr;

  Mat<T> reported{};  // the combinations of x that the user will see, in rows; if empty, x itself
  std::function<bool(const Findings<T>&)> is_spurious{};  // whether a warm-up's solution is known to be none
};

/// The options that concern a method.
struct Request {
  std::int64_t samples;
  std::int64_t warm_up;
  bool dependent;
  bool saves;
  bool only_sparse;  // so that the result has no covariance matrix
  const Names* names;
  bool stratified;
  std::int64_t failures;
};

/// How far the samples have been taken.
struct Tally {
  std::int64_t drawn = 0;    // zero until the warm-up has ended
  std::int64_t held = 0;     // of those
  std::vector<Index> ended;  // the streams whose data have
  std::int64_t spare = 0;    // of those drawn, which only led SDA
  Index fresh_block = 1;     // the streamed samples of a Latin hypercube
};

/// It owns nothing.
template <class T>
struct RunSetting {
  const Problem<T>& problem;
  Request request;
  StopToken& stop;
  StreamPool<T>& pool;
  HeldBatch<T>& batch;
  Tally& tally;
  CallBudget& budget;
  std::vector<StreamPosition<T>>& positions;  // by stream. Each process keeps those of its own up to date

  [[nodiscard]] Index dimension() const { return problem.set.dimension(); }
  [[nodiscard]] T precision() const { return problem.source.precision; }
  [[nodiscard]] bool has_outcomes() const { return problem.source.has_outcomes || problem.source.has_loss; }
  [[nodiscard]] bool may_cut() const { return dimension() <= most_cut_variables(problem.source.has_loss); }
  [[nodiscard]] bool has_data_left() const { return std::ssize(tally.ended) < pool.streams(); }

  /// About how many calls a value of F takes, a sample's outcomes and loss, and all three for a
  /// streamed one.
  [[nodiscard]] std::int64_t value_calls() const {
    return problem.source.has_map ? 1 : batch.is_thrifty() ? dimension() + 1 : 2 * dimension();
  }
  [[nodiscard]] std::int64_t measure_calls() const {
    return (problem.source.has_outcomes ? 1 : 0) + (problem.source.has_loss ? 1 : 0);
  }
  [[nodiscard]] std::int64_t sample_calls() const {
    return value_calls() + measure_calls() - (problem.source.map_gives_loss ? 1 : 0);
  }

  /// About how many each held sample costs in a solution with its intervals, by Newton's method and by cuts.
  [[nodiscard]] std::int64_t newton_price() const {
    const bool has_slopes = problem.source.has_jacobian || request.only_sparse;
    return (has_slopes ? 40 : 30 + 5 * dimension()) * value_calls() +
           (problem.source.has_outcomes ? 5 * (std::min<Index>)(dimension(), 80) : 0);
  }
  [[nodiscard]] std::int64_t cutting_price() const {
    const std::int64_t n = dimension();
    if (!problem.source.has_loss) return 180 + 150 * n + 75 * n * n;
    return (n > most_stepped_variables ? 250
            : problem.source.has_map   ? 100 + 40 * n
                                       : 150 * n) *
           (problem.source.has_map ? 2 : 2 * n + 2);
  }
  /// With fewer, cuts would give wider intervals than secants do.
  [[nodiscard]] std::int64_t calls_for_cuts() const {
    return fewest_differenced(dimension()) * cutting_price();
  }
  [[nodiscard]] std::int64_t calls_left() const { return budget.left(pool.calls()); }

  /// About how many samples the run will end with, if half the calls go to them.
  [[nodiscard]] std::int64_t expected_samples() const {
    return (std::min)(request.samples, budget.total() / value_calls() / 2);
  }

  /// A stream's part of these calls of a stage.
  [[nodiscard]] StageAllowance allowance(const Stream<T>& stream, std::int64_t calls) const {
    constexpr std::int64_t controls = 9;  // values of F, as on a staircase
    return {open_share(calls, stream.number(), pool.streams(), tally.ended),
            sample_calls() + (2 * dimension() + controls) * value_calls(), tally.fresh_block};
  }

  /// Whether the samples come in Latin hypercubes. They would do nothing against the error of a table.
  [[nodiscard]] bool is_stratified() const { return request.stratified && !counts_rows(); }

  /// Whether the samples are drawn from a table whose own error counts.
  [[nodiscard]] bool counts_rows() const {
    return problem.table.rows > 0 && problem.table.target == Target::population;
  }

  [[nodiscard]] StreamPosition<T>& position_of(const Stream<T>& stream) const {
    return positions[static_cast<std::size_t>(stream.number())];
  }

  /// Counts a stage's samples, and the streams that ended in it.
  void count(std::int64_t samples, const std::vector<Index>& ended) const {
    tally.drawn += samples;
    for (const Index number : ended)
      if (std::count(tally.ended.begin(), tally.ended.end(), number) == 0) tally.ended.push_back(number);
  }
};

}  // namespace svip::detail

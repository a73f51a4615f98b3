// What the loop of solve asks of a method, without knowing which it is.
#pragma once

#include <svip/inference/faces/plausible_faces.hpp>
#include <svip/run/failure.hpp>
#include <svip/run/setting.hpp>

namespace svip::detail {

/// With so many held samples, their solution is near enough for one linear model to serve.
inline constexpr std::int64_t default_warm_up = 1000;
inline constexpr std::int64_t warm_up_per_variable = 10;
/// A batch that does not pin down a solution, say because a rare event is missing, grows by this factor.
inline constexpr std::int64_t warm_up_growth = 4;

/// How a method would have the samples held.
struct Holding {
  std::int64_t fewest;       // with which it can do anything
  std::int64_t first;        // unless the user says otherwise
  std::int64_t growth;       // the factor up to which a batch that does not pin down a solution may grow
  std::int64_t calls;        // for each held sample, after which a search gives up
  std::int64_t least_share;  // for a rough solution on the way; zero if none pays
};

/// What a solution of the held samples is for, and may cost.
struct Effort {
  bool is_last;        // if not, it is only the start for more samples
  bool minimises;      // so that the sign of F is not arbitrary
  std::int64_t calls;  // of the whole run, after which the search gives up
  bool may_grow;       // whether more samples will be held if these are too few
  bool is_near;        // whether the start solves fewer of them
  int handovers = 0;   // between methods, so far
  int returns = 0;     // of those, from cutting planes
};

/// Any call may throw Interrupted or RunFailure. Every process must make the same calls.
template <class T>
class Method {
 public:
  Method() = default;
  Method(const Method&) = delete;
  Method& operator=(const Method&) = delete;
  virtual ~Method() = default;

  /// The present point.
  [[nodiscard]] virtual const Vec<T>& centre() const = 0;
  /// The held samples' mean of F there, and the size of its terms. That is infinite if F may take other
  /// values.
  [[nodiscard]] virtual std::pair<Vec<T>, Vec<T>> held_value() const = 0;

  // The warm-up.

  /// Puts the centre on the point of this set that is nearest to y.
  virtual void start_at(const Polyhedron<T>& set, const Vec<T>& y) = 0;
  /// Whether F and the oracle's Jacobian are finite at the centre, on the held samples.
  virtual bool is_finite() = 0;
  /// Looks at the few samples that are held so far.
  virtual Holding holding() = 0;
  /// About the calls that each held sample costs in a solution.
  [[nodiscard]] virtual std::int64_t held_price() const = 0;
  /// Whether the answer comes from the held samples, which the others only give weights.
  [[nodiscard]] virtual bool rests_on_held() const { return false; }
  /// Whether it takes secants of a staircase, for want of the calls for cutting planes.
  [[nodiscard]] virtual bool smooths_steps() const { return false; }
  /// Moves the centre from `guess` to the solution of the held samples, and says whether it is a regular one.
  /// Gives nothing if another method must go on from the centre.
  virtual std::optional<Findings<T>> solve_held(const Vec<T>& guess, Effort& effort) = 0;
  /// Forgets what a search that failed has learnt.
  virtual void start_over() = 0;
  /// Whether these held samples will do, whose solution is regular.
  virtual bool is_large_enough(const Findings<T>& found) = 0;
  /// Why the search ended without a solution.
  [[nodiscard]] virtual RunFailure unsolved() = 0;
  virtual void end_warm_up() = 0;
  /// Adds what is known to the findings of a run that was stopped before that.
  virtual void add_bounds(Findings<T>& /*found*/) {}

  // The stages.

  /// By what multiple of the samples so far a stage may add to them.
  [[nodiscard]] virtual double stage_growth() const { return 1; }
  /// The calls to keep back from a stage, for its re-centring and for the answer.
  [[nodiscard]] virtual std::int64_t reserve() const = 0;
  /// Draws up to so many fresh samples, as far as the calls beyond the reserve allow, and moves the centre to
  /// the solution of all.
  virtual void take(std::int64_t count) = 0;
  /// After an interruption, counts the samples of the unfinished stage if it can.
  virtual void salvage() {}

  // The answer.

  /// Of the samples so far. FaceSearch::brief is for a run that has been told to stop.
  virtual Findings<T> findings(FaceSearch faces) = 0;
  /// Those for a report of progress, if they are not the same.
  virtual std::optional<Findings<T>> interim() { return std::nullopt; }
  /// Compares usable findings with F itself. If this is interrupted they stay as they were.
  virtual void check(Findings<T>& found) = 0;
  /// The same holds for this.
  virtual void measure_outcomes(Findings<T>& found) = 0;

  // Checkpoints. A file holds the state between two stages, and then a record of each stream.

  virtual void transfer(Archive& archive, std::int64_t& calls) = 0;
  virtual std::string write_records() = 0;
  /// Returns the oracle calls that the streams have made since the state.
  virtual std::int64_t read_records(Archive& archive) = 0;
  /// The samples are held again, and the streams stand where their records say.
  virtual void resume() = 0;
  /// Goes on with a stage that was cut short, and returns whether there was one.
  virtual bool finish_saved_stage() { return false; }
  /// The state is about to be taken as the one to save.
  virtual void commit() {}
};

/// Findings that have only the last good point.
template <class T>
SVIP_COLD Findings<T> failed(const RunSetting<T>& run, const Vec<T>& centre, const RunFailure& failure) {
  Findings<T> found;
  found.method = "Corrected estimate";
  found.samples = (std::max)(run.tally.drawn, (std::min)(run.batch.size(), run.request.samples));
  found.estimate = centre;
  found.mark_failed(failure.status, failure.message);
  return found;
}

}  // namespace svip::detail

// The start of solve: a solution of the held samples, by the first method that suits F.
#pragma once

#include <svip/automatic/call_timer.hpp>
#include <svip/automatic/methods.hpp>
#include <svip/automatic/schedule.hpp>
#include <svip/geometry/inner_points.hpp>

namespace svip::detail {

template <class T>
class WarmUp {
 public:
  /// The methods and the timer must outlive this.
  WarmUp(const RunSetting<T>& run, Methods<T>& methods, CallTimer<T>& timer)
      : run_(run), methods_(&methods), timer_(&timer) {}

  /// Leaves the method at the solution of the held samples. Where sparse algebra was only tried, dense
  /// algebra gets its turn if that fails.
  SVIP_COLD void run() {
    if (run_.is_stratified()) stratify_held();
    try {
      return attempt();
    } catch (const NotSparse&) {
      if (!methods_->fall_back(false)) throw;
    } catch (const RunFailure& failure) {
      if (!methods_->fall_back(failure.on_staircase)) throw;
    }
    attempt();
  }

 private:
  [[nodiscard]] Methods<T>& method() const { return *methods_; }

  void attempt() {
    const auto budget_left = [&] { return in_blocks(run_.request.samples - run_.tally.spare); };
    std::int64_t budget = budget_left();
    guess_ = start_ = finite_start();
    is_near_ = false;
    holding_ = method()->holding();
    const std::int64_t first = first_size();
    std::int64_t size = (std::min)(first, budget);
    hold(size);
    if (const std::int64_t held = (std::min)(run_.batch.size(), budget); held < holding_.fewest)
      throw RunFailure{Status::too_few_samples, too_few_message(run_.dimension(), held, holding_.fewest)};
    if (!run_.batch.is_thrifty()) solve_shares();
    for (;; size = (std::min)(warm_up_growth * size, budget)) {
      hold(size);
      bool may_grow = run_.batch.size() == size && size < budget && size / holding_.growth < first &&
                      affords((std::min)(warm_up_growth * size, budget));
      Findings<T> found = solve_held(true, holding_.calls * run_.batch.size(), may_grow);
      // Some samples may fail only near the solution.
      while (run_.request.failures > 0 && run_.batch.screen(method()->centre(), false)) {
        go_on_from(found);
        found = solve_held(true, run_.pool.calls() + holding_.calls * run_.batch.size(), may_grow);
      }
      budget = budget_left();
      may_grow = may_grow && run_.batch.size() == size && size < budget &&
                 affords((std::min)(warm_up_growth * size, budget));
      require_continuous_loss();
      if (found.ok() && (!may_grow || method()->is_large_enough(found))) break;
      if (!may_grow && found.status == Status::no_solution) throw method()->unsolved();
      if (!may_grow) break;
      go_on_from(found);
    }
    // Noise that is in proportion to x does not show at a start of zero.
    require_repeatable(run_, method()->centre(), method()->held_value().second);
    if (run_.is_stratified()) stratify_fresh();
    method()->end_warm_up();
    run_.tally.held = run_.batch.size();
    run_.tally.drawn = run_.tally.held + run_.tally.spare;
  }

  [[nodiscard]] std::int64_t wanted(std::int64_t usual) const {
    return run_.request.warm_up > 0 ? run_.request.warm_up : usual;
  }

  [[nodiscard]] bool is_cutting() const { return method()->held_price() != run_.newton_price(); }

  [[nodiscard]] std::int64_t affordable_held() const {
    const std::int64_t price = method()->held_price();
    return is_cutting() ? run_.budget.total() / price : newton_held(run_);
  }

  /// If the calls do not pay for the usual number, the batch becomes a thrifty one.
  std::int64_t first_size() {
    // Values of F for each variable: with so many, pilots have their usual size.
    constexpr T ample = 2000;
    constexpr T least_share = T{1} / 8;
    const std::int64_t paid = affordable_held();
    std::int64_t usual = holding_.first;
    if (paid < (std::min)(wanted(usual), run_.request.samples)) {
      const T share =
          static_cast<T>(run_.budget.total()) / static_cast<T>(run_.value_calls() * run_.dimension()) / ample;
      run_.batch.pilot_share() = std::clamp(share, least_share, T{1});
      usual = (std::max)(paid, holding_.fewest + run_.batch.pilot(20));
    }
    const std::int64_t size = (std::max)({wanted(usual), holding_.fewest, run_.problem.fewest_held});
    return in_blocks(size + grain() - 1);
  }

  /// Whether the calls that are left pay for a solution of so many held samples.
  [[nodiscard]] bool affords(std::int64_t size) const {
    return run_.calls_left() / method()->held_price() >= size + size / 2;
  }

  void hold(std::int64_t size) {
    run_.batch.hold(size);
    if (run_.request.failures > 0 && std::exchange(screened_, size) != size) run_.batch.screen(guess_, true);
  }

  /// Cuts cost far more for each held sample than Newton's method, and few can stand for no streamed ones. So
  /// they hold what the calls pay for, up to the usual number.
  void fit_batch_to_method() {
    constexpr std::int64_t fewest = 20;  // with which a vertex says anything
    if (!run_.budget.is_limited() || !is_cutting()) return;
    const std::int64_t most = run_.calls_left() / method()->held_price();
    if (most < fewest) throw Interrupted{StopReason::budget};
    const std::int64_t size =
        (std::max)(in_blocks((std::min)({most, wanted(holding_.first), run_.request.samples})), grain());
    if (size > run_.batch.size()) hold(size);
    if (most < run_.batch.size()) run_.batch.keep(size);
  }

  [[nodiscard]] std::int64_t grain() const {
    return run_.batch.block() > 1 ? run_.batch.block() * run_.pool.streams() : 1;
  }
  /// Rounds down to whole Latin hypercubes in each stream.
  [[nodiscard]] std::int64_t in_blocks(std::int64_t size) const { return size / grain() * grain(); }

  /// Few held samples are one block in each stream, since their own noise need not be known.
  void stratify_held() {
    const Index n = run_.dimension();
    const std::int64_t usual =
        (std::min)(wanted(n > max_dense_dimension ? default_warm_up / 8
                                                  : (std::max)(default_warm_up, warm_up_per_variable * n)),
                   run_.request.samples);
    const std::int64_t paid = affordable_held();
    const Index streams = run_.pool.streams();
    run_.batch.stratify(paid < usual ? std::clamp<Index>(paid / streams, 1, fewest_blocks)
                                     : block_of(usual, blocks_for(n, run_.problem.source.has_loss), streams));
  }

  void stratify_fresh() {
    constexpr std::int64_t long_run = 8;  // times the held samples
    const std::int64_t held = run_.batch.size();
    const std::int64_t samples =
        (std::min)(run_.request.samples - held - run_.tally.spare,
                   (run_.calls_left() - method()->reserve()) / run_.sample_calls() / 2);
    const Index blocks = 3 * blocks_for(run_.dimension(), run_.problem.source.has_loss) / 2;
    Index& block = run_.tally.fresh_block = run_.batch.block();
    // Sparse algebra needs its batches, however dear the samples turn out.
    if (samples + held >= long_run * held && !(run_.budget.is_limited() && run_.request.only_sparse))
      block = (std::max)(block, block_of(samples, blocks, run_.pool.streams()));
    run_.pool.each([&](Stream<T>& stream) {
      stream.draws().itinerary().fresh_block = block;
      stream.draws().itinerary().first_fresh = stream.draws().count();
    });
  }

  /// The start, or a point further inside the set if F or its Jacobian is not finite there, as with prices of
  /// zero.
  Vec<T> finite_start() {
    constexpr std::int64_t few_samples = 4;  // such a fault is the point's, so nearly all show it
    const auto project = [&](const Polyhedron<T>& set, const Vec<T>& y) -> Vec<T> {
      return method()->start_at(set, y), method()->centre();
    };
    const Vec<T> start = project(run_.problem.set, run_.problem.start);
    run_.batch.hold((std::min)(few_samples, run_.request.samples));
    const auto is_finite = [&](const Vec<T>& /*x*/) { return method()->is_finite(); };
    bool finite = true;
    if (run_.batch.size() > 0) timer_->time_first([&] { finite = is_finite(start); });
    if (finite) return start;
    return first_inner_point<T>(run_.problem.set, start, project, is_finite).value_or(start);
  }

  /// The long way is gone on a ninth of the samples, and then on a third.
  void solve_shares() {
    const std::int64_t held = run_.batch.size();
    const std::int64_t third = held / 3;
    const std::int64_t ninth = (std::max)(held / 9, holding_.least_share);
    const bool both = third >= 2 * ninth;
    const auto leads_on = [&](std::int64_t share) {
      run_.batch.narrow_to(share);
      return go_on_from(solve_held(false, holding_.calls * held / 3, share < held));
    };
    // With many variables a secant takes more samples than a ninth anyway.
    const bool skips = both && !run_.problem.source.has_jacobian && ninth < 2 * holding_.least_share;
    if (holding_.least_share == 0 || (!skips && !leads_on(ninth))) return;
    if (both) leads_on(third);
  }

  Findings<T> solve_held(bool is_last, std::int64_t calls, bool may_grow) {
    const std::int64_t held = run_.batch.size();
    find_rounded_span();
    Effort effort{is_last, run_.problem.source.has_loss, calls, may_grow, is_near_};
    std::optional<Findings<T>> found = method()->solve_held(guess_, effort);
    while (!found) {
      ++effort.handovers;
      if (is_last) fit_batch_to_method();
      effort.may_grow =
          may_grow && (!is_last || (run_.batch.size() == held && affords(warm_up_growth * held)));
      found = method()->solve_held(Vec<T>(method()->centre()), effort);
    }
    if (run_.problem.is_spurious && run_.problem.is_spurious(*found)) found->status = Status::no_solution;
    return *found;
  }

  /// Only differences can be misled by rounding.
  void find_rounded_span() {
    constexpr Index most_variables = 200;  // beyond which the eigenvectors would cost more than the search
    constexpr std::int64_t enough = 128;   // samples, whose errors then leave the subspace over six digits
    const Index n = run_.dimension();
    if (run_.problem.source.has_jacobian || n < 2 || n > most_variables || run_.batch.size() < 2 * n) return;
    const auto values = [&](std::int64_t count) {
      return run_.batch.values_at(guess_, run_.batch.first(count));
    };
    RoundedSpan<T> known = std::exchange(run_.pool.span(), {});
    RoundedSpan<T> found;
    if (RoundedSpan<T>::is_rounded(values(1)))
      found = RoundedSpan<T>(values((std::max)(fewest_differenced(n), enough)));
    // A secant is singular only in the very subspace that it was taken in.
    const bool is_new = known.differs_from(found);
    run_.pool.span() = std::move(is_new ? found : known);
    if (is_new) method()->start_over();
  }

  /// Returns whether the search has left a better start, as it has if its samples were only too few.
  bool go_on_from(const Findings<T>& found) {
    is_near_ = found.usable();
    const bool progress = is_near_ || found.status == Status::too_few_samples;
    guess_ = progress ? method()->centre() : start_;
    if (!progress) method()->start_over();
    return progress;
  }

  void require_continuous_loss() {
    if (!run_.problem.source.has_map && loss_jumps(run_.batch, run_.problem.set, method()->centre()))
      throw RunFailure{
          Status::no_solution,
          "the loss of a sample jumps as x moves, so its differences are not the gradient of the "
          "mean loss. Make it continuous, say by averaging over the noise that it jumps with, or "
          "give an unbiased gradient as `map`."};
  }

  RunSetting<T> run_;
  Methods<T>* methods_;
  CallTimer<T>* timer_;
  std::int64_t screened_ = 0;  // the held samples that have been looked at for failures
  Holding holding_{};
  Vec<T> start_;
  Vec<T> guess_;
  bool is_near_ = false;
};

}  // namespace svip::detail

// The start of solve: a solution of the held samples, by the first method that suits F.
#pragma once

#include <svip/automatic/batch_sizes.hpp>
#include <svip/automatic/call_timer.hpp>
#include <svip/geometry/inner_points.hpp>

namespace svip::detail {

template <class T>
class WarmUp {
 public:
  /// The methods and the timer must outlive this.
  WarmUp(const RunSetting<T>& run, Methods<T>& methods, CallTimer<T>& timer)
      : run_(run), methods_(&methods), timer_(&timer), sizes_(run, methods) {}

  /// Leaves the method at the solution of the held samples. Where sparse algebra was only tried, dense
  /// algebra gets its turn if that fails.
  SVIP_COLD void run() {
    if (run_.is_stratified()) sizes_.stratify_held();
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
    guess_ = start_ = finite_start();
    is_near_ = false;
    holding_ = method()->holding();
    const std::int64_t first = sizes_.first(holding_);
    std::int64_t size = (std::min)(first, sizes_.most());
    hold(size);
    if (const std::int64_t held = (std::min)(run_.batch.size(), sizes_.most()); held < holding_.fewest)
      throw RunFailure{Status::too_few_samples, too_few_message(run_.dimension(), held, holding_.fewest)};
    if (!run_.batch.is_thrifty()) solve_shares();
    const auto grown = [&] { return (std::min)(warm_up_growth * size, sizes_.most()); };
    const auto can_grow = [&] {
      return run_.batch.size() == size && size < sizes_.most() && size / holding_.growth < first &&
             sizes_.affords(grown());
    };
    for (;; size = grown()) {
      hold(size);
      const Findings<T> found = solve_all(can_grow());
      const bool may_grow = can_grow();
      require_continuous_loss();
      if (found.ok() && (!may_grow || method()->is_large_enough(found))) break;
      if (!may_grow && found.status == Status::no_solution) throw method()->unsolved();
      if (!may_grow) break;
      go_on_from(found);
    }
    // Noise that is in proportion to x does not show at a start of zero.
    require_repeatable(run_, method()->centre(), method()->held_value().second);
    if (run_.is_stratified()) sizes_.stratify_fresh();
    method()->end_warm_up();
    run_.tally.held = run_.batch.size();
    run_.tally.drawn = run_.tally.held + run_.tally.spare;
  }

  void hold(std::int64_t size) {
    run_.batch.hold(size);
    if (run_.request.failures > 0 && std::exchange(screened_, size) != size) run_.batch.screen(guess_, true);
  }

  /// Samples that fail only near the solution are replaced, and the search goes on. If some do so at any
  /// point, they keep their stand-ins.
  Findings<T> solve_all(bool may_grow) {
    constexpr int most_rounds = 2;
    const std::int64_t calls = holding_.calls * run_.batch.size();
    Findings<T> found = solve_held(true, calls, may_grow);
    for (int round = 0;
         round < most_rounds && run_.request.failures > 0 && run_.batch.screen(method()->centre(), false);
         ++round) {
      go_on_from(found);
      found = solve_held(true, run_.pool.calls() + calls, may_grow);
    }
    return found;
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
    if (run_.batch.size() > 0) timer_->time_first([&] { finite = is_finite(start); }, start);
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
      if (const std::int64_t size = is_last ? sizes_.after_handover(holding_) : held;
          size > run_.batch.size()) {
        hold(size);
      } else if (size < run_.batch.size()) {
        run_.batch.keep(size);
      }
      effort.may_grow =
          may_grow && (!is_last || (run_.batch.size() == held && sizes_.affords(warm_up_growth * held)));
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
  BatchSizes<T> sizes_;
  std::int64_t screened_ = 0;  // the held samples that have been looked at for failures
  Holding holding_{};
  Vec<T> start_;
  Vec<T> guess_;
  bool is_near_ = false;
};

}  // namespace svip::detail

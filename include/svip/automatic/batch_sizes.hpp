// How many samples are held within a budget of calls, and how many share a Latin hypercube.
#pragma once

#include <svip/automatic/methods.hpp>

namespace svip::detail {

template <class T>
class BatchSizes {
 public:
  /// The methods must outlive this.
  BatchSizes(const RunSetting<T>& run, const Methods<T>& methods) : run_(run), methods_(&methods) {}

  /// The most samples that may be held.
  [[nodiscard]] std::int64_t most() const { return in_blocks(run_.request.samples - run_.tally.spare); }

  /// If the calls do not pay for the usual number, the batch becomes a thrifty one.
  SVIP_COLD std::int64_t first(const Holding& holding) {
    // One variable counts as two, since much of the work does not depend on their number.
    constexpr T ample = 2000;  // values of F for each variable, with which pilots have their usual size
    constexpr T least_share = T{1} / 8;
    constexpr std::int64_t beyond_fewest = 20;  // samples, as a pilot has them
    std::int64_t usual = holding.first;
    if (const std::int64_t paid = affordable(); paid < (std::min)(wanted(usual), run_.request.samples)) {
      const T values = static_cast<T>(run_.budget.total()) / static_cast<T>(run_.value_calls());
      run_.batch.pilot_share() = std::clamp(
          values / static_cast<T>((std::max<Index>)(run_.dimension(), 2)) / ample, least_share, T{1});
      // Cuts may hand a smooth loss over to Newton's method, which needs more.
      const std::int64_t for_newton = fewest_samples(run_.dimension());
      const bool may_need = for_newton * run_.newton_price() <= run_.budget.total();
      usual = (std::max)(
          paid, (std::max)(holding.fewest, may_need ? for_newton : 0) + run_.batch.pilot(beyond_fewest));
    }
    return in_blocks((std::max)({wanted(usual), holding.fewest, run_.problem.fewest_held}) + grain() - 1);
  }

  /// Whether the calls that are left pay for a solution of so many, with half as much to spare.
  [[nodiscard]] bool affords(std::int64_t size) const {
    return run_.calls_left() / method()->held_price() >= size + size / 2;
  }

  /// For a method that has just taken over. Cuts hold what the calls pay for, up to the usual number.
  [[nodiscard]] SVIP_COLD std::int64_t after_handover(const Holding& holding) const {
    constexpr std::int64_t fewest = 20;  // with which a vertex says anything
    if (!run_.budget.is_limited() || !method()->rests_on_held()) return run_.batch.size();
    const std::int64_t paid = affordable();
    if (paid < fewest) throw Interrupted{StopReason::budget};
    const std::int64_t size =
        (std::min)({paid, (std::max)(wanted(holding.first), run_.batch.size()), most()});
    return (std::max)(in_blocks(size), grain());
  }

  /// Before any sample is drawn. Few held samples make few blocks, since their own noise need not be known.
  SVIP_COLD void stratify_held() {
    constexpr std::int64_t start_block = 16;  // about the fewest that are ever held
    constexpr std::int64_t large_held = 128;  // about what sparse algebra holds of large samples
    const Index n = run_.dimension();
    const std::int64_t usual = (std::min)(
        wanted(n > max_dense_dimension ? large_held
                                       : (std::max<std::int64_t>)(default_warm_up, warm_up_per_variable * n)),
        run_.request.samples);
    const std::int64_t paid = affordable();
    const bool is_start = paid < usual && !method()->rests_on_held();
    run_.batch.stratify(
        is_start ? std::clamp<Index>((std::max)(paid, start_block) / run_.pool.streams() / 2, 1, start_block)
                 : block_of((std::min)(usual, paid), blocks()));
  }

  /// At the end of the warm-up. A long run takes longer blocks from then on.
  SVIP_COLD void stratify_fresh() {
    constexpr std::int64_t long_run = 8;  // times the held samples
    const std::int64_t held = run_.batch.size();
    const std::int64_t samples =
        (std::min)(run_.request.samples - held - run_.tally.spare,
                   (run_.calls_left() - method()->reserve()) / run_.sample_calls() / 2);
    Index& block = run_.tally.fresh_block = run_.batch.block();
    // Sparse algebra needs its batches, however dear the samples turn out.
    if (samples + held >= long_run * held && !(run_.budget.is_limited() && run_.request.only_sparse))
      block = (std::max)(block, block_of(samples, 3 * blocks() / 2));
    run_.pool.each([&](Stream<T>& stream) {
      stream.draws().itinerary().fresh_block = block;
      stream.draws().itinerary().first_fresh = stream.draws().count();
    });
  }

 private:
  [[nodiscard]] const Methods<T>& method() const { return *methods_; }

  [[nodiscard]] std::int64_t wanted(std::int64_t usual) const {
    return run_.request.warm_up > 0 ? run_.request.warm_up : usual;
  }

  /// Under Newton's method the held samples may take a third of the calls, or all that the others leave.
  [[nodiscard]] std::int64_t affordable() const {
    if (!run_.budget.is_limited()) return unlimited;
    if (method()->rests_on_held()) return run_.calls_left() / method()->held_price();
    const auto calls = static_cast<double>(run_.budget.total());
    const auto value = static_cast<double>(run_.value_calls());
    const double samples = (std::min)(static_cast<double>(run_.request.samples), calls / value);
    // Each doubling of the samples is a stage, which costs them about half a solution.
    const double solutions = 1 + std::log2((std::max)(samples / default_warm_up, 1.0)) / 2;
    return std::llround((std::max)(calls / 3, calls - samples * value) /
                        (solutions * static_cast<double>(method()->held_price())));
  }

  [[nodiscard]] std::int64_t grain() const {
    return run_.batch.block() > 1 ? run_.batch.block() * run_.pool.streams() : 1;
  }
  /// Rounds down to whole Latin hypercubes in each stream.
  [[nodiscard]] std::int64_t in_blocks(std::int64_t size) const { return size / grain() * grain(); }

  /// Student's quantile on 32 blocks is 4% above the normal one. A region needs more than its dimension.
  [[nodiscard]] Index blocks() const {
    constexpr Index usual = 32;
    constexpr Index most_variables =
        100;  // beyond which a region would cost the intervals most of their gain
    const Index n = run_.dimension();
    return n > (run_.problem.source.has_loss ? most_stepped_variables : most_variables)
               ? usual
               : (std::max)(usual, 2 * n + 8);
  }

  /// The length at which so many samples fill at least so many blocks, with the fewest left over.
  [[nodiscard]] Index block_of(std::int64_t samples, Index count) const {
    constexpr Index longest = 256;  // beyond which a block gains little
    const Index streams = run_.pool.streams();
    const Index most = std::clamp<Index>(samples / (std::max)(count, streams), 1, longest);
    Index best = most;
    for (Index block = most; 4 * block >= 3 * most; --block)
      if (samples % (block * streams) < samples % (best * streams)) best = block;
    return best;
  }

  RunSetting<T> run_;
  const Methods<T>* methods_;
};

}  // namespace svip::detail

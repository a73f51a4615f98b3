// One stream of samples: those it holds for good, and a block of fresh ones after them.
#pragma once

#include <svip/sampling/draws.hpp>
#include <svip/sampling/rounded_span.hpp>
#include <svip/sampling/signature.hpp>
#include <svip/sampling/stand_ins.hpp>
#include <svip/solver/model_accumulator.hpp>

namespace svip::detail {

/// Share `part` of a total that is split as evenly as can be.
inline Index share_of(std::int64_t total, Index part, Index parts) {
  return total / parts + (part < total % parts ? 1 : 0);
}

/// The same among the streams whose data have not ended.
inline Index open_share(std::int64_t total, Index number, Index streams, const std::vector<Index>& ended) {
  if (std::count(ended.begin(), ended.end(), number) > 0) return 0;
  const Index before = std::count_if(ended.begin(), ended.end(), [&](Index other) { return other < number; });
  return share_of(total, number - before, streams - std::ssize(ended));
}

/// How many values of F with n entries are worked on at once: a whole block, unless that would leave the
/// cache.
inline Index block_for(Index n) {
  constexpr Index cached = 131072;  // numbers
  return std::clamp<Index>(cached / n, 4, block_length);
}

/// What the streams of a run have in common.
struct StreamLayout {
  std::uint64_t seed = 0;
  Index threads = 1;  // in each process
  Index streams = 1;  // in all
  bool saves = false;
  std::int64_t failures = 0;  // that may be dropped
};

/// Whatever calls the oracle may throw Interrupted.
template <class T>
class alignas(128) Stream {
 public:
  Stream(std::unique_ptr<Sampler<T>> sampler, Index n, const StreamLayout& layout, Index number,
         const StopToken& stop, const RoundedSpan<T>& span)
      : sampler_(std::move(sampler)),
        draws_(*sampler_, layout.seed, number, layout.saves),
        n_(n),
        number_(number),
        streams_(layout.streams),
        tolerant_(layout.failures > 0),
        stop_(&stop),
        span_(&span),
        samples_(stop, block_length),
        terms_(stop, block_length),
        maps_(stop, block_length, meter_.get()),
        jacobians_(stop, block_length, meter_.get()),
        outcomes_(stop, block_length, meter_.get()) {}

  [[nodiscard]] Index dimension() const { return n_; }
  [[nodiscard]] Index block() const { return block_for(n_); }
  [[nodiscard]] Index number() const { return number_; }
  [[nodiscard]] Index share(std::int64_t total) const { return share_of(total, number_, streams_); }
  /// The held samples are in the first slots, and fresh ones follow.
  [[nodiscard]] Index held() const { return held_; }
  /// Whether the data have ended.
  [[nodiscard]] bool ended() const { return ended_; }
  [[nodiscard]] Draws<T>& draws() { return draws_; }
  [[nodiscard]] const Draws<T>& draws() const { return draws_; }
  [[nodiscard]] Sampler<T>& sampler() { return *sampler_; }
  [[nodiscard]] StandIns<T>& stand_ins() { return stand_ins_; }
  /// In the task at hand.
  [[nodiscard]] std::int64_t calls() const { return meter_->calls; }
  [[nodiscard]] std::int64_t failures() const { return draws_.itinerary().failures; }

  /// The next task may make so many calls, and drop so many samples.
  void begin_task(std::int64_t calls, std::int64_t failures) {
    *meter_ = {0, calls};
    spare_failures_ = failures;
  }
  Signature take_signature() { return std::exchange(signature_, {}); }

  /// Holds this many samples, or as many as the data have.
  void hold(Index count) {
    while (held_ < count && !ended_) held_ += draw((std::min)(block_length, count - held_));
  }

  /// Lets go of all held samples but so many.
  void keep(Index count) { sampler_->release(held_ = (std::min)(held_, count)); }

  /// Replaces the fresh samples. Returns how many there are.
  Index draw(Index count) {
    stop_->check();
    Index got = 0;
    samples_.run(count, [&](Index first, Index last) {
      if (!ended_) got += draws_.fill(held_ + first, last - first);
      ended_ = ended_ || got < last;
    });
    return got;
  }

  /// Calls visit(first, count) for the blocks of the first `limit` held samples.
  template <class Visit>
  void for_held_blocks(Index limit, Visit visit, Index length = block_length) {
    const Index end = (std::min)(held_, limit);
    for (Index first = 0; first < end; first += length) {
      stop_->check();
      visit(first, (std::min)(length, end - first));
    }
  }

  /// Room for F on a block.
  [[nodiscard]] Mat<T> make_values(Index count = block_length) const {
    return Mat<T>::Zero(Padded<T>::length(n_), count);
  }

  void evaluate(Index first, Index count, const Vec<T>& x, Mat<T>& values) {
    sampler_->evaluate(first, count, x, values, nullptr, maps_);
    if (tolerant_ && first < held_) patch(first, count, x, values);
    span_->restore(values, count);
  }

  /// For the first look at fresh samples, of which those that fail are replaced while that is allowed.
  /// Returns how many there are, which is fewer only if the data end.
  Index evaluate_fresh(Index count, const Vec<T>& x, Mat<T>& values) {
    sampler_->evaluate(held_, count, x, values, nullptr, maps_);
    if (tolerant_) count = replace_failed(held_, count, held_ + count, x, values);
    span_->restore(values, count);
    return count;
  }

  /// Does the same for the held samples.
  SVIP_COLD void screen(const Vec<T>& x) {
    Mat<T> values = make_values(block());
    for (Index first = 0; first < held_; first += block()) {
      const Index count = (std::min)(block(), held_ - first);
      sampler_->evaluate(first, count, x, values, nullptr, maps_);
      stand_ins_.patch(first, replace_failed(first, count, held_, x, values), x, values);
    }
    stand_ins_.forget_use();
    stand_ins_.set_refuge(x);
  }

  /// Counts a sample that failed, and returns whether that was allowed.
  bool drop() {
    if (spare_failures_ <= 0) return false;
    --spare_failures_;
    ++draws_.itinerary().failures;
    return true;
  }

  /// Returns zero or, counted from one, the first of these samples at which F or its Jacobian is not finite.
  /// Fresh ones are as for evaluate_fresh.
  Index evaluate(Index first, Index count, const Vec<T>& x, EvaluatedBlock<T>& block) {
    const bool both = block.has_jacobians();
    sampler_->evaluate(first, count, x, block.values, both ? &block.jacobian_sum : nullptr,
                       both ? jacobians_ : maps_);
    if (tolerant_) count = mend(first, count, x, block);
    block.count = count;
    if (count == 0) return 0;
    span_->restore(block.values, count);
    sign(block.values, count);
    centre_columns(block.values, ones_, count, block.mean);
    return all_finite(block.mean) && all_finite(block.jacobian_sum) ? 0 : first_bad(first, count, x, both);
  }

  /// Throws if the slot's F is not finite only because the oracle leaves an entry unwritten.
  void require_written(Index slot, const Vec<T>& x) { sampler_->require_written(slot, x, maps_); }

  /// Notes values of F by which to tell this stream from the others.
  void sign(const Mat<T>& values, Index count) {
    if (streams_ > 1) signature_.add(values, n_, count);
  }

  /// As for a Sampler. A Jacobian counts as a part of the call of its map.
  void measure(Index first, Index count, const Vec<T>& x, Mat<T>& values) {
    sampler_->measure(first, count, x, values, outcomes_);
    if (tolerant_ && first < held_) outcome_stand_ins_.patch(first, count, x, values);
  }
  void evaluate_with_losses(Index first, Index count, const Vec<T>& x, Mat<T>& values, Vec<T>& losses) {
    sampler_->evaluate_with_losses(first, count, x, values, losses, maps_);
  }
  void add_jacobians(Index first, Index count, const Vec<T>& x, SparseSum<T>& sum) {
    sampler_->add_jacobians(first, count, x, sum, terms_);
  }
  Vec<T> losses(Index first, Index count, const Vec<T>& x) {
    return sampler_->losses(first, count, x, outcomes_);
  }

 private:
  SVIP_COLD bool patch(Index first, Index count, const Vec<T>& x, Mat<T>& values) {
    return stand_ins_.patch(first, count, x, values, [this](Index slot, const Vec<T>& y, Mat<T>& column) {
      sampler_->evaluate(slot, 1, y, column, nullptr, maps_);
    });
  }

  /// Draws others in the place of the samples whose column is not finite. `end` is the first free slot. If
  /// the data have ended, the last sample takes the place. Returns how many of the slots are then left.
  SVIP_COLD Index replace_failed(Index first, Index count, Index end, const Vec<T>& x, Mat<T>& values) {
    Mat<T> value;
    for (Index i = 0; i < count; ++i) {
      while (i < count && !all_finite(values.col(i)) && drop()) {
        const bool is_drawn = draws_.fill_aside(end, 1, first < held_ ? first + i : -1) > 0;
        ended_ = ended_ || !is_drawn;
        if (!is_drawn) count = (std::min)(count, --end - first);
        if (!is_drawn && first < held_) held_ = end;
        if (end == first + i) break;
        sampler_->move(end, first + i);
        sampler_->evaluate(first + i, 1, x, value = make_values(1), nullptr, maps_);
        values.col(i) = value;
      }
    }
    return count;
  }

  /// The mean Jacobian is that of the samples which work.
  SVIP_COLD Index mend(Index first, Index count, const Vec<T>& x, EvaluatedBlock<T>& block) {
    std::vector<Index> gaps;
    for (Index i = 0; i < count; ++i)
      if (!all_finite(block.values.col(i))) gaps.push_back(i);
    if (first < held_) {
      if (!patch(first, count, x, block.values)) return count;
    } else {
      count = replace_failed(first, count, first + count, x, block.values);
      if (std::exchange(gaps, {}).empty()) return count;
    }
    if (!block.has_jacobians() || (all_finite(block.jacobian_sum) && !ended_)) return count;
    Mat<T> values = make_values(count);
    Mat<T> part = block.jacobian_sum.setZero();
    const T weight = static_cast<T>(count) / static_cast<T>(count - std::ssize(gaps));
    gaps.push_back(count);
    for (Index begin = 0; const Index gap : gaps) {
      if (gap > begin) sampler_->evaluate(first + begin, gap - begin, x, values, &part, jacobians_);
      if (gap > begin) block.jacobian_sum += weight * part;
      begin = gap + 1;
    }
    return count;
  }

  /// `count` if only their sum is not finite.
  SVIP_COLD Index first_bad(Index first, Index count, const Vec<T>& x, bool with_jacobian) {
    Mat<T> value = make_values(1);
    Mat<T> jacobian = Mat<T>::Zero(n_, n_);
    for (Index i = 0; i < count; ++i) {
      sampler_->evaluate(first + i, 1, x, value, with_jacobian ? &jacobian : nullptr, jacobians_);
      if (!all_finite(value)) require_written(first + i, x);
      if (!all_finite(value) || !all_finite(jacobian)) return i + 1;
    }
    return count;
  }

  std::unique_ptr<Sampler<T>> sampler_;
  Draws<T> draws_;
  Index n_;
  Index number_;
  Index streams_;
  bool tolerant_;
  const StopToken* stop_;
  const RoundedSpan<T>* span_;
  std::unique_ptr<CallMeter> meter_ = std::make_unique<CallMeter>();
  Pacer samples_;
  Pacer terms_;
  Pacer maps_;
  Pacer jacobians_;
  Pacer outcomes_;
  StandIns<T> stand_ins_;
  StandIns<T> outcome_stand_ins_;
  Vec<T> ones_ = Vec<T>::Ones(block_length);
  Signature signature_;
  Index held_ = 0;
  std::int64_t spare_failures_ = 0;
  bool ended_ = false;
};

}  // namespace svip::detail

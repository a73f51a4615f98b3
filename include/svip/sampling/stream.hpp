// One stream of samples: those it holds for good, and a block of fresh ones after them.
#pragma once

#include <svip/sampling/rounded_span.hpp>
#include <svip/sampling/sampler.hpp>
#include <svip/sampling/signature.hpp>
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

/// Whatever calls the oracle may throw Interrupted.
template <class T>
class alignas(128) Stream {
 public:
  Stream(std::unique_ptr<Sampler<T>> sampler, Index n, std::uint64_t seed, Index number, Index streams,
         const StopToken& stop, const RoundedSpan<T>& span)
      : sampler_(std::move(sampler)),
        first_rng_(seed, static_cast<std::uint64_t>(number)),
        rng_(first_rng_),
        n_(n),
        number_(number),
        streams_(streams),
        stop_(&stop),
        span_(&span),
        draws_(stop, block_length),
        maps_(stop, block_length),
        jacobians_(stop, block_length),
        outcomes_(stop, block_length) {}

  [[nodiscard]] Index dimension() const { return n_; }
  [[nodiscard]] Index block() const { return block_for(n_); }
  [[nodiscard]] Index number() const { return number_; }
  [[nodiscard]] Index share(std::int64_t total) const { return share_of(total, number_, streams_); }
  /// The held samples are in the first slots, and fresh ones follow.
  [[nodiscard]] Index held() const { return held_; }
  [[nodiscard]] std::int64_t drawn() const { return drawn_; }
  /// Whether the data have ended.
  [[nodiscard]] bool ended() const { return ended_; }
  /// If not, the oracle reads data or has a generator of its own.
  [[nodiscard]] bool uses_rng() const { return rng_ != first_rng_; }
  /// How many words the samples so far have taken from the generator, up to `most`.
  [[nodiscard]] Index words_drawn(Index most) const {
    Index words = 0;
    for (Rng rng = first_rng_; words < most && rng != rng_; ++words) rng();
    return words;
  }
  [[nodiscard]] const Rng& rng() const { return rng_; }
  [[nodiscard]] Sampler<T>& sampler() { return *sampler_; }
  [[nodiscard]] std::int64_t calls() const { return calls_; }

  /// The oracle calls and the signature since the last time.
  std::int64_t take_calls() { return std::exchange(calls_, 0); }
  Signature take_signature() { return std::exchange(signature_, {}); }

  /// Holds this many samples, or as many as the data have.
  void hold(Index count) {
    while (held_ < count && !ended_) held_ += draw((std::min)(block_length, count - held_));
  }

  /// Replaces the fresh samples. Returns how many there are.
  Index draw(Index count) {
    stop_->check();
    Index got = 0;
    draws_.run(count, [&](Index first, Index last) {
      if (!ended_) got += sampler_->fill(held_ + first, last - first, rng_);
      ended_ = ended_ || got < last;
    });
    drawn_ += got;
    return got;
  }

  /// Goes on as if `drawn` samples had left the generator in this state.
  void skip_to(std::int64_t drawn, const Rng& rng) {
    drawn_ = drawn;
    rng_ = rng;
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
    span_->restore(values, count);
    calls_ += sampler_->calls_for(count);
  }

  /// Returns zero or, counted from one, the first of these samples at which F or its Jacobian is not finite.
  Index evaluate(Index first, Index count, const Vec<T>& x, EvaluatedBlock<T>& block) {
    const bool both = block.has_jacobians();
    sampler_->evaluate(first, count, x, block.values, both ? &block.jacobian_sum : nullptr,
                       both ? jacobians_ : maps_);
    calls_ += sampler_->calls_for(count);
    span_->restore(block.values, count);
    sign(block.values, count);
    block.count = count;
    centre_columns(block.values, ones_, count, block.mean);
    return all_finite(block.mean) && all_finite(block.jacobian_sum) ? 0 : first_bad(first, count, x, both);
  }

  /// Notes values of F by which to tell this stream from the others.
  void sign(const Mat<T>& values, Index count) {
    if (streams_ > 1) signature_.add(values, n_, count);
  }

  /// As for a Sampler. A Jacobian counts as a part of the call of its map.
  void measure(Index first, Index count, const Vec<T>& x, Mat<T>& values) {
    sampler_->measure(first, count, x, values, outcomes_);
    calls_ += count * sampler_->calls_per_measure();
  }
  void evaluate_with_losses(Index first, Index count, const Vec<T>& x, Mat<T>& values, Vec<T>& losses) {
    calls_ += sampler_->evaluate_with_losses(first, count, x, values, losses, maps_);
  }
  void add_jacobians(Index first, Index count, const Vec<T>& x, SparseSum<T>& sum) {
    sampler_->add_jacobians(first, count, x, sum, jacobians_);
  }
  Vec<T> losses(Index first, Index count, const Vec<T>& x) {
    Vec<T> all = sampler_->losses(first, count, x, outcomes_);
    calls_ += count;
    return all;
  }

 private:
  /// `count` if only their sum is not finite.
  SVIP_COLD Index first_bad(Index first, Index count, const Vec<T>& x, bool with_jacobian) {
    Mat<T> value = make_values(1);
    Mat<T> jacobian = Mat<T>::Zero(n_, n_);
    for (Index i = 0; i < count; ++i) {
      sampler_->evaluate(first + i, 1, x, value, with_jacobian ? &jacobian : nullptr, jacobians_);
      if (!all_finite(value)) sampler_->require_written(first + i, x);
      if (!all_finite(value) || !all_finite(jacobian)) return i + 1;
    }
    return count;
  }

  std::unique_ptr<Sampler<T>> sampler_;
  Rng first_rng_;
  Rng rng_;
  Index n_;
  Index number_;
  Index streams_;
  const StopToken* stop_;
  const RoundedSpan<T>* span_;
  Pacer draws_;
  Pacer maps_;
  Pacer jacobians_;
  Pacer outcomes_;
  Vec<T> ones_ = Vec<T>::Ones(block_length);
  Signature signature_;
  Index held_ = 0;
  std::int64_t drawn_ = 0;
  std::int64_t calls_ = 0;
  bool ended_ = false;
};

}  // namespace svip::detail

// The order in which one stream takes its samples from the oracle.
#pragma once

#include <svip/sampling/sampler.hpp>

namespace svip::detail {

/// Samples that were drawn outside that order, each lot from a generator of its own.
struct Detour {
  std::int64_t after;  // so many of the others
  Index count;
  Index slot;  // of the held sample that it replaced; negative if none

  void transfer(Archive& archive) { archive(after, count, slot); }
};

/// What decides a stream's samples besides its seed.
struct Itinerary {
  Index held_block = 1;  // the samples of one Latin hypercube
  Index fresh_block = 1;
  std::int64_t first_fresh = (std::numeric_limits<std::int64_t>::max)();
  std::int64_t failures = 0;
  std::vector<Detour> detours{};  // if the run is saved

  void transfer(Archive& archive) {
    archive(held_block, fresh_block, first_fresh, failures, detours);
    const auto is_sound = [](const Detour& detour) { return detour.count > 0 && detour.count <= longest; };
    Archive::require(held_block > 0 && fresh_block > 0 && (std::max)(held_block, fresh_block) <= longest &&
                     first_fresh >= 0 && std::all_of(detours.begin(), detours.end(), is_sound));
  }

  static constexpr Index longest = 4096;  // of a block or a detour
};

/// Fills the slots of a sampler. A resumed run takes the same detours at the same places, so that an oracle
/// with a state comes out as before.
template <class T>
class Draws {
 public:
  /// The sampler must outlive this.
  Draws(Sampler<T>& sampler, std::uint64_t seed, Index stream, bool keeps_detours)
      : sampler_(&sampler),
        first_rng_(seed, static_cast<std::uint64_t>(stream)),
        rng_(first_rng_),
        key_(scrambled(Rng(first_rng_)())),
        keeps_detours_(keeps_detours) {}

  [[nodiscard]] std::int64_t count() const { return count_; }
  [[nodiscard]] const Rng& rng() const { return rng_; }
  /// If not, the oracle reads data or has a generator of its own.
  [[nodiscard]] bool uses_rng() const { return rng_ != first_rng_; }
  /// How many words the samples so far have taken from the generator, up to `most`.
  [[nodiscard]] Index words(Index most) const {
    Index taken = 0;
    for (Rng rng = first_rng_; taken < most && rng != rng_; ++taken) rng();
    return taken;
  }

  [[nodiscard]] Itinerary& itinerary() { return itinerary_; }
  [[nodiscard]] const Itinerary& itinerary() const { return itinerary_; }

  /// As Sampler::fill.
  Index fill(Index first, Index count) {
    for (Index got = 0;;) {
      while (is_replaying() && next_detour().after <= count_) replay(first + got);
      if (got == count) return got;
      Index size = count - got;
      if (is_replaying()) size = (std::min<Index>)(size, next_detour().after - count_);
      const Index more = fill_in_order(first + got, size);
      got += more;
      if (more < size) return got;
    }
  }

  /// The same outside the order. A single sample may take the place of a held one.
  Index fill_aside(Index first, Index count, Index held_slot = -1) {
    if (keeps_detours_) itinerary_.detours.push_back({count_, count, held_slot});
    return take_detour(first, count);
  }

  /// Replaces the held samples that were replaced after later ones had been drawn. `end` is a free slot.
  void finish_held(Index end) {
    const auto is_held = [](const Detour& detour) { return detour.slot >= 0; };
    while (std::any_of(itinerary_.detours.begin() + detours_, itinerary_.detours.end(), is_held)) replay(end);
  }

  /// Goes on as if `count` samples had left the generator in this state.
  void skip_to(std::int64_t count, const Rng& rng) {
    count_ = count;
    rng_ = rng;
    while (is_replaying() && next_detour().after <= count_) ++detours_;
  }

 private:
  [[nodiscard]] bool is_replaying() const { return detours_ < std::ssize(itinerary_.detours); }
  [[nodiscard]] const Detour& next_detour() const {
    return itinerary_.detours[static_cast<std::size_t>(detours_)];
  }

  Index take_detour(Index first, Index count) {
    Rng own(key_, static_cast<std::uint64_t>(detours_++));
    return sampler_->fill(first, count, own);
  }

  void replay(Index end) {
    const Detour detour = next_detour();
    if (take_detour(end, detour.count) > 0 && detour.slot >= 0 && detour.slot < end)
      sampler_->move(end, detour.slot);
  }

  Index fill_in_order(Index first, Index count) {
    const bool fresh = count_ >= itinerary_.first_fresh;
    const Index block = fresh ? itinerary_.fresh_block : itinerary_.held_block;
    if (block == 1) {
      count = sampler_->fill(first, count, rng_);
      count_ += count;
      return count;
    }
    for (Index i = 0; i < count; ++i, ++count_) {
      const std::int64_t sample = (count_ - (fresh ? itinerary_.first_fresh : 0)) % block;
      Rng own =
          StratifiedRng::of(rng_, {scrambled(key_ + static_cast<std::uint64_t>(count_ - sample)),
                                   static_cast<std::uint32_t>(block), static_cast<std::uint32_t>(sample)});
      if (sampler_->fill(first + i, 1, own) == 0) return i;
      rng_ = StratifiedRng::of(own, {});
    }
    return count;
  }

  Sampler<T>* sampler_;
  Rng first_rng_;
  Rng rng_;
  std::uint64_t key_;
  bool keeps_detours_;
  Itinerary itinerary_;
  std::int64_t count_ = 0;
  std::int64_t detours_ = 0;
};

}  // namespace svip::detail

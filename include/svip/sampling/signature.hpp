// Tells streams that draw the same samples from streams that agree by chance.
#pragma once

#include <algorithm>
#include <svip/core/archive.hpp>
#include <vector>

namespace svip::detail {

/// A hash of a stream's first values of F, and how unlikely another stream is to match it. Within a block
/// every order of the values is as likely as any other, so a match has a chance of at most one over their
/// number.
struct Signature {
  /// Chance agreement is e^−this, about 10⁻⁹.
  static constexpr double false_alarm_surprise = 21;
  /// Enough to convict any two of 1,024 streams.
  static constexpr double enough_surprise = 36;
  /// F that varies too little within so many samples is not worth the hashing.
  static constexpr Index most_samples = 4096;

  std::uint64_t hash = 0;
  double surprise = 0;  // minus the log of that chance
  Index samples = 0;

  template <class T>
  void add(const Mat<T>& values, Index n, Index count) {
    std::vector<std::uint64_t> seen;
    for (Index i = 0; i < count && surprise < enough_surprise && samples < most_samples; ++i, ++samples) {
      std::uint64_t own = 0;
      for (Index j = 0; j < n; ++j)
        own = mixed(own, std::bit_cast<std::uint64_t>(static_cast<double>(values(j, i))));
      // Only changes count, since a slow Markov chain repeats its values.
      if (i > 0 && own != seen.back())
        surprise += std::log(static_cast<double>(i + 1) /
                             static_cast<double>(1 + std::count(seen.begin(), seen.end(), own)));
      seen.push_back(own);
      hash = mixed(hash, own);
    }
  }

  void transfer(Archive& archive) { archive(hash, surprise, samples); }
};

/// Throws if more streams share a signature than chance allows.
SVIP_COLD inline void require_distinct(const std::vector<Signature>& all) {
  for (std::size_t first = 0; first < all.size(); ++first) {
    double surprise = -std::log(static_cast<double>(all.size()));
    double group = 1;
    for (std::size_t i = first + 1; i < all.size() && all[first].surprise > 0; ++i) {
      if (all[i].hash != all[first].hash) continue;
      // There are that many more ways to choose a group with one more member.
      surprise += all[first].surprise - std::log((static_cast<double>(all.size()) - group) / (group + 1));
      group += 1;
      if (surprise > Signature::false_alarm_surprise)
        fail("streams ", first, " and ", i,
             " drew the same samples. The oracle must take all its randomness from the Rng it is given");
    }
  }
}

}  // namespace svip::detail

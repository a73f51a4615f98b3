// Latin hypercube sampling (McKay, Beckman and Conover, 1979), one word of the generator at a time.
#pragma once

#include <bit>
#include <cstdint>
#include <svip/core/types.hpp>
#include <unsupported/Eigen/SpecialFunctions>

namespace svip::detail {

inline constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15ULL;

/// SplitMix64's bijection, after which every bit depends on every other.
constexpr std::uint64_t scrambled(std::uint64_t z) {
  z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
  z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
  return z ^ (z >> 31U);
}

/// A sample's place in its block.
struct Stratum {
  std::uint64_t key = 0;    // of the block and the draw
  std::uint32_t count = 0;  // of the block's samples; zero for independent ones
  std::uint32_t sample = 0;

  bool operator==(const Stratum&) const = default;
};

/// The sample's image under the key's permutation of its block. Each round permutes the numbers below a power
/// of two, and an image beyond the block is sent through again.
inline std::uint64_t permuted(const Stratum& place) {
  constexpr int rounds = 4;  // after which pairs of samples fall as under a random permutation
  const auto bits = static_cast<unsigned>(std::bit_width(place.count - 1U));
  const std::uint64_t mask = (std::uint64_t{1} << bits) - 1;
  std::uint64_t image = place.sample;
  do {
    std::uint64_t key = place.key;
    for (int round = 0; round < rounds; ++round) {
      key = scrambled(key + golden_ratio);
      image = (image * (key | 1U) + (key >> 32U)) & mask;
      image ^= image >> (bits + 1) / 2;
    }
  } while (image >= place.count);
  return image;
}

/// Moves a random word into the sample's stratum, and keeps it uniform. The strata are turned by a random
/// angle, so that no threshold lies on their edges in every block and hides its noise. The circle is then
/// folded, so that no stratum holds both tails.
EIGEN_DONT_INLINE inline std::uint64_t stratified(std::uint64_t word, Stratum place) {
  // The long division of (stratum · 2⁶⁴ + word) by the count.
  const std::uint64_t high = permuted(place) << 32U | word >> 32U;
  const std::uint64_t low = (high % place.count) << 32U | (word & 0xffffffffU);
  const std::uint64_t angle = ((high / place.count) << 32U | low / place.count) + scrambled(place.key);
  return angle >> 63U != 0 ? ~(angle << 1U) : angle << 1U;
}

/// The standard normal quantile at which a word lies.
EIGEN_DONT_INLINE inline double normal_at(std::uint64_t word) {
  return Eigen::numext::ndtri((static_cast<double>(word >> 12U) + 0.5) * 0x1p-52);
}

}  // namespace svip::detail

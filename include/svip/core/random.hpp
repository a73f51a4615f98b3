// The random number generator that oracles draw from.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <svip/core/archive.hpp>
#include <svip/core/types.hpp>
#include <svip/core/ziggurat.hpp>

namespace svip {

/// The xoshiro256++ generator of Blackman and Vigna, seeded through SplitMix64.
/// It is a uniform random bit generator, so the distributions of <random> accept it.
class Rng {
 public:
  /// The type of one draw.
  using result_type = std::uint64_t;

  /// Each (seed, stream) pair starts its own sequence; use one stream per replication.
  explicit Rng(std::uint64_t seed = 0, std::uint64_t stream = 0) {
    std::uint64_t counter = mix(seed + golden_ratio) ^ mix(mix(stream) - golden_ratio);
    for (std::uint64_t& word : state_) word = mix(counter += golden_ratio);
  }

  /// The smallest draw.
  static constexpr result_type(min)() { return 0; }
  /// The largest draw.
  static constexpr result_type(max)() { return ~result_type{0}; }

  /// 64 random bits.
  result_type operator()() {
    auto& [a, b, c, d] = state_;
    const std::uint64_t result = std::rotl(a + d, 23) + a;
    const std::uint64_t shifted = b << 17U;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = std::rotl(d, 45);
    return result;
  }

  /// A uniform draw between `lower` and `upper`.
  double uniform(double lower = 0, double upper = 1) {
    return lower + (upper - lower) * (static_cast<double>((*this)() >> 11U) * 0x1p-53);
  }

  /// A standard normal draw, by the polar method. Keeps no spare value between calls.
  double normal() {
    for (;;) {
      const double u = uniform(-1, 1);
      const double v = uniform(-1, 1);
      const double s = u * u + v * v;
      if (s > 0 && s < 1) return u * std::sqrt(-2 * std::log(s) / s);
    }
  }

  /// Fills a vector or matrix with standard normal draws, by the ziggurat method: several times as fast as
  /// normal(), and from another sequence.
  template <DenseExpression M>
  void fill_normal(M& out) {
    const detail::Ziggurat& ziggurat = detail::Ziggurat::tables();
    Rng local = *this;  // a copy that nothing else can reach stays in registers
    for (Index j = 0; j < out.cols(); ++j)
      for (Index i = 0; i < out.rows(); ++i)
        out(i, j) = static_cast<typename M::Scalar>(ziggurat.draw(local));
    *this = local;
  }

  /// Equal generators give the same draws from here on.
  bool operator==(const Rng&) const = default;

 private:
  friend class detail::Archive;
  void transfer(detail::Archive& archive) {
    archive.expect("the object", "Rng");
    archive(state_);
  }

  static constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15ULL;

  static constexpr std::uint64_t mix(std::uint64_t z) {
    z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31U);
  }

  std::array<std::uint64_t, 4> state_{};
};

}  // namespace svip

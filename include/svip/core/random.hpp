// The random number generator that oracles draw from.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <svip/core/archive.hpp>
#include <svip/core/strata.hpp>
#include <svip/core/ziggurat.hpp>

namespace svip {
namespace detail {

struct StratifiedRng;

inline double uniform_at(std::uint64_t word, double lower, double upper) {
  return lower + (upper - lower) * (static_cast<double>(word >> 11U) * 0x1p-53);
}

struct Xoshiro {
  std::array<std::uint64_t, 4> state{};

  std::uint64_t operator()() {
    auto& [a, b, c, d] = state;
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
  double uniform(double lower = 0, double upper = 1) { return uniform_at((*this)(), lower, upper); }
  bool operator==(const Xoshiro&) const = default;
};

}  // namespace detail

/// The xoshiro256++ generator of Blackman and Vigna, seeded through SplitMix64.
/// It is a uniform random bit generator, so the distributions of <random> accept it.
class Rng {
 public:
  /// The type of one draw.
  using result_type = std::uint64_t;

  /// Each (seed, stream) pair starts its own sequence; use one stream per replication.
  explicit Rng(std::uint64_t seed = 0, std::uint64_t stream = 0) {
    using detail::golden_ratio;
    using detail::scrambled;
    std::uint64_t counter = scrambled(seed + golden_ratio) ^ scrambled(scrambled(stream) - golden_ratio);
    for (std::uint64_t& word : plain_.state) word = scrambled(counter += golden_ratio);
  }

  /// The smallest draw.
  static constexpr result_type(min)() { return 0; }
  /// The largest draw.
  static constexpr result_type(max)() { return ~result_type{0}; }

  /// 64 random bits.
  result_type operator()() {
    if (stratum_.count == 0) [[likely]]
      return plain_();
    stratum_.key += detail::golden_ratio;
    return detail::stratified(plain_(), stratum_);
  }

  /// A uniform draw between `lower` and `upper`.
  double uniform(double lower = 0, double upper = 1) { return detail::uniform_at((*this)(), lower, upper); }

  /// A standard normal draw, by the polar method. Keeps no spare value between calls. In a Latin
  /// hypercube it comes from the inverse distribution function, as do those of fill_normal.
  double normal() {
    if (stratum_.count != 0) [[unlikely]]
      return detail::normal_at((*this)());
    for (;;) {
      const double u = plain_.uniform(-1, 1);
      const double v = plain_.uniform(-1, 1);
      const double s = u * u + v * v;
      if (s > 0 && s < 1) return u * std::sqrt(-2 * std::log(s) / s);
    }
  }

  /// Fills a vector or matrix with standard normal draws, by the ziggurat method: several times as fast as
  /// normal(), and from another sequence.
  template <DenseExpression M>
  void fill_normal(M& out) {
    if (stratum_.count != 0) [[unlikely]] {
      for (Index j = 0; j < out.cols(); ++j)
        for (Index i = 0; i < out.rows(); ++i) out(i, j) = static_cast<typename M::Scalar>(normal());
      return;
    }
    const detail::Ziggurat& ziggurat = detail::Ziggurat::tables();
    detail::Xoshiro local = plain_;  // a copy that nothing else can reach stays in registers
    for (Index j = 0; j < out.cols(); ++j)
      for (Index i = 0; i < out.rows(); ++i)
        out(i, j) = static_cast<typename M::Scalar>(ziggurat.draw(local));
    plain_ = local;
  }

  /// Equal generators give the same draws from here on.
  bool operator==(const Rng&) const = default;

 private:
  friend class detail::Archive;
  friend struct detail::StratifiedRng;
  void transfer(detail::Archive& archive) {
    archive.expect("the object", "Rng");
    archive(plain_.state);
  }

  detail::Xoshiro plain_;
  detail::Stratum stratum_;
};

namespace detail {

struct StratifiedRng {
  /// The generator, for a sample at this place.
  static Rng of(Rng rng, Stratum place) { return rng.stratum_ = place, rng; }
};

}  // namespace detail
}  // namespace svip

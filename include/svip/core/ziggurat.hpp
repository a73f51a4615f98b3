// Marsaglia and Tsang's ziggurat for normal draws.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>

namespace svip::detail {

/// Layers of equal area cover the density. A draw picks one and a point across it, and 99% of the time that
/// lies under the layer above. The layer, and the point with its sign, take separate bits.
class Ziggurat {
 public:
  static const Ziggurat& tables() {
    static const Ziggurat built;
    return built;
  }

  template <class Generator>
  double draw(Generator& rng) const {
    for (;;) {
      const std::uint64_t bits = rng();
      const std::size_t layer = bits % layers;
      const double x = static_cast<double>(static_cast<std::int64_t>(bits) >> 11) * 0x1p-52 * edges_[layer];
      if (std::abs(x) < edges_[layer + 1]) return x;
      if (layer == 0) return std::copysign(beyond_base(rng), x);
      if (rng.uniform(heights_[layer], heights_[layer + 1]) < density(x)) return x;
    }
  }

 private:
  static constexpr std::size_t layers = 256;
  static constexpr double base = 3.6541528853610088;  // the edge from which so many layers close at the top

  static double density(double x) { return std::exp(-x * x / 2); }

  Ziggurat() {
    const double area = base * density(base) + std::sqrt(std::acos(0.0)) * std::erfc(base / std::sqrt(2.0));
    edges_[0] = area / density(base);
    edges_[1] = base;
    for (std::size_t i = 1; i + 1 < layers; ++i)
      edges_[i + 1] = std::sqrt(-2 * std::log(density(edges_[i]) + area / edges_[i]));
    for (std::size_t i = 1; i <= layers; ++i) heights_[i] = density(edges_[i]);
  }

  template <class Generator>
  static double beyond_base(Generator& rng) {
    for (;;) {
      const double excess = -std::log1p(-rng.uniform()) / base;
      if (-2 * std::log1p(-rng.uniform()) > excess * excess) return base + excess;
    }
  }

  std::array<double, layers + 1> edges_{};
  std::array<double, layers + 1> heights_{};
};

}  // namespace svip::detail

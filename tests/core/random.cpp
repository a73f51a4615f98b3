// The distribution of fill_normal.
#include "support/catch.hpp"
#include "support/random_data.hpp"

using namespace test;

TEST_CASE("fill_normal draws independent standard normals, out to the tails", "[core][heavy]") {
  // The last bins lie beyond the ziggurat's base, and the first within its top layer.
  const std::vector<double> edges{0, 0.05, 0.2, 0.5, 1, 1.5, 2, 2.5, 3, 3.4, 3.65, 3.9, 4.3, inf};
  const double draws = 4e6;
  std::vector<double> counts(2 * edges.size());
  double neighbours = 0;
  svip::Rng rng(1);
  MatrixXd block(1000, 4);
  for (int round = 0; round < 1000; ++round) {
    rng.fill_normal(block);
    for (const double z : block.reshaped())
      counts[2 * static_cast<std::size_t>(std::upper_bound(edges.begin(), edges.end(), std::abs(z)) -
                                          edges.begin()) +
             (z > 0 ? 1 : 0)] += 1;
    neighbours += block.topRows(999).cwiseProduct(block.bottomRows(999)).sum();
  }
  for (std::size_t bin = 2; bin < counts.size(); ++bin) {
    const double expected =
        draws / 2 * (std::erfc(edges[bin / 2 - 1] / std::sqrt(2)) - std::erfc(edges[bin / 2] / std::sqrt(2)));
    CAPTURE(bin);
    CHECK(counts[bin] == Approx(expected).margin(4 * std::sqrt(expected)));
  }
  CHECK(std::abs(neighbours) < 4 * std::sqrt(draws));
  CHECK_FALSE(rng == svip::Rng(1));
}

// Birge and Louveaux's farmer shares 500 acres among wheat, corn and sugar beets before the yields are known.
#include <algorithm>
#include <iostream>
#include <svip/svip.hpp>

namespace {

struct Farmer {
  using Vector = Eigen::Vector3d;  // acres
  using Sample = Eigen::Vector3d;  // tons an acre

  bool scenarios;  // a poor, an average and a good year, or else yields that are uniform within 20%

  Sample sample(svip::Rng& rng) const {
    const Sample means(2.5, 3, 20);
    if (scenarios) return means * (0.8 + 0.2 * static_cast<double>(rng() % 3));
    return means.cwiseProduct(Sample{rng.uniform(0.8, 1.2), rng.uniform(0.8, 1.2), rng.uniform(0.8, 1.2)});
  }

  /// The cattle need 200 tons of wheat and 240 of corn, and beets beyond a quota of 6,000 fetch less.
  static Eigen::Array3d surplus(const Vector& acres, const Sample& yields) {
    return acres.array() * yields.array() - Eigen::Array3d(200, 240, 6000);
  }

  /// The cost of planting and of buying feed, less sales.
  static double loss(const Vector& acres, const Sample& yields) {
    const Eigen::Array3d spare = surplus(acres, yields);
    const Eigen::Array3d prices =
        (spare < 0).select(Eigen::Array3d(238, 210, 36), Eigen::Array3d(170, 150, 10));
    return acres.dot(Vector(150, 230, 260)) - (prices * spare).sum() - 36 * 6000;
  }

  /// The tons of corn bought, and the tons of beets beyond the quota.
  static Eigen::Vector2d outcomes(const Vector& acres, const Sample& yields) {
    const Eigen::Array3d spare = surplus(acres, yields);
    return {std::max(-spare(1), 0.0), std::max(spare(2), 0.0)};
  }
};

}  // namespace

int main() try {
  auto land = svip::Polyhedron<double>::orthant(3);
  land.add_inequalities(Eigen::RowVector3d::Ones(), Eigen::Vector<double, 1>(500));
  for (const bool scenarios : {true, false}) {
    const auto fit = svip::minimise(Farmer{scenarios}, land,
                                    {.samples = 100000,
                                     .seed = 1,
                                     .names = {.variables = {"wheat", "corn", "beets"},
                                               .outcomes = {"corn bought", "beets over quota"},
                                               .inequalities = {"land"}}});
    std::cout << (scenarios ? "Three scenarios\n" : "\nContinuous yields\n") << fit;
    if (!fit.ok()) return 1;
    const auto cost = fit.optimal_value();
    std::cout << "The best expected profit is between " << -cost.upper << " and " << -cost.lower << ".\n";
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

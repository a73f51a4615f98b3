#include <iostream>
#include <svip/svip.hpp>

// Two goods whose excess supply F = M x - q is observed with noise.
struct Market {
  using Vector = Eigen::Vector2d;
  using Sample = Eigen::Vector2d;
  Eigen::Matrix2d m{{2, 1}, {-1, 3}};

  Sample sample(svip::Rng& rng) const { return {4 + rng.normal(), 5 + rng.normal()}; }
  void map(const Vector& x, const Sample& q, Vector& out) const { out = m * x - q; }
  void jacobian(const Vector&, const Sample&, Eigen::Matrix2d& out) const { out = m; }
};

int main() try {
  const auto fit = svip::solve(Market{}, svip::Polyhedron<double>::orthant(2), {.samples = 10000, .seed = 1});
  std::cout << fit;
  return fit.ok() ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

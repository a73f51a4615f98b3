// A long-only portfolio with sector limits, from simulated returns. Which limits bind, and at what price?
#include <iostream>
#include <svip/svip.hpp>

int main() try {
  using Eigen::MatrixXd;
  using Eigen::VectorXd;
  const VectorXd mean{{0.10, 0.09, 0.06, 0.05, 0.03, 0.01}};
  const VectorXd volatility{{0.20, 0.18, 0.15, 0.14, 0.10, 0.12}};
  const double aversion = 3;

  // Maximise E[rᵀx − aversion · (rᵀx)² / 2]. F is the gradient of its negative.
  const auto oracle = svip::make_oracle<VectorXd>(
      [&](svip::Rng& rng) {
        const double market = 0.5 * rng.normal();
        VectorXd r = mean;
        for (svip::Index j = 0; j < r.size(); ++j) r(j) += volatility(j) * (market + rng.normal());
        return r;
      },
      [&](const VectorXd& x, const VectorXd& r, VectorXd& out) { out = (aversion * r.dot(x) - 1) * r; },
      [&](const VectorXd& /*x*/, const VectorXd& r, MatrixXd& out) {
        out.noalias() = aversion * r * r.transpose();
      });

  auto set = svip::Polyhedron<double>::simplex(6);
  set.add_inequalities(MatrixXd{{1, 1, 0, 0, 0, 0}, {0, 0, 1, 1, 0, 0}}, VectorXd{{0.5, 0.45}});

  const auto fit = svip::solve(oracle, set, {.samples = 20000, .seed = 1});
  std::cout << fit;
  if (!fit.ok()) return 1;
  std::cout << "\nIntervals that hold together with 95% confidence:\n";
  for (const auto& weight : fit.simultaneous_intervals())
    std::cout << "  [" << weight.lower << ", " << weight.upper << "]\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

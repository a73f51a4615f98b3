// A general equilibrium with production, and intervals for its prices.
#include "support/economy.hpp"

#include <iostream>
#include <svip/svip.hpp>

int main() try {
  // Demand for leisure is infinite at a wage of zero, so solve starts further inside the set.
  const auto fit = svip::solve(example::Economy{}, example::Economy::set(), {.samples = 20000, .seed = 1});
  std::cout << "x is the level of production, and the prices of the good, of labour and of capital.\n" << fit;
  if (!fit.ok()) return 1;
  const auto ratio = fit.interval_of([](const Eigen::VectorXd& x) { return x(3) / x(2); });
  std::cout << "A unit of capital costs between " << ratio.lower << " and " << ratio.upper
            << " units of labour.\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

// The equilibrium of five competing firms, to a stated precision, with intervals for total output and price.
#include <iostream>
#include <svip/svip.hpp>

#include "support/cournot_game.hpp"

int main() try {
  using Game = example::CournotGame;
  if (const auto check = svip::check_jacobian(Game{}, Game::set(), Eigen::VectorXd::Constant(5, 10));
      !check.ok)
    throw std::runtime_error(check.message);

  const auto fit = svip::solve(Game{}, Game::set(), {.samples = 1000000, .seed = 1, .width = 0.5});
  std::cout << fit;
  if (!fit.ok()) return 1;
  const auto total = fit.interval(Eigen::VectorXd::Ones(5));
  const auto price = fit.interval_of([](const Eigen::VectorXd& x) { return Game::price(x.sum()); });
  std::cout << "total output in [" << total.lower << ", " << total.upper << "]\n"
            << "mean price in [" << price.lower << ", " << price.upper << "]\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

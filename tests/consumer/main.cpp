// Exits with 0 if the library links from two translation units and gives the right answer.
#include <svip/svip.hpp>

double first_draw(unsigned seed);

int main() try {
  svip::Projector projector(svip::Polyhedron<double>::simplex(2));
  const Eigen::VectorXd x = projector.project(Eigen::Vector2d(3, 3));
  return x == Eigen::Vector2d(0.5, 0.5) && first_draw(1) == svip::Rng(1).uniform() ? 0 : 1;
} catch (const std::exception&) {
  return 2;
}

#include <svip/inference/region.hpp>

#include "support/catch.hpp"
#include "support/random_data.hpp"

using namespace test;
using Region = svip::Region<double>;

TEST_CASE("A region has the covariance's rank and boundary, in any units", "[inference]") {
  svip::Rng rng(1);
  for (Index trial = 0; trial < 100; ++trial) {
    CAPTURE(trial);
    const Index rank = 1 + trial % 5;
    const VectorXd units = (8 * gaussian(rng, 5)).array().exp();
    const MatrixXd root = units.asDiagonal() * gaussian(rng, 5, rank);
    const VectorXd centre = units.cwiseProduct(gaussian(rng, 5));
    const Region region(centre, root * root.transpose(), 0.9);
    REQUIRE(region.degrees_of_freedom() == rank);
    const VectorXd u = gaussian(rng, rank).normalized();
    CHECK(region.squared_distance(centre + 2 * root * u) == Approx(4));
    CHECK(region.contains(centre + 0.999 * region.shape() * u));
    CHECK_FALSE(region.contains(centre + 1.001 * region.shape() * u));
    if (rank < 5) CHECK_FALSE(region.contains(centre + 1e-3 * units.cwiseProduct(gaussian(rng, 5))));
  }
}

TEST_CASE("A region without variance is a point", "[inference]") {
  const Region region(VectorXd{{1, 0}}, MatrixXd::Zero(2, 2), 0.9);
  CHECK(region.degrees_of_freedom() == 0);
  CHECK(region.contains(VectorXd{{1, 0}}));
  CHECK_FALSE(region.contains(VectorXd{{1, 1e-9}}));
}

TEST_CASE("A region refuses wrong arguments", "[inference]") {
  const VectorXd zero = VectorXd::Zero(2);
  const MatrixXd eye = MatrixXd::Identity(2, 2);
  for (const double level : {0.0, 1.0, 95.0, double{NAN}}) CHECK_ERROR(Region(zero, eye, level), "(0, 1)");
  CHECK_ERROR(Region(zero, MatrixXd{{1, 2}, {2, 1}}, 0.9), "semi-definite");
  CHECK_ERROR(Region(zero, eye, 0.9).contains(VectorXd::Zero(3)), "size");
}

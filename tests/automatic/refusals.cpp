// Well-posed problems that are easy to refuse by mistake.
#include "support/checks.hpp"
#include "support/economy.hpp"
#include "support/published.hpp"

using namespace test;

namespace {

/// A linear program whose costs are seen with unit noise.
Custom noisy_costs(const VectorXd& costs) {
  return {[n = costs.size()](svip::Rng& rng) -> VectorXd { return gaussian(rng, n); },
          [=](const VectorXd& /*x*/, const VectorXd& s, VectorXd& out) { out = costs + s; },
          [](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& /*out*/) {}};
}

}  // namespace

TEST_CASE("An economy is solved however its prices are normalised, from a start of zero", "[long]") {
  using example::Economy;
  const VectorXd solution{{3, 1, 1.0 / 6, 5.0 / 6}};
  const Set row = Set::orthant(4).add_equalities(MatrixXd{{0, 1, 0, 0}}, VectorXd::Ones(1));
  CHECK(check_covers(make_study("equal bounds", Economy{}, Economy::set(), solution, 2000), 300).warned <
        most_seen(0.003, 300));
  const Set simplex = Set::product({Set::orthant(1), Set::simplex(3, 2)});
  CHECK(check_covers(make_study("simplex", Economy{}, simplex, solution, 2000), 300).warned <
        most_seen(0.003, 300));
  const auto by_bounds = svip::solve(Economy{}, Economy::set());
  const auto by_row = svip::solve(Economy{}, row);
  CHECK_FALSE(mentions(svip::solve(Economy{}, simplex).method(), "jumps"));
  // Each takes its differences from some of the same samples, for a width that is good to 3%.
  CHECK(by_bounds.interval(2).width() == Approx(by_row.interval(2).width()).epsilon(0.03));
  CHECK(by_bounds.interval(1).width() == 0);
  CHECK(by_bounds.face_dimension() == by_row.face_dimension());
}

TEST_CASE("Equal bounds fix a variable on which no force acts", "[solve]") {
  const MapOnly oracle{
      two_normals, [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out << x(0) - x(1) + s(0), 0; }};
  Set set = Set::box(VectorXd{{-inf, 2}}, VectorXd{{inf, 2}});
  for (int rows = 0; rows < 2; ++rows) {
    const auto fit = svip::solve(oracle, set);
    REQUIRE(fit.ok());
    CHECK(fit.standard_errors()(0) == Approx(0.01).epsilon(spread_tolerance(10000)));
    set.add_inequalities(MatrixXd::Ones(1, 2), VectorXd::Constant(1, 100));
  }
}

TEST_CASE("A zero-sum game with private noise passes as monotone", "[long]") {
  const MatrixXd payoffs{{0, -1, 2}, {1, 0, -3}, {-2, 3, 0}};
  const MapOnly game{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 18); },
                     [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                       out << -(payoffs + s.head(9).reshaped(3, 3)).lazyProduct(x.tail(3)),
                           (payoffs.transpose() + s.tail(9).reshaped(3, 3)).lazyProduct(x.head(3));
                     }};
  const VectorXd mix{{3, 2, 1, 3, 2, 1}};
  CHECK(check_covers(
            make_study("game", game, Set::product({Set::simplex(3), Set::simplex(3)}), mix / 6, 1000), 300)
            .warned < most_seen(0.003, 300));
}

TEST_CASE("A regular solution that is not monotone gets intervals and a warning", "[long]") {
  const Outcome outcome = check_covers(instrument(-0.5, 8000), 400);
  CHECK(outcome.notes.at("F is not monotone at thi") > 400 * (1 - most_seen(0.003, 400)));
}

TEST_CASE("Vertices that the samples cannot tell apart are spanned, and a clear one is exact", "[long]") {
  const int k = 1000;
  for (const double gap : {0.02, 0.08}) {
    CAPTURE(gap);
    const Custom oracle = noisy_costs(VectorXd{{1, 1 + gap, 1 + 2 * gap, 3}});
    check_covers(make_study("near tie", oracle, Set::simplex(4), VectorXd::Unit(4, 0), k), 400);
    CHECK(svip::solve(oracle, Set::simplex(4), {.samples = k}).interval(3).upper == 0);
  }
  const auto clear = svip::solve(noisy_costs(VectorXd{{1, 2, 3}}), Set::simplex(3), {.samples = k});
  CHECK(clear.interval(0).lower == 1);
  CHECK(clear.oracle_calls() < 8 * k);  // its Jacobian predicts F, so there is no search for jumps
}

TEST_CASE("A solution that may be infinitely far away is not called sure", "[solve]") {
  int unbounded = 0;
  int refused = 0;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    const auto fit =
        svip::solve(noisy_costs(VectorXd::Zero(1)), Set::orthant(1), {.samples = 1000, .seed = seed});
    unbounded += fit.ok() && fit.interval(0, 0.997).upper == inf && warns(fit, "more samples") ? 1 : 0;
    refused += fit.status() == svip::Status::unidentified && mentions(fit.message(), "take more") ? 1 : 0;
  }
  CHECK(unbounded + refused == 20);
  CHECK(std::min(unbounded, refused) > 0);
}

TEST_CASE("A true value given to ten digits is in the region", "[solve]") {
  const auto region =
      svip::solve(shifted_identity(VectorXd::Constant(3, 1.0 / 3)), Set::simplex(3)).region(0.9999);
  CHECK(region.contains(VectorXd::Constant(3, 0.3333333333)));
  CHECK_FALSE(region.contains(VectorXd::Constant(3, 0.33333)));
}

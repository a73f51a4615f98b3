// The affine solver.
#include "support/affine_cases.hpp"
#include "support/catch.hpp"
#include "support/large.hpp"
#include "support/qp_files.hpp"

using namespace test;

TEST_CASE("Affine problems are solved: skew, singular and degenerate", "[geometry]") {
  for (std::uint64_t seed = 0; seed < 600; ++seed) {
    CAPTURE(seed);
    svip::Rng rng(seed);
    const Index n = 2 + pick(rng, 6);
    const MatrixXd root = gaussian(rng, n, 1 + pick(rng, n));
    const MatrixXd skew = gaussian(rng, n, n) * static_cast<double>(5 * pick(rng, 3));
    const MatrixXd h = root * root.transpose() + skew - skew.transpose();
    const VectorXd b = 3 * gaussian(rng, n);
    Set set = Set::box(-VectorXd::Ones(n), VectorXd::Ones(n));
    set.add_inequalities(gaussian(rng, 2 * n, n),
                         VectorXd::Constant(2 * n, static_cast<double>(pick(rng, 2))));
    const VectorXd x = svip::solve_affine_vi(h, b, set).value_or(VectorXd::Constant(n, 9));
    CHECK((svip::Projector(set).project(x - h * x - b) - x).norm() < 1e-8);
  }
  CHECK_FALSE(svip::solve_affine_vi(MatrixXd::Zero(1, 1), -VectorXd::Ones(1), Set::orthant(1)));
}

TEST_CASE("Every monotone problem with a solution is solved, and every other is refuted", "[geometry]") {
  for (std::uint64_t seed = 0; seed < 300; ++seed) {
    CAPTURE(seed);
    const AffineCase solvable = affine_case(seed, true);
    const std::optional<VectorXd> x = solvable.solve();
    REQUIRE(x);
    CHECK(solvable.residual(*x) < 1e-6);
    CHECK_FALSE(affine_case(seed, false).solve());
  }
}

TEST_CASE("A sparse H gives the solution of a dense one, in any number of variables", "[geometry][heavy]") {
  for (const Layout layout : {Layout::grid, Layout::network}) {
    for (const Index n : {100, 900, 8100}) {
      const LargeProblem p = large_problem(layout, n);
      const VectorXd b = p.oracle.force - p.oracle.slopes * p.oracle.solution;
      CAPTURE(layout, n);
      const auto is_solution = [&](const std::optional<VectorXd>& x) {
        return x && relative_error(*x, p.oracle.solution) < 1e-9;
      };
      CHECK(is_solution(svip::solve_affine_vi(p.oracle.slopes, b, p.set)));
      if (n < 1000) CHECK(is_solution(svip::solve_affine_vi(MatrixXd(p.oracle.slopes), b, p.set)));
    }
  }
  Eigen::SparseMatrix<double> h(6000, 6000);
  CHECK_FALSE(svip::solve_affine_vi(h, -VectorXd::Ones(6000), Set::orthant(6000)));
  h.insert(3, 4) = inf;
  CHECK_ERROR(svip::solve_affine_vi(h, VectorXd::Ones(6000), Set::orthant(6000)), "(3, 4)");
}

TEST_CASE("Dependent equalities may differ by rounding, and by no more", "[geometry]") {
  const auto set = [](double gap) {
    return Set::box(VectorXd::Zero(3), VectorXd::Ones(3))
        .add_equalities(MatrixXd{{1, -1, 0}, {0, 1, -1}, {1, 0, -1}}, VectorXd{{0, 0, gap}});
  };
  CHECK(relative_error(svip::Projector(set(2e-16)).project(VectorXd{{0, 0.5, 1}}),
                       VectorXd::Constant(3, 0.5)) < 1e-14);
  CHECK_THROWS_AS(svip::Projector(set(1e-9)).project(VectorXd::Zero(3)), svip::EmptySet);
}

TEST_CASE("The Maros-Meszaros problems reach their published optima", "[data]") {
  const auto folder = data_path(GENERATE("qp", "qp_large"));
  if (folder.empty()) return;
  const auto problems = qp_problems(folder);
  CHECK_FALSE(problems.empty());
  for (const std::string name : problems) {
    CAPTURE(name);
    const ObjectiveFile objective(name + ".qp");
    const std::optional<VectorXd> x =
        svip::solve_affine_vi(objective.p, objective.q, SetFile(name + ".set").set());
    REQUIRE(x);
    CHECK(objective.error_at(*x) < 1e-6);
  }
}

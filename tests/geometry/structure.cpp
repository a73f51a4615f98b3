// Sparse rows, products, structured Jacobians and solutions that are not unique.
#include <Eigen/SparseCore>

#include "support/checks.hpp"

using namespace test;

namespace {

using Sparse = Eigen::SparseMatrix<double>;

/// F = (D + a aᵀ) x − 1 + noise, with a random, given in terms or as a dense matrix.
struct Structured {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Sparse d = MatrixXd{{2, 1, 0}, {0, 1, 0}, {0, 0, 1}}.sparseView();

  static Sample sample(svip::Rng& rng) { return gaussian(rng, 3); }
  void map(const Vector& x, const Sample& a, Vector& out) const {
    out = d * x + (a.dot(x) - 1) * a.reverse() / 4 - VectorXd::Ones(3);
    out(2) += x(0);
  }
};

struct InTerms : Structured {
  void add_jacobian(const Vector& /*x*/, const Sample& a, svip::JacobianTerms<double>& terms) const {
    terms.add(d);
    terms.add(2, 0, 1);
    terms.add_outer(a.reverse(), a, 0.25);
  }
};

struct Dense : Structured {
  void jacobian(const Vector& /*x*/, const Sample& a, MatrixXd& out) const {
    out = MatrixXd(d) + a.reverse() * a.transpose() / 4;
    out(2, 0) += 1;
  }
};

/// Only x₀ + x₁ = 2 and x₂ = 3 are determined.
Affine two_routes() {
  return {MatrixXd{{1, 1, 0}, {1, 1, 0}, {0, 0, 1}}, VectorXd{{2, 2, 3}}, MatrixXd{{1, 0}, {1, 0}, {0, 1}}};
}

}  // namespace

TEST_CASE("A product is projected block by block, wherever its variables stand", "[geometry]") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    CAPTURE(seed);
    svip::Rng rng(seed);
    std::vector<Set> factors;
    for (int i = 0; i < 4; ++i)
      factors.insert(factors.end(),
                     {Set::simplex(2 + pick(rng, 3)), Set::orthant(3), random_polytope(rng, 4, 5), Set(1)});
    const Set ordered = Set::product(factors);
    const Index n = ordered.dimension();
    Eigen::PermutationMatrix<Eigen::Dynamic> shuffle(n);
    shuffle.setIdentity();
    std::shuffle(shuffle.indices().begin(), shuffle.indices().end(), rng);
    const MatrixXd a = ordered.inequality_matrix() * shuffle.transpose();
    const MatrixXd e = ordered.equality_matrix() * shuffle.transpose();
    Set set = Set::box(VectorXd(shuffle * ordered.lower()), VectorXd(shuffle * ordered.upper()));
    set.add_inequalities(Sparse(a.sparseView()), ordered.inequality_limits());
    set.add_equalities(Eigen::SparseMatrix<double, Eigen::RowMajor>(e.sparseView()),
                       ordered.equality_values());
    svip::Projector blocks(set);
    svip::Projector whole(set.add_inequalities(MatrixXd::Ones(1, n), VectorXd::Constant(1, inf)));
    for (int target = 0; target < 3; ++target) {
      const VectorXd y = 2 * gaussian(rng, n);
      const VectorXd x = blocks.project(y);
      CHECK(relative_error(x, whole.project(y)) < 1e-12);
      const auto m = blocks.multipliers();
      CHECK(relative_error(
                x + a.transpose() * m.inequalities + e.transpose() * m.equalities - m.lower + m.upper, y) <
            1e-12);
      const VectorXd z = gaussian(rng, n);
      CHECK(relative_error(blocks.nearest_on_face(z).point, whole.nearest_on_face(z).point) < 1e-12);
      CHECK(relative_error(blocks.face().basis.rowwise().squaredNorm(), whole.nearest_on_face(z).freedom) <
            1e-12);
    }
  }
}

TEST_CASE("Products may be far larger than a general polyhedron", "[geometry]") {
  Set set = Set::product(std::vector<Set>(2000, Set::simplex(10)));
  CHECK(svip::Projector(set).project(VectorXd::Zero(20000)).isConstant(0.1));
  Sparse row(1, 20000);
  row.insert(0, 12) = 1;
  CHECK_ERROR(svip::Projector(set.add_inequalities(row, -VectorXd::Ones(1))).project(VectorXd::Zero(20000)),
              "link x[10]");
  CHECK_ERROR(svip::Projector(set.add_inequalities(MatrixXd::Ones(1, 20000), VectorXd::Ones(1))),
              "at most 5000");
  row.coeffRef(0, 12) = NAN;
  CHECK_ERROR(set.add_equalities(row, VectorXd::Ones(1)), "entry (0, 12)");
  CHECK(set.equality_values().size() == 2000);
}

TEST_CASE("A Jacobian in sparse and rank-one terms is the dense one", "[solve]") {
  const auto dense = svip::solve(Dense{}, Set(3), {.samples = 2000});
  const auto terms = svip::solve(InTerms{}, Set(3), {.samples = 2000});
  CHECK(relative_error(terms.estimate(), dense.estimate()) < 1e-12);
  CHECK(relative_error(terms.covariance(), dense.covariance()) < 1e-10);
  CHECK(terms.warnings().empty());
  CHECK(svip::check_jacobian(InTerms{}, Set(3), VectorXd::Ones(3)).ok);
  CHECK_ERROR(svip::JacobianTerms<double>(2).add(2, 0, 1), "(2, 0)");
}

TEST_CASE("Of a solution that is not unique, only what is identified has an interval", "[solve]") {
  // From a start on a bound, the solution found is a corner of the segment of solutions.
  for (const double start : {0.0, 50.0}) {
    for (const Set& set : {Set(3), Set::orthant(3)}) {
      const auto fit = svip::solve(two_routes(), set, {.samples = 2500}, VectorXd{{start, 0, 0}});
      INFO(fit);
      CHECK(fit.status() == svip::Status::unidentified);
      const VectorXd sum{{1, 1, 0}};
      CHECK(fit.interval(sum, 0.9999).contains(2));
      CHECK(fit.interval(sum).width() == Approx(2 * 1.96 / 50).epsilon(spread_tolerance(2500)));
      CHECK(fit.interval(2, 0.9999).contains(3));
      CHECK_FALSE(fit.identifies(0));
      CHECK_ERROR(fit.interval(1), "not unique");
      CHECK_ERROR(fit.interval(VectorXd{{1, 1.001, 0}}), "not unique");
      CHECK_ERROR(fit.region(), "not unique");
      CHECK_ERROR(fit.covariance(), "not unique");
    }
  }
}

TEST_CASE("A vertex that only noise chose is not taken for sure", "[solve]") {
  const auto costs = [](double gap) {
    return Affine{MatrixXd::Zero(2, 2), VectorXd{{-1, -1 - gap}}, MatrixXd::Identity(2, 2)};
  };
  CHECK(svip::solve(costs(0), Set::simplex(2), {.samples = 1000}).interval(0).width() == 1);
  CHECK(svip::solve(costs(1), Set::simplex(2), {.samples = 1000}).interval(0).lower == 1);
}

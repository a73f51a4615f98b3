
#include <svip/geometry/projector.hpp>

#include "support/catch.hpp"
#include "support/qp_files.hpp"

using namespace test;

namespace {

/// The worst violation of a KKT condition, relative to the size of the terms in it.
template <class T>
double kkt_error(const svip::Polyhedron<T>& set, svip::Projector<T>& projector, const VectorXd& y) {
  const auto wide = [](const auto& m) { return MatrixXd(m.template cast<double>()); };
  const VectorXd x = wide(projector.project(y));
  const auto multipliers = projector.multipliers();
  VectorXd residual = y - x;
  double size = y.norm() + x.norm() + 1e-300;
  double worst = 0;
  const auto account = [&](const VectorXd& row, double limit, double multiplier, bool equality) {
    residual -= multiplier * row;
    size += std::abs(multiplier) * row.norm();
    if (!equality && multiplier < 0) worst = inf;
    if (row.norm() == 0 || (limit == inf && multiplier == 0)) return;
    const double excess = (row.dot(x) - limit) / (row.norm() * (1 + x.norm()));
    worst = std::max(worst, equality || multiplier > 0 ? std::abs(excess) : excess);
  };
  for (Index i = 0; i < set.equality_values().size(); ++i)
    account(wide(set.equality_matrix().row(i).transpose()), double(set.equality_values()(i)),
            double(multipliers.equalities(i)), true);
  for (Index i = 0; i < set.inequality_limits().size(); ++i)
    account(wide(set.inequality_matrix().row(i).transpose()), double(set.inequality_limits()(i)),
            double(multipliers.inequalities(i)), false);
  for (Index j = 0; j < x.size(); ++j) {
    account(-VectorXd::Unit(x.size(), j), -double(set.lower()(j)), double(multipliers.lower(j)), false);
    account(VectorXd::Unit(x.size(), j), double(set.upper()(j)), double(multipliers.upper(j)), false);
    if (!(x(j) >= double(set.lower()(j)) && x(j) <= double(set.upper()(j)))) worst = inf;
  }
  const auto face = projector.face();
  const MatrixXd z = wide(face.basis);
  if (z.cols() + static_cast<Index>(projector.active_set().size()) != x.size()) return inf;
  return std::max({worst, residual.norm() / size, (z.transpose() * (y - x)).norm() / size,
                   (wide(face.point) - x).norm() / size,
                   (z.transpose() * z - MatrixXd::Identity(z.cols(), z.cols())).norm()});
}

/// Jumps of many sizes, each followed by small moves; every jump is also projected cold.
template <class T>
double worst_error(const svip::Polyhedron<T>& set, svip::Rng& rng, int jumps = 8) {
  svip::Projector warm(set);
  double worst = 0;
  for (int jump = 0; jump < jumps; ++jump) {
    const double scale = std::pow(10.0, jump % 8 == 7 ? 12 : jump % 8 - 2);
    VectorXd y = scale * gaussian(rng, set.dimension());
    svip::Projector cold(set);
    worst = std::max(worst, kkt_error(set, cold, y));
    for (int move = 0; move < 6; ++move) {
      worst = std::max(worst, kkt_error(set, warm, y));
      y += 0.03 * scale * gaussian(rng, set.dimension());
    }
  }
  return worst;
}

enum Flaw {
  none,
  repeated,
  degenerate,
  split_equality,
  mixed_scales,
  single_point,
  thin,
  integer_rows,
  flaw_count
};

/// A set that contains a random point and has the given flaw.
Set awkward_set(svip::Rng& rng, int flaw) {
  const Index n = 1 + pick(rng, 9);
  const Index m = 2 + pick(rng, 4 * n);
  const VectorXd inside = gaussian(rng, n) * static_cast<double>(pick(rng, 3));
  MatrixXd a = gaussian(rng, m, n);
  VectorXd slack = gaussian(rng, m).cwiseAbs();
  if (flaw == integer_rows) a = a.array().round();
  if (flaw == degenerate || flaw == integer_rows || flaw == single_point) slack.setZero();
  if (flaw == single_point) a.row(0) = -a.bottomRows(m - 1).colwise().sum();
  if (flaw == split_equality || flaw == thin) {
    a.row(1) = -3 * a.row(0);
    slack.head(2).setConstant(flaw == thin ? 1e-11 : 0);
  }
  VectorXd b = a * inside + slack;
  if (flaw == mixed_scales) {
    const VectorXd scale = gaussian(rng, m).unaryExpr([](double g) { return g > 0 ? 1e8 : 1e-8; });
    a = scale.asDiagonal() * a;
    b = scale.asDiagonal() * b;
  }
  Set set(n);
  set.add_inequalities(a, b);
  if (flaw == repeated) {
    set.add_inequalities(a, b).add_inequalities(a.row(0) + a.row(1), b.head(1) + b.segment(1, 1));
    set.add_inequalities(MatrixXd::Zero(2, n), VectorXd{{0, 1}})
        .add_equalities(MatrixXd::Zero(1, n), VectorXd::Zero(1));
  }
  if (pick(rng, 2) == 0) {  // an equality, twice, with an inequality parallel to it
    const MatrixXd e = gaussian(rng, 1, n);
    set.add_equalities(e, e * inside)
        .add_equalities(7 * e, 7 * e * inside)
        .add_inequalities(e / 3, e * inside / 3);
  }
  if (pick(rng, 2) == 0)
    set.set_bounds(inside - gaussian(rng, n).cwiseMax(0.0), inside + gaussian(rng, n).cwiseMax(0.0));
  return set;
}

}  // namespace

TEST_CASE("Projections onto awkward sets satisfy KKT, warm and cold", "[geometry]") {
  for (int seed = 0; seed < 150 * flaw_count; ++seed) {
    CAPTURE(seed, seed % flaw_count);
    svip::Rng rng(static_cast<std::uint64_t>(seed));
    const Set set = awkward_set(rng, seed % flaw_count);
    double error = inf;
    CHECK_NOTHROW(error = worst_error(set, rng));
    CHECK(error < 1e-10);
  }
}

TEST_CASE("Projections onto the Maros-Meszaros sets satisfy KKT", "[data]") {
  const auto folder = data_path("polyhedra");
  if (folder.empty()) return;
  int count = 0;
  for (const auto& entry : std::filesystem::directory_iterator(folder)) {
    CAPTURE(entry.path().filename());
    svip::Rng rng(1);
    double error = inf;
    CHECK_NOTHROW(error = worst_error(SetFile(entry.path()).set(), rng, 32));
    CHECK(error < 1e-9);
    ++count;
  }
  CHECK(count > 0);
}

TEMPLATE_TEST_CASE("Every path works in every precision", "[geometry]", float, double, long double) {
  using P = svip::Polyhedron<TestType>;
  svip::Rng rng(3);
  const MatrixXd e = gaussian(rng, 2, 6);
  const P general = P::orthant(6)
                        .add_inequalities(gaussian(rng, 9, 6), VectorXd::Ones(9))
                        .add_equalities(e, VectorXd::Zero(2));
  const P shifted = P::box(-VectorXd::Ones(4), VectorXd::Constant(4, inf))
                        .add_equalities(-2 * MatrixXd::Ones(1, 4), VectorXd::Ones(1));
  const P capped = P::simplex(5).set_bounds(VectorXd::Zero(5), VectorXd::Constant(5, 0.25));
  const double tolerance = std::is_same_v<TestType, float> ? 1e-6 : 1e-12;
  for (const P& set : {P(3), P::orthant(5), P::box(VectorXd{{-1, 2, -inf}}, VectorXd{{1, 2, 0}}),
                       P::simplex(7, 3), P::simplex(1), P::simplex(3, 0), shifted, capped, general})
    CHECK(worst_error(set, rng, 24) < tolerance);
}

TEST_CASE("Beale's cycling example terminates", "[geometry]") {
  Set set = Set::orthant(4);
  set.add_inequalities(MatrixXd{{0.25, -60, -0.04, 9}, {0.5, -90, -0.02, 3}, {0, 0, 1, 0}},
                       VectorXd{{0, 0, 1}});
  svip::Projector projector(set);
  const VectorXd descent{{0.75, -150, 0.02, -6}};
  for (const double scale : {1e-6, 1.0, 0.0, 1e9}) CHECK(kkt_error(set, projector, scale * descent) < 1e-12);
  CHECK(relative_error(projector.project(1e9 * descent), VectorXd{{0.04, 0, 1, 0}}) < 1e-12);
}

TEST_CASE("A million warm calls do not drift", "[long]") {
  svip::Rng rng(4);
  const Set set = random_polytope(rng, 10, 30);
  svip::Projector warm(set);
  VectorXd y = VectorXd::Zero(10);
  double worst = 0;
  for (int call = 1; call <= 1000000; ++call) {
    y = 0.999 * y + 0.1 * gaussian(rng, 10);
    worst = std::max(worst, (set.inequality_matrix() * warm.project(y)).maxCoeff() - 1);
    if (call % 100 == 0)
      worst = std::max(
          {worst, kkt_error(set, warm, y), (warm.project(y) - svip::Projector(set).project(y)).norm()});
  }
  CHECK(worst < 1e-11);
}

TEST_CASE("An empty set throws each time", "[geometry]") {
  const MatrixXd ones = MatrixXd::Ones(1, 2);
  const VectorXd one = VectorXd::Ones(1);
  for (const Set& set :
       {Set::orthant(2).add_inequalities(ones, -1e-9 * one), Set::orthant(2).add_equalities(ones, -one),
        Set(2).add_inequalities(0 * ones, -one), Set(2).add_equalities(0 * ones, one),
        Set(2).add_equalities(ones, one).add_equalities(2 * ones, one),
        Set(2).add_inequalities(1e8 * ones, 1e8 * one).add_inequalities(-ones, -1.000001 * one)}) {
    svip::Projector projector(set);
    CHECK_THROWS_AS(projector.project(VectorXd::Zero(2)), svip::EmptySet);
    CHECK_THROWS_AS(projector.project(VectorXd::Ones(2)), svip::EmptySet);
    CHECK_ERROR(projector.face(), "call project first");
  }
}

TEST_CASE("A bad argument names its cause and changes nothing", "[geometry]") {
  svip::Rng rng(5);
  for (Set set : {Set::orthant(3), Set::simplex(3), random_polytope(rng, 3, 8)}) {
    CHECK_ERROR(set.set_bounds(VectorXd::Ones(3), VectorXd::Zero(3)), "empty");
    CHECK_ERROR(set.set_bounds(VectorXd::Constant(3, NAN), VectorXd::Zero(3)), "NaN");
    CHECK_ERROR(set.add_inequalities(MatrixXd::Ones(1, 2), VectorXd::Ones(1)), "1 x 3");
    CHECK_ERROR(set.add_equalities(MatrixXd::Constant(1, 3, inf), VectorXd::Ones(1)), "finite");
    svip::Projector projector(set);
    const VectorXd y{{5, -4, 3}};
    const VectorXd before = projector.project(y);
    CHECK_ERROR(projector.project(VectorXd{{1, NAN, 0}}), "finite");
    CHECK_ERROR(projector.project(VectorXd::Ones(2)), "size");
    CHECK(relative_error(projector.project(y), before) < 1e-14);
    CHECK(kkt_error(set, projector, -y) < 1e-13);
  }
  CHECK_ERROR(Set(0), "at least 1");
  CHECK_ERROR(svip::Projector(Set(5001).add_inequalities(MatrixXd::Ones(1, 5001), VectorXd::Ones(1))),
              "at most 5000");
  CHECK(svip::Projector(Set::simplex(100000)).project(VectorXd::Zero(100000))(7) == Approx(1e-5));
}

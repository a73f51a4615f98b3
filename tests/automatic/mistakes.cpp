// Mistakes in an oracle are named, and unusual oracles that are right are served.
#include <Eigen/SparseCore>

#include "support/checks.hpp"
#include "support/custom.hpp"

using namespace test;

namespace {

void shifted(const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x - s - VectorXd::Ones(2); }

struct Hinge {
  using Vector = VectorXd;
  using Sample = double;
  template <class V>
  static void map(const V& x, double s, V& out) {
    using std::max;
    using S = typename V::Scalar;
    const S excess = max(S(x(0) - s), S(0.0));
    for (Index j = 0; j < x.size(); ++j) out(j) = 3.0 * excess + 2.0 * x(j) + excess * x(x.size() - 1);
  }
};

struct Plant {
  using Vector = VectorXd;
  using Sample = double;
  VectorXd offset = VectorXd::Zero(1);
  std::string name;
  std::vector<std::unique_ptr<double>> rates;
  double sample(svip::Rng& rng) const { return *rates[0] + rng.normal(); }
  void map(const Vector& x, double s, Vector& out) const { out(0) = x(0) - s + offset(0); }
};

struct Borrower {
  const std::vector<std::unique_ptr<double>>& rates;
  std::string name;
};

static_assert(svip::detail::is_copyable<Borrower>() && svip::detail::is_copyable<Custom>());

}  // namespace

TEST_CASE("An entry of F that is left unwritten is named", "[solve]") {
  const auto refusal = [](const auto& map) {
    return error_of([&] { svip::solve(MapOnly{two_normals, map}, Set(2)); });
  };
  CHECK(
      mentions(refusal([](const VectorXd& x, const VectorXd& s, VectorXd& out) { out(0) = x.sum() - s(0); }),
               "leaves entry 1"));
  CHECK(mentions(refusal([](const VectorXd& x, const VectorXd& s, VectorXd& out) { out += x - s; }),
                 "leaves entry 0"));
  CHECK(mentions(refusal([](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                   if (s(0) < 3.2) shifted(x, s, out);
                 }),
                 "unwritten"));
}

TEST_CASE("Randomness inside map is named, and rounding is not", "[solve]") {
  const auto run = [](double added, double scaled) {
    const auto map = [=, own = svip::Rng(1)](const VectorXd& x, const VectorXd& s, VectorXd& out) mutable {
      shifted(x, s, out);
      out(1) += (added + scaled * x(1)) * own.normal();
    };
    const auto identity = [](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) {
      out.setIdentity();
    };
    return svip::solve(Custom{two_normals, map, identity}, Set(2));
  };
  CHECK_ERROR(run(1e-3, 0), "two answers");
  CHECK_ERROR(run(0, 1e-3), "two answers");
  CHECK(run(1e-12, 0).ok());
}

TEST_CASE("Streams that draw the same samples are named, for any number of them", "[solve][heavy]") {
  const Index streams = GENERATE(2, 3, 9, 64, 1024);
  const bool coin = GENERATE(false, true);
  CAPTURE(streams, coin);
  const auto draw = [coin](svip::Rng& rng) -> VectorXd {
    return VectorXd::Constant(2, coin ? double(rng() % 2) : rng.normal());
  };
  const auto copied = [draw, own = svip::Rng(5)](svip::Rng& /*ignored*/) mutable { return draw(own); };
  CHECK_ERROR(svip::solve(MapOnly{copied, shifted}, Set(2), {.streams = streams}), "same samples");
  CHECK(svip::solve(MapOnly{draw, shifted}, Set(2), {.samples = 4000, .streams = streams}).ok());
}

TEST_CASE("A Jacobian entry that is left from an earlier sample is named", "[solve]") {
  const auto corrected = [](const Custom& oracle) {
    svip::Sda sda(oracle, Set(2), svip::PowerStep(0.5, 0.7));
    svip::Corrected estimator(sda, Set(2));
    svip::Rng rng(1);
    sda.run(3000, rng, estimator);
    return estimator.result(sda);
  };
  for (const double threshold : {-1.0, 0.0, 2.5}) {
    const Custom stale{two_normals,
                       [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         shifted(x, s, out);
                         out(0) += s(1) > threshold ? x(1) : 0;
                       },
                       [=](const VectorXd& /*x*/, const VectorXd& s, MatrixXd& out) {
                         out.diagonal().setOnes();
                         if (s(1) > threshold) out(0, 1) = 1;
                       }};
    CHECK_ERROR(corrected(stale), "entry (0, 1)");
    CHECK_ERROR(svip::solve(stale, Set(2)), "entry (0, 1)");
  }
  const auto once = [first = true](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) mutable {
    if (std::exchange(first, false)) out.setIdentity();
  };
  CHECK(errors_from(corrected({two_normals, shifted, once}), VectorXd::Ones(2)) < 4);
}

TEST_CASE("AutoDiff is right where a branch yields a constant", "[solve]") {
  svip::AutoDiff oracle(Hinge{});
  const Index n = 11;
  MatrixXd jacobian(n, n);
  oracle.jacobian(VectorXd::Ones(n), 2, jacobian);
  MatrixXd wanted = 2 * MatrixXd::Identity(n, n);
  CHECK(jacobian == wanted);
  oracle.jacobian(VectorXd::Ones(n), -4, jacobian);
  wanted.col(0).array() += 4;
  wanted.col(n - 1).array() += 5;
  CHECK(jacobian == wanted);
}

TEST_CASE("A simulator that owns its parts is moved", "[solve]") {
  const auto plant = [] {
    Plant made;
    made.rates.push_back(std::make_unique<double>(3));
    return made;
  };
  CHECK(errors_from(svip::solve(plant(), Set(1), {.samples = 2000}), VectorXd::Constant(1, 3)) < 4);
  CHECK_ERROR(svip::solve(plant(), Set(1), {.threads = 2}), "can be copied");
}

TEST_CASE("Repeated entries of a sparse row add up", "[geometry]") {
  std::array starts{0, 3};
  std::array columns{0, 0, 1};
  std::array values{1.0, 1.0, 1.0};
  Set set = Set::orthant(3);
  set.add_equalities(Eigen::Map<Eigen::SparseMatrix<double, Eigen::RowMajor>>(1, 3, 3, starts.data(),
                                                                              columns.data(), values.data()),
                     VectorXd::Ones(1));
  CHECK(relative_error(svip::Projector(set).project(VectorXd::Ones(3)), VectorXd{{0.2, 0.6, 1}}) < 1e-14);
}

TEST_CASE("Too many dense entries are refused before they are allocated", "[geometry]") {
  const Index n = 2000;
  Eigen::SparseMatrix<double, Eigen::RowMajor> rows(60000, n);
  rows.reserve(Eigen::VectorXi::Constant(rows.rows(), 2));
  for (Index i = 0; i < rows.rows(); ++i)
    for (const Index j : {i % n, (i + 1) % n}) rows.insert(i, j) = 1;
  const Set set = Set(n).add_inequalities(rows, VectorXd::Ones(rows.rows()));
  CHECK_THROWS_AS(svip::Projector(set), std::length_error);
  CHECK_THROWS_AS(svip::solve(MapOnly{}, set), std::length_error);
}

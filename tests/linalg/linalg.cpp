#include <svip/linalg/krylov.hpp>
#include <svip/linalg/lyapunov.hpp>
#include <svip/linalg/moments.hpp>
#include <svip/linalg/power.hpp>
#include <svip/linalg/quantiles.hpp>

#include "support/catch.hpp"
#include "support/random_data.hpp"

using namespace test;

TEST_CASE("Lyapunov solutions have small residuals", "[linalg]") {
  svip::Rng rng(1);
  for (const Index n : {1, 2, 3, 4, 7, 20, 60}) {
    CAPTURE(n);
    const MatrixXd a = gaussian(rng, n, n);
    const MatrixXd g = a * a.transpose() + 3 * (a - a.transpose()) + MatrixXd::Identity(n, n);
    const MatrixXd q = gaussian(rng, n, n);
    const MatrixXd x = svip::solve_lyapunov(g, q);
    CHECK(relative_error(g * x + x * g.transpose(), q) < 1e-12);
    const MatrixXd symmetric = svip::solve_lyapunov(g, q + q.transpose());
    CHECK(symmetric == symmetric.transpose());
  }
}

TEST_CASE("Correction 3: the Lyapunov equation is G X + X G^T = S", "[linalg]") {
  const Eigen::Matrix2d g{{1, 0.5}, {1, 2}};
  const Eigen::Matrix2d s{{42, 0}, {0, 167}};
  const MatrixXd truth = MatrixXd{{1091, -670}, {-670, 1838}} / 36;
  CHECK(relative_error(svip::solve_lyapunov(g, s), truth) < 1e-14);
  CHECK(relative_error(svip::solve_lyapunov(g.cast<float>(), s.cast<float>()), truth) < 1e-6);
  CHECK(relative_error(svip::solve_lyapunov(g.transpose(), s), truth) > 0.1);
}

TEST_CASE("Lyapunov refuses what has no answer", "[linalg]") {
  const MatrixXd eye = MatrixXd::Identity(2, 2);
  for (const MatrixXd& g :
       {MatrixXd(-eye), MatrixXd{{0, 1}, {-1, 0}}, MatrixXd{{1, 1}, {1, 1}}, MatrixXd(0 * eye)})
    CHECK_ERROR(svip::solve_lyapunov(g, eye), "stable");
  CHECK_ERROR(svip::solve_lyapunov(MatrixXd::Ones(2, 3), eye), "size");
  CHECK_ERROR(svip::solve_lyapunov(eye, inf * eye), "finite");
  CHECK(svip::solve_lyapunov(MatrixXd(), MatrixXd()).size() == 0);
}

TEST_CASE("Running moments match two passes, far from zero too", "[linalg]") {
  svip::Rng rng(2);
  for (const Index n : {1, 5, 70}) {
    for (const Index count : {2, 127, 1024, 1500}) {
      CAPTURE(n, count);
      const MatrixXd noise = gaussian(rng, n, count);
      const VectorXd weights = gaussian(rng, count).cwiseAbs();
      svip::detail::RunningMean<double, Eigen::Dynamic> mean(n);
      svip::detail::RunningScatter<double> scatter(n);
      for (Index i = 0; i < count; ++i) {
        mean.add(noise.col(i));
        scatter.add(VectorXd(noise.col(i).array() + 1e6), weights(i));
      }
      const MatrixXd centred = noise.colwise() - noise * weights / weights.sum();
      CHECK(relative_error(mean.mean(), noise.rowwise().mean()) < 1e-12);
      CHECK(relative_error(scatter.scatter(), centred * weights.asDiagonal() * centred.transpose()) < 1e-8);
      CHECK(relative_error(scatter.scatter_about(VectorXd::Constant(n, 1e6)),
                           noise * weights.asDiagonal() * noise.transpose()) < 1e-8);
    }
  }
}

TEST_CASE("Quantiles match closed forms and tables", "[linalg]") {
  using svip::detail::chi_squared_quantile;
  for (const double level : {1e-6, 0.3, 0.9, 0.95, 1 - 1e-12}) {
    const double z = svip::detail::normal_critical_value(level);
    CHECK(std::erfc(z / std::sqrt(2)) == Approx(1 - level).epsilon(1e-9));
    CHECK(chi_squared_quantile(level, 1) == Approx(z * z).epsilon(1e-8));
    CHECK(chi_squared_quantile(level, 2) == Approx(-2 * std::log1p(-level)).epsilon(1e-10));
  }
  CHECK(chi_squared_quantile(0.95, 100) == Approx(124.342).margin(1e-3));
  CHECK(std::sqrt(chi_squared_quantile(0.95, 1, 10)) == Approx(2.2281).margin(1e-4));  // Student
  CHECK(chi_squared_quantile(0.9, 2, 9) == Approx(9 * (std::pow(0.1, -0.25) - 1)));    // Hotelling
}

TEST_CASE("The tabulated power matches std::pow", "[linalg]") {
  svip::Rng rng(3);
  for (const double exponent : {0.0, -0.51, -0.81, -1.0, -3.0}) {
    const svip::detail::FixedPower power(exponent);
    double worst = 0;
    for (int i = 0; i < 20000; ++i) {
      const double x = std::exp2(rng.uniform(-1, 66));
      worst = std::max(worst, std::abs(power(x) / std::pow(x, exponent) - 1));
    }
    CHECK(worst < 1e-15);
  }
}

TEST_CASE("Decompositions by reflections reproduce their matrix, in one panel or several", "[linalg]") {
  using namespace svip::detail;
  const Index n = GENERATE(1, 2, 7, 48, 49, 130);
  const double unit = GENERATE(1e-120, 1.0, 1e120);
  CAPTURE(n, unit);
  svip::Rng rng(3);
  MatrixXd a = gaussian(rng, n, n);
  a.col(0).tail(n - 1).setZero();  // which needs no reflection
  const double tolerance = 1e-14 * static_cast<double>(n * n);
  const auto distance = [](const MatrixXd& x, const MatrixXd& y) { return largest_entry<double>(x - y); };
  const MatrixXd identity = MatrixXd::Identity(n, n);

  const MatrixXd tall = a.leftCols(n - n / 8);
  const auto [range, complement, r] = orthogonalise<double>(unit * tall);
  MatrixXd q(n, n);
  q << range, complement;
  CHECK(distance(inner(q, q), identity) < tolerance);
  CHECK(distance(product(range, r) / unit, tall) < tolerance);
  CHECK(r.isUpperTriangular(0));

  const MatrixXd symmetric = symmetric_part(a);
  const auto [values, vectors] = symmetric_spectrum<double>(unit * symmetric);
  CHECK(std::is_sorted(values.begin(), values.end()));
  CHECK(distance(inner(vectors, vectors), identity) < tolerance);
  CHECK(distance(product(symmetric, vectors), scaled<double>({}, vectors, values / unit)) < tolerance);

  MatrixXd h = a;
  q = Reflections<double>::reduce_to_hessenberg(h).matrix();
  CHECK(distance(product(a, q), product(q, h)) < tolerance);
  CHECK(MatrixXd(h.bottomRows(n - 1)).isUpperTriangular(0));
}

TEST_CASE("Entries agree with Eigen's arrays", "[linalg]") {
  using svip::detail::each;
  const VectorXd a = Eigen::Vector4d(-2, 0, 0.5, 3);
  const VectorXd b = Eigen::Vector4d(4, 0, -1, 3);
  const auto same = [](const VectorXd& x, const Eigen::ArrayXd& y) { return (x.array() == y).all(); };
  CHECK(same(2 * each(a - b).abs() + b - 1, 2 * (a - b).array().abs() + b.array() - 1));
  CHECK(same(each(a).times(b).over(4).within(-1, 2), (a.array() * b.array() / 4).max(-1).min(2)));
  CHECK(same(each(a).sign(), a.array().sign()));
  CHECK(same(each(a).in_units(b), Eigen::Array4d(-0.5, 0, 0, 1)));
  CHECK(same(svip::detail::reciprocals(a), Eigen::Array4d(0, 0, 2, 1.0 / 3)));
  CHECK(same((each(a) < b || each(a) == 3).select(a, 7), Eigen::Array4d(-2, 7, 7, 3)));
  CHECK((each(a) >= b && !(each(a) > 1)).count() == 2);
  CHECK(each(a - b).largest() == 6);
  CHECK((each(a) <= 3).all());
  CHECK(!(each(a) <= NAN).any());
}

TEST_CASE("BiCGSTAB claims no more than its true residual shows", "[linalg]") {
  svip::Rng rng(1);
  const MatrixXd a = MatrixXd::Identity(20, 20) + 0.1 * gaussian(rng, 20, 20);
  const VectorXd b = gaussian(rng, 20);
  const auto solved = [&](double tolerance) {
    // The recurrence falls to zero, although these products have only seven digits.
    return svip::detail::stabilised_gradients<double>(
        [&](const VectorXd& v) -> VectorXd { return (a * v).cast<float>().cast<double>(); }, std::identity(),
        b, tolerance);
  };
  CHECK((a * solved(1e-5).value_or(b) - b).norm() < 2e-5 * b.norm());
  CHECK(!solved(1e-12));
}

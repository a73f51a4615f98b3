// The linear model behind solve, against closed forms.
#include "support/affine_problem.hpp"
#include "support/catch.hpp"

using namespace test;
using Model = svip::detail::LinearModel<double>;

TEST_CASE("The sandwich of a model is H⁻¹ Σ H⁻ᵀ / k", "[inference]") {
  const MatrixXd h{{1, 3}, {-2, 4}};
  const MatrixXd sigma{{1, 2}, {2, 100}};
  const Model model{100, VectorXd::Zero(2), VectorXd{{-7, -6}}, h, 99 * sigma};
  const auto found = svip::detail::infer<double>(model, Set(2), {1e-16});
  const MatrixXd inverse = MatrixXd{{4, -3}, {2, 1}} / 10;
  CHECK(relative_error(found.estimate, VectorXd{{1, 2}}) < 1e-12);
  CHECK(relative_error(found.own_face().sensitivity, inverse) < 1e-12);
  CHECK(relative_error(svip::Result<double>(found).covariance(),
                       inverse * sigma * inverse.transpose() / 100) < 1e-12);
}

TEST_CASE("Merged models have the moments of all their samples", "[inference]") {
  const auto one = [](double value) { return MatrixXd::Constant(1, 1, value); };
  // The values 1, 3 and 4, 6, 6, 8, once the second model is moved to the first one's point.
  Model first{2, one(0), one(2), one(5), one(2)};
  Model second{4, one(1), one(8), one(2), one(8)};
  const Model both = first.merged(second);
  CHECK(both.value(0) == Approx(28.0 / 6));
  CHECK(both.scatter(0) == Approx(162 - 28.0 * 28 / 6));
  CHECK(both.jacobian(0) == Approx(3));
  // Differenced Jacobians count by the samples behind them.
  first.differenced = 2;
  second.differenced = 1;
  CHECK(first.merged(second).jacobian(0) == Approx(4));
}

TEST_CASE("Batch means of F leave out the movement of the iterates", "[inference]") {
  Model model{4, VectorXd::Zero(1), VectorXd::Zero(1), MatrixXd::Constant(1, 1, 3)};
  model.segments = {2, 8};
  for (const auto& [x, noise] : {std::pair(5, 1), std::pair(-2, -1), std::pair(7, 1), std::pair(0, -1)})
    model.segments.add(VectorXd{{3.0 * x + noise, 1.0 * x}}, 1);
  CHECK(svip::detail::batch_noise(model, 4).squaredNorm() == Approx(4.0 / 3 / 4));
}

TEST_CASE("Dependent samples get Student's quantile for their few batches", "[inference]") {
  const auto fit =
      svip::solve(shifted_identity(VectorXd::Ones(1)), Set(1), {.samples = 1000, .dependent = true});
  CHECK(fit.interval(0).width() / fit.standard_errors()(0) ==
        Approx(2 * 2.2622).epsilon(1e-4));  // ten batches
}

// One streaming pass of least squares with its full covariance, against the products XᵀX and Xᵀy alone.
#include <cstdio>
#include <svip/svip.hpp>

#include "bench/timing.hpp"
#include "support/random_data.hpp"

int main() try {
  using namespace test;
  for (const Index d : {5, 20, 100}) {
    const Index rows = 1000000;
    svip::Rng rng(1);
    const MatrixXd x = gaussian(rng, d, rows);  // a row in each column, which suits both contenders
    const VectorXd y = x.colwise().sum().transpose() + gaussian(rng, rows);
    const auto streamed = [&] {
      const auto next = [&, i = Index{0}](auto& row, double& response) mutable {
        if (i == rows) return false;
        row = x.col(i);
        response = y(i++);
        return true;
      };
      bench::keep(svip::regress_stream(d, next, {.intercept = false}).interval(0).lower);
    };
    const auto products = [&] {
      MatrixXd gram = MatrixXd::Zero(d, d);
      VectorXd moment = VectorXd::Zero(d);
      for (Index i = 0; i < rows; i += 500) {
        gram.selfadjointView<Eigen::Lower>().rankUpdate(x.middleCols(i, 500));
        moment.noalias() += x.middleCols(i, 500) * y.segment(i, 500);
      }
      bench::keep(gram(0, 0) + moment(0));
    };
    const std::vector<double> ns = bench::race({streamed, products}, rows, 5);
    std::printf("d = %3td: regress_stream %.1f ns a row, products %.1f ns, ratio %.2f\n", d, ns[0], ns[1],
                ns[0] / ns[1]);
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

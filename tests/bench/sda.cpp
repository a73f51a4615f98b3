// The cost of the generic API against a hand-written loop, of the running covariance against a product,
// and of solve against Sda with PlugIn.
#include <cstdio>
#include <svip/svip.hpp>

#include "bench/timing.hpp"
#include "support/affine_problem.hpp"
#include "support/paper_problem.hpp"

namespace {

using example::PaperProblem;
constexpr int steps = 1000000;

/// SDA with the plug-in sums, as one would write it for this problem alone: no checks, plain sums.
double hand_written() {
  svip::Rng rng(1);
  Eigen::Vector2d z = Eigen::Vector2d::Zero();
  Eigen::Vector2d sum_x = z;
  Eigen::Vector2d sum_f = z;
  Eigen::Matrix2d sum_jacobian = Eigen::Matrix2d::Zero();
  Eigen::Matrix2d sum_squares = sum_jacobian;
  for (int k = 1; k <= steps; ++k) {
    const Eigen::Vector2d x = (-z).cwiseMax(0.0);
    const PaperProblem::Sample s = PaperProblem::sample(rng);
    const Eigen::Vector2d f = s.m * x + s.q;
    z += 0.5 * std::pow(k, -0.81) * f;
    sum_x += x;
    sum_f += f;
    sum_jacobian += s.m;
    sum_squares += f * f.transpose();
  }
  bench::keep(sum_f.sum() + sum_jacobian.sum() + sum_squares.sum());
  return sum_x(0) / steps;
}

double generic() {
  svip::Rng rng(1);
  svip::Sda sda(PaperProblem{}, test::Set::orthant(2), svip::PowerStep{0.5, 0.81});
  svip::PlugIn plug_in(sda);
  sda.run(steps, rng, plug_in);
  return plug_in.for_average(sda).estimate()(0);
}

void measure_covariance(svip::Index n) {
  svip::Rng rng(2);
  const Eigen::MatrixXd data = test::gaussian(rng, n, 4096);
  Eigen::MatrixXd sum = Eigen::MatrixXd::Zero(n, n);
  svip::detail::RunningScatter<double> scatter(n);
  const auto streamed = [&] {
    for (const auto& column : data.colwise()) scatter.add(column);
  };
  const auto product = [&] { sum.noalias() += data * data.transpose(); };
  const std::vector<double> ns = bench::race({streamed, product}, static_cast<double>(data.cols()));
  bench::keep(sum(0, 0) + scatter.scatter()(0, 0));
  std::printf("covariance, n = %3td: streamed %.0f ns, one matrix product %.0f ns, ratio %.2f\n", n, ns[0],
              ns[1], ns[0] / ns[1]);
}

template <class O>
void measure_solve(const O& oracle, svip::Index n) {
  const auto set = test::Set::orthant(n);
  const int k = 100000;
  const auto automatic = [&] { bench::keep(svip::solve(oracle, set, {.samples = k}).interval(0).lower); };
  const auto manual = [&] {
    svip::Rng rng(1);
    svip::Sda sda(oracle, set, svip::PowerStep{0.5, 0.81});
    svip::PlugIn plug_in(sda);
    sda.run(k, rng, plug_in);
    bench::keep(plug_in.for_average(sda).interval(0).lower);
  };
  const std::vector<double> ns = bench::race({automatic, manual}, k, 3);
  std::printf("n = %3td: solve %.0f ns, Sda with PlugIn %.0f ns, ratio %.2f\n", n, ns[0], ns[1],
              ns[0] / ns[1]);
}

}  // namespace

int main() try {
  if (std::abs(generic() - hand_written()) > 1e-9) throw std::runtime_error("the two loops disagree");
  const std::vector<double> ns =
      bench::race({[] { bench::keep(generic()); }, [] { bench::keep(hand_written()); }}, steps);
  std::printf("step with PlugIn: generic %.1f ns, hand-written %.1f ns, ratio %.2f\n", ns[0], ns[1],
              ns[0] / ns[1]);
  for (const svip::Index n : {20, 100, 400}) measure_covariance(n);
  measure_solve(PaperProblem{}, 2);
  // A third of the bounds are active.
  for (const svip::Index n : {20, 100})
    measure_solve(test::shifted_identity(Eigen::VectorXd::LinSpaced(n, -1, 2)), n);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

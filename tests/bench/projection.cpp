// Replays the targets of an SDA run through the projector, a baseline of two products, and DAQP if installed.
#include <cstdio>
#include <memory>
#include <svip/geometry/projector.hpp>
#include <svip/solver/steps.hpp>

#include "bench/timing.hpp"
#include "support/random_data.hpp"

#ifdef SVIP_HAVE_DAQP
#include <daqp/api.h>
#include <daqp/utils.h>
#endif

namespace {

using namespace test;
using Targets = std::vector<VectorXd>;

/// Moves c outwards until a third as many rows as variables are active at its projection.
VectorXd outside_point(const Set& set, svip::Rng& rng) {
  svip::Projector projector(set);
  VectorXd c = gaussian(rng, set.dimension()).normalized();
  do {
    c *= 1.02;
    projector.project(c);
  } while (3 * static_cast<Index>(projector.active_set().size()) < set.dimension() - 1);
  return c;
}

/// The 20,000 targets of SDA on F = x − c + N(0, I).
Targets record(const Set& set, const VectorXd& c, svip::Rng& rng) {
  svip::Projector projector(set);
  const svip::PowerStep step(0.5, 0.81);
  Targets targets;
  VectorXd y = VectorXd::Zero(c.size());
  for (int k = 1; k <= 20000; ++k) {
    targets.push_back(y);
    y -= step(k) * (projector.project(y) - c + gaussian(rng, c.size()));
  }
  return targets;
}

#ifdef SVIP_HAVE_DAQP
/// One workspace for the whole replay: only the linear term changes, and the active set carries over.
VectorXd replay_daqp(const Set& set, const Targets& targets) {
  Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> a = set.inequality_matrix();
  VectorXd upper = set.inequality_limits();
  VectorXd lower = VectorXd::Constant(a.rows(), -DAQP_INF);
  VectorXd linear = VectorXd::Zero(a.cols());
  VectorXd x(a.cols());
  VectorXd multipliers(a.rows());
  MatrixXd hessian = MatrixXd::Identity(a.cols(), a.cols());
  std::vector<int> sense(static_cast<std::size_t>(a.rows()), 0);
  DAQPProblem problem{};
  problem.n = static_cast<int>(a.cols());
  problem.m = static_cast<int>(a.rows());
  problem.H = hessian.data();
  problem.f = linear.data();
  problem.A = a.data();
  problem.bupper = upper.data();
  problem.blower = lower.data();
  problem.sense = sense.data();
  DAQPWorkspace work{};
  if (setup_daqp(&problem, &work, nullptr) < 0) throw std::runtime_error("DAQP's set-up failed");
  DAQPResult result{};
  result.x = x.data();
  result.lam = multipliers.data();
  for (const VectorXd& y : targets) {
    linear = -y;
    daqp_update_ldp(DAQP_UPDATE_v, &work, &problem);
    daqp_solve(&result, &work);
  }
  free_daqp_workspace(&work);
  free_daqp_ldp(&work);
  return x;
}
#endif

void measure(const char* name, const Set& set, const VectorXd& c, svip::Rng& rng) {
  const Targets targets = record(set, c, rng);
  const MatrixXd square = gaussian(rng, c.size(), c.size());
  const MatrixXd rows = set.inequality_matrix();
  VectorXd x(c.size());
  VectorXd products(rows.rows());
  VectorXd last;
  std::size_t active = 0;
  std::vector<std::function<void()>> contenders;
  contenders.emplace_back([&] {
    svip::Projector projector(set);
    for (const VectorXd& y : targets) bench::keep(projector.project(y)(0));
    last = projector.project(targets.back());
    active = projector.active_set().size();
  });
  contenders.emplace_back([&] {
    for (const VectorXd& y : targets) {
      x.noalias() = square * y;
      products.noalias() = rows * x;
      bench::keep(products(0));
    }
  });
#ifdef SVIP_HAVE_DAQP
  contenders.emplace_back([&] {
    if ((replay_daqp(set, targets) - last).norm() > 1e-4) throw std::runtime_error("DAQP and svip disagree");
  });
#endif
  const std::vector<double> ns = bench::race(contenders, static_cast<double>(targets.size()));
  std::printf("%-20s %6zu %9.0f %12.0f %14.2f", name, active, ns[0], ns[1], ns[0] / ns[1]);
  if (ns.size() > 2) std::printf(" %9.0f %10.1f", ns[2], ns[2] / ns[0]);
  std::printf("\n");
}

}  // namespace

int main() try {
  svip::Rng rng(1);
  std::printf("(n, m)               active   svip ns  baseline ns  svip/baseline   DAQP ns  DAQP/svip\n");
  for (const Index n : {10, 50, 200}) {
    const Set set = random_polytope(rng, n, 2 * n);
    const std::string name = svip::detail::text("(", n, ", ", 2 * n, ")");
    measure(name.c_str(), set, outside_point(set, rng), rng);
  }
  const Set cone = lasso_cone(8);
  measure("lasso cone (17, 16)", cone, outside_point(cone, rng), rng);
  VectorXd sparse = VectorXd::Constant(17, -0.45);
  sparse.head(9) << 2.5, 1.5, 0.8, 0.1, 0.3, 0.6, 0.2, 0.1, 0.4;
  measure("the same, sparse fit", cone, sparse, rng);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

// The Maros–Mészáros problems: qp FOLDER. Times a first projection, against DAQP if it is installed, the
// affine solver, and solve with noise on the linear term.
#include <Eigen/SparseCore>
#include <cstdio>
#include <svip/svip.hpp>

#include "bench/timing.hpp"
#include "support/qp_files.hpp"

#ifdef SVIP_HAVE_DAQP
#include <daqp/api.h>
#endif

namespace {

using namespace test;

struct NoisyObjective {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Eigen::SparseMatrix<double> p;
  VectorXd q;
  VectorXd noise;

  void sample(svip::Rng& rng, Sample& s) const { s = q + noise.cwiseProduct(gaussian(rng, q.size())); }
  void map(const Vector& x, const Sample& s, Vector& out) const { out = s + p * x; }
  void add_jacobian(const Vector& /*x*/, const Sample& /*s*/, svip::JacobianTerms<double>& terms) const {
    terms.add(p);
  }
};

#ifdef SVIP_HAVE_DAQP
/// Set-up and solution. Empty if it fails.
class DaqpProjection {
 public:
  explicit DaqpProjection(const SetFile& file)
      : rows_(file.rows),
        lower_(file.limits.row(0).cwiseMax(-DAQP_INF)),
        upper_(file.limits.row(1).cwiseMin(DAQP_INF)) {}

  VectorXd operator()(const VectorXd& y) {
    VectorXd linear = -y;
    VectorXd x(y.size());
    VectorXd multipliers(lower_.size());
    std::vector<int> sense;
    for (Index i = 0; i < lower_.size(); ++i) sense.push_back(lower_(i) == upper_(i) ? 5 : 0);
    DAQPProblem problem{};
    problem.n = problem.ms = static_cast<int>(y.size());
    problem.m = static_cast<int>(lower_.size());
    problem.H = identity_.data();
    problem.f = linear.data();
    problem.A = rows_.data();
    problem.bupper = upper_.data();
    problem.blower = lower_.data();
    problem.sense = sense.data();
    DAQPResult result{};
    result.x = x.data();
    result.lam = multipliers.data();
    daqp_quadprog(&result, &problem, nullptr);
    return result.exitflag > 0 ? x : VectorXd();
  }

 private:
  Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> rows_;
  VectorXd lower_;
  VectorXd upper_;
  MatrixXd identity_ = MatrixXd::Identity(rows_.cols(), rows_.cols());
};
#endif

/// Microseconds for svip and, if it finds the same points, for DAQP. The targets are normal, of three sizes.
std::vector<double> time_projections([[maybe_unused]] const SetFile& file, const Set& set) {
  svip::Rng rng(1);
  std::vector<VectorXd> targets;
  for (const double size : {0.1, 1.0, 100.0}) targets.emplace_back(size * gaussian(rng, set.dimension()));
  std::vector<std::function<void()>> contenders{[&] {
    for (const VectorXd& y : targets) bench::keep(svip::Projector(set).project(y)(0));
  }};
#ifdef SVIP_HAVE_DAQP
  DaqpProjection daqp(file);
  const auto agrees = [&](const VectorXd& y) {
    const VectorXd x = daqp(y);
    return x.size() > 0 && (x - svip::Projector(set).project(y)).norm() <= 1e-4 * (1 + x.norm());
  };
  if (std::all_of(targets.begin(), targets.end(), agrees))
    contenders.emplace_back([&] {
      for (const VectorXd& y : targets) bench::keep(daqp(y)(0));
    });
#endif
  return bench::race(contenders, 3e3, 5);
}

/// For sets too large to project on.
void time_affine_solutions(const char* folder) {
  for (const std::string name : qp_problems(folder)) {
    const ObjectiveFile objective(name + ".qp");
    const Set set = SetFile(name + ".set").set();
    const Eigen::SparseMatrix<double> sparse = objective.p.sparseView();
    double error = 0;
    const auto from = [&](const auto& h) {
      return [&] {
        error = std::max(error, objective.error_at(svip::solve_affine_vi(h, objective.q, set).value()));
      };
    };
    const std::vector<double> seconds = bench::race({from(objective.p), from(sparse)}, 1e9, 1);
    std::printf("%-10s n = %td: %.2f s from a dense H, %.2f s from a sparse one; error %.0e\n",
                svip::printable(std::filesystem::path(name).filename()).c_str(), set.dimension(), seconds[0],
                seconds[1], error);
  }
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc < 2) throw std::invalid_argument("usage: qp FOLDER [projections | affine]");
  if (argc > 2 && std::string(argv[2]) == "affine") return time_affine_solutions(argv[1]), 0;
  std::printf("%-10s %4s %5s %10s %9s %9s %8s %8s  %s\n", "", "n", "rows", "project us", "DAQP/svip",
              "affine s", "error", "solve s", "status");
  std::vector<double> ratios;
  for (const std::string name : qp_problems(argv[1])) {
    const SetFile file(name + ".set");
    const ObjectiveFile objective(name + ".qp");
    const Set set = file.set();
    const std::vector<double> us = time_projections(file, set);
    if (us.size() > 1) ratios.push_back(us[1] / us[0]);
    std::printf("%-10s %4td %5td %10.1f %9.2f",
                svip::printable(std::filesystem::path(name).filename()).c_str(), set.dimension(),
                file.rows.rows(), us[0], us.size() > 1 ? ratios.back() : NAN);
    if (argc > 2) {
      std::printf("\n");
      continue;
    }
    double error = inf;
    svip::Status status = svip::Status::ok;
    const double typical = objective.q.cwiseAbs().mean();
    const NoisyObjective noisy{objective.p.sparseView(), objective.q,
                               1e-3 * (objective.q.cwiseAbs().array() + (typical > 0 ? typical : 1))};
    const auto exact = [&] {
      error = objective.error_at(svip::solve_affine_vi(objective.p, objective.q, set).value());
    };
    const auto sampled = [&] {
      const auto fit = svip::solve(noisy, set, {.seed = 1});
      status = fit.status();
      bench::keep(static_cast<double>(svip::detail::text(fit).size()));
    };
    const std::vector<double> seconds = bench::race({exact, sampled}, 1e9, 1);
    std::printf(" %9.3f %8.0e %8.2f  %s\n", seconds[0], error, seconds[1], to_string(status).data());
  }
  std::sort(ratios.begin(), ratios.end());
  if (!ratios.empty())
    std::printf("DAQP/svip on the %zu sets where they agree: least %.2f, median %.2f\n", ratios.size(),
                ratios.front(), ratios[ratios.size() / 2]);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

// The lasso of Yan and Liu on the prostate data: their two tables beside solve's, and a figure.
#include <iomanip>
#include <svip/svg.hpp>
#include <svip/svip.hpp>

#include "support/arguments.hpp"
#include "support/prostate.hpp"

namespace {

using Result = svip::Result<double>;

constexpr std::int64_t steps = 3000;
constexpr std::array methods{"average, plug-in", "average, batch means", "last iterate, plug-in", "solve"};
constexpr std::array colours{"#0072b2", "#e69f00", "#009e73", "#000000"};

example::Patients simulate() {
  example::Patients data{Eigen::MatrixXd(67, 8), Eigen::VectorXd(67), {}};
  svip::Rng rng(1);
  for (svip::Index i = 0; i < 67; ++i) {
    const double common = 0.6 * rng.normal();
    for (double& entry : data.x.row(i)) entry = common + 0.8 * rng.normal();
    data.y(i) = 2.5 + 0.8 * data.x(i, 0) + 0.3 * data.x(i, 1) + 0.2 * data.x(i, 4) + 0.7 * rng.normal();
  }
  for (int j = 1; j <= 8; ++j) data.names.push_back("x" + std::to_string(j));
  return data;
}

/// One result for each of the methods.
std::vector<Result> fit_all(const example::Patients& data, double penalty, std::uint64_t seed) {
  const svip::Regression model{.lasso = penalty, .target = svip::Target::exact_solution, .names = data.names};
  const svip::TableOracle oracle(data.x, data.y, model);
  svip::Sda sda(oracle, oracle.set(), svip::PowerStep{0.5, 0.81});
  svip::PlugIn plug_in(sda);
  svip::BatchMeans batch_means(sda);
  svip::Rng rng(seed);
  sda.run(steps, rng, plug_in, batch_means);
  return {plug_in.for_average(sda), batch_means.for_average(sda), plug_in.for_last(sda),
          svip::regress(data.x, data.y, model, {.samples = steps, .seed = seed})};
}

/// The paper's first steps are so long that some runs stay far off. Of 21 runs, this is the one whose average
/// has the median error.
std::vector<Result> typical_run(const example::Patients& data, double penalty, const Eigen::VectorXd& exact) {
  auto runs = svip::replicate(21, 1, [&](std::uint64_t seed) { return fit_all(data, penalty, seed); });
  const auto error = [&](const std::vector<Result>& run) {
    return (run[0].estimate().head(exact.size()) - exact).norm();
  };
  std::sort(runs.begin(), runs.end(), [&](const auto& a, const auto& b) { return error(a) < error(b); });
  return runs[10];
}

void print_table(const std::vector<Result>& fits, const Result& converged) {
  std::cout << std::fixed << std::setprecision(3) << std::setw(10) << "";
  for (const char* method : methods) std::cout << std::setw(26) << method;
  std::cout << std::setw(9) << "exact" << std::setw(18) << "for population" << '\n';
  const auto ends = [](const Result& fit, svip::Index j) {
    std::ostringstream cell;
    cell << std::fixed << std::setprecision(3);
    if (fit.identifies(j)) cell << " [" << fit.interval(j).lower << ", " << fit.interval(j).upper << ']';
    return cell.str();
  };
  for (svip::Index j = 0; j < converged.estimate().size(); ++j) {
    std::cout << std::left << std::setw(10) << converged.name(j) << std::right;
    for (const Result& fit : fits)
      std::cout << std::setw(8) << fit.estimate()(j) << std::setw(18) << ends(fit, j);
    std::cout << std::setw(9) << converged.estimate()(j) << std::setw(18) << ends(converged, j) << '\n';
  }
  for (std::size_t m = 0; m < fits.size(); ++m) {
    if (!fits[m].ok()) std::cout << methods[m] << " failed: " << fits[m].message() << '\n';
    for (const std::string& warning : fits[m].warnings())
      std::cout << "warning (" << methods[m] << "): " << warning << '\n';
  }
  std::cout << std::defaultfloat;
}

/// A bar for each coefficient and method, with the exact solution dashed across them.
svip::svg::Panel draw(const std::vector<Result>& fits, const Result& converged, const std::string& title) {
  svip::svg::Panel panel{title, "coefficient, with 95% intervals", "", {}};
  const svip::Index count = converged.estimate().size() - 1;
  for (svip::Index j = count; j > 0; --j) {
    const auto row = static_cast<double>(count - j);
    panel.rows.push_back(converged.name(j));
    const double exact = converged.estimate()(j);
    panel.curves.push_back(
        {j == 1 ? "exact" : "", "#cc79a7", Eigen::Matrix2d{{exact, exact}, {row - 0.42, row + 0.42}}, true});
    for (std::size_t m = 0; m < fits.size(); ++m) {
      if (!fits[m].identifies(j)) continue;
      const double y = row + 0.27 - 0.18 * static_cast<double>(m);
      panel.curves.push_back(
          {j == 1 ? methods[m] : "", colours[m], svip::svg::bar(fits[m].interval(j), y, 0.06)});
    }
  }
  return panel;
}

void run(const example::Arguments& arguments) {
  const char* source =
      "FILE is the prostate data of Stamey et al. (1989): prostate.data, from the data page of The Elements "
      "of\n"
      "Statistical Learning, https://hastie.su.domains/ElemStatLearn/\n";
  if (arguments.has("--help")) {
    std::cout << "Usage: lasso [FILE] [--svg FIGURE]\n"
              << source << "The figure goes to lasso.svg by default.\n";
    return;
  }
  if (arguments.files.size() > 1) example::refuse("give at most one FILE; see --help");
  const bool simulated = arguments.files.empty();
  if (simulated) std::cout << "No FILE was given, so these are SIMULATED data.\n" << source;
  const example::Patients data = simulated ? simulate() : example::read_prostate(arguments.files[0]);
  std::cerr << data.note;

  std::vector<svip::svg::Panel> panels;
  for (const char* penalty : {"0.45", "1.49"}) {
    const std::string title =
        std::string(simulated ? "Simulated data" : "Prostate data") + ", lambda = " + penalty;
    const Result converged =
        svip::regress(data.x, data.y, {.lasso = std::stod(penalty), .names = data.names});
    if (!converged.ok()) example::refuse(converged.message());
    const std::vector<Result> fits = typical_run(data, std::stod(penalty), converged.estimate());
    std::cout << '\n'
              << title << ": 95% intervals for the exact solution on the " << data.y.size() << " rows, after "
              << steps << " draws.\nThe run shown has the median error of 21.\n";
    print_table(fits, converged);
    panels.push_back(draw(fits, converged, title));
  }
  const std::string figure = arguments.has("--svg") ? arguments.all("--svg").back() : "lasso.svg";
  svip::svg::Figure(panels).save(figure);
  std::cout << "\nWrote " << example::printable(figure) << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  return example::run_program([&] { run({argc, argv, {"--svg"}}); });
}

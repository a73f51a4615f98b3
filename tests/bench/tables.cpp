// Regression on a long file against a bare pass over it, and lassos on wide tables: tables SCRATCH_FILE
#include <sys/resource.h>

#include <charconv>
#include <cstdio>
#include <svip/svip.hpp>

#include "bench/timing.hpp"
#include "support/random_data.hpp"
#include "support/selection.hpp"

namespace {

using namespace test;

constexpr Index rows = 1000000;
constexpr Index columns = 10;

std::vector<std::string> write_file(const char* path) {
  std::vector<std::string> names;
  std::ofstream file(path);
  for (Index j = 0; j < columns; ++j)
    file << names.emplace_back(svip::detail::text("c", j)) << (j + 1 < columns ? ',' : '\n');
  svip::Rng rng(1);
  for (Index i = 0; i < rows * columns; ++i) file << rng.normal() << ((i + 1) % columns != 0 ? ',' : '\n');
  if (!file.flush()) throw std::runtime_error("cannot write the file");
  return names;
}

/// Parses every number, and adds each block of rows to their Gram matrix.
void bare_pass(const char* path) {
  std::string text(std::filesystem::file_size(path), '\0');
  std::ifstream(path, std::ios::binary).read(text.data(), std::ssize(text));
  const char* next = text.data() + text.find('\n') + 1;
  MatrixXd block(columns, 500);
  MatrixXd gram = MatrixXd::Zero(columns, columns);
  for (Index i = 0; i < rows; i += block.cols()) {
    for (double& value : block.reshaped()) next = std::from_chars(next, &text.back(), value).ptr + 1;
    gram.selfadjointView<Eigen::Lower>().rankUpdate(block);
  }
  bench::keep(gram(0, 0));
}

void long_file(const char* path) {
  const std::vector<std::string> names = write_file(path);
  const auto fit = [&] {
    const MatrixXd values = example::select(example::read_table(path), names).values;
    bench::keep(svip::regress(values.rightCols(columns - 1), values.col(0)).interval(0).lower);
  };
  fit();
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const std::vector<double> seconds = bench::race({fit, [&] { bare_pass(path); }}, 1e9, 5);
  std::printf(
      "%td x %td file: read and fitted in %.2f s, bare pass %.2f s, ratio %.2f; memory %.2f times the "
      "numbers'\n",
      rows, columns, seconds[0], seconds[1], seconds[0] / seconds[1],
      static_cast<double>(usage.ru_maxrss) * 1024 / (rows * columns * sizeof(double)));
  std::filesystem::remove(path);
}

void wide_lasso(Index n, Index p) {
  svip::Rng rng(1);
  const MatrixXd x = gaussian(rng, n, p);
  const VectorXd y = x.leftCols(5).rowwise().sum() + gaussian(rng, n);
  Index support = 0;
  const auto fit = [&] {
    const auto result = svip::regress(x, y, {.lasso = 0.3});
    for (Index j = 0; j <= p; ++j) bench::keep(result.interval(j).lower);
    support = result.face_dimension() - 1;
  };
  const auto gram = [&] { bench::keep(MatrixXd(x.transpose() * x)(0, 0)); };
  const std::vector<double> ms = bench::race({fit, gram}, 1e6, 5);
  std::printf("%td x %td lasso, %td columns enter: %.1f ms with every interval, one Gram matrix %.1f ms\n", n,
              p, support, ms[0], ms[1]);
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 2) throw std::invalid_argument("give the path of a scratch file");
  long_file(argv[1]);
  wide_lasso(200, 1000);
  wide_lasso(1000, 400);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

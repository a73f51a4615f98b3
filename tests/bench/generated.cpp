// Coverage on generated and published problems: generated [PROBLEMS [EFFORT [FIRST [PART OF THE NAME]]]]
// It prints each problem to standard error, and then the worst by silent miss and by refusal.
#include "support/generated.hpp"

#include <cstdio>

#include "support/published.hpp"
#include "support/staircases.hpp"

namespace {

using namespace test;

struct Row {
  std::string name;
  Outcome outcome;
  bool knows_errors;
};

/// How far the silent miss lies above 5%, in standard errors of one coordinate's.
double excess(const Row& row) {
  return (row.outcome.silent_miss - 0.05) / std::sqrt(0.0475 / row.outcome.runs);
}

void print(std::FILE* to, const Row& row, bool with_notes) {
  const Outcome& o = row.outcome;
  std::string line = svip::detail::text(row.knows_errors ? std::round(100 * o.error_ratio) / 100 : NAN);
  for (const auto& [note, count] : o.notes)
    line += with_notes ? svip::detail::text(" {", note, ": ", count, "}") : "";
  std::fprintf(to, "%-58s %5d %6.1f %7.1f %6.1f %6.1f %6.0f  %s\n", row.name.c_str(), o.runs,
               100 * o.silent_miss, 100 * o.refused, 100 * o.warned, 100 * o.region_miss, o.calls,
               line.c_str());
}

template <class Key>
void print_worst(const char* title, std::vector<Row> rows, Key key) {
  std::stable_sort(rows.begin(), rows.end(), [&](const Row& a, const Row& b) { return key(a) > key(b); });
  std::printf("%-58s %5s %6s %7s %6s %6s %6s  %s\n", title, "runs", "silent", "refused", "warned", "region",
              "calls", "error");
  for (std::size_t i = 0; i < std::min<std::size_t>(rows.size(), 8); ++i) print(stdout, rows[i], false);
}

double median(const std::vector<Row>& rows, double Outcome::*figure) {
  std::vector<double> values;
  for (const Row& row : rows) values.push_back(row.outcome.*figure);
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

}  // namespace

int main(int argc, char** argv) try {
  const int problems = argc > 1 ? std::stoi(argv[1]) : 200;
  const double effort = argc > 2 ? std::stod(argv[2]) : 1;
  const int first = argc > 3 ? std::stoi(argv[3]) : 0;
  std::vector<Study> studies = published_problems();
  for (int number = first; number < first + problems; ++number) {
    studies.push_back(generate(static_cast<std::uint64_t>(number)));
    studies.back().name = svip::detail::text(number, ' ', studies.back().name);
  }
  for (int number = first; number < first + problems / 4; ++number) {
    studies.push_back(generate_staircase(static_cast<std::uint64_t>(number)));
    studies.back().name = svip::detail::text(number, " steps: ", studies.back().name);
  }
  std::erase_if(
      studies, [&](const Study& study) { return argc > 4 && study.name.find(argv[4]) == std::string::npos; });
  if (studies.empty()) throw std::invalid_argument("no problem has that name");
  const auto threads = static_cast<Index>(std::max(1U, std::thread::hardware_concurrency()));
  const std::vector<Row> rows = svip::replicate(std::ssize(studies), threads, [&](std::uint64_t i) {
    const Study& study = studies[i];
    const double runs = effort * std::clamp(1e8 / study.cost, 40.0, 1000.0);
    Row row{study.name, run_study(study, static_cast<int>(std::ceil(runs))), study.errors.size() > 0};
    print(stderr, row, true);
    return row;
  });
  print_worst("By silent miss, in standard errors above 5%", rows, excess);
  print_worst("By refusal", rows, [](const Row& row) { return row.outcome.refused; });
  print_worst("By mean standard error over the efficient one", rows,
              [](const Row& row) { return std::abs(row.outcome.error_ratio - 1); });
  std::printf(
      "%zu problems. Medians: silent miss %.1f%%, refused %.1f%%, warned %.1f%%, outside the 90%% region "
      "%.1f%%\n",
      rows.size(), 100 * median(rows, &Outcome::silent_miss), 100 * median(rows, &Outcome::refused),
      100 * median(rows, &Outcome::warned), 100 * median(rows, &Outcome::region_miss));
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

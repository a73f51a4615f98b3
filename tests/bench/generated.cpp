// Coverage on generated and published problems:
//   generated [PROBLEMS [EFFORT [FIRST [PART OF THE NAME [CALLS]]]]]
// A name that ends in "(sparse)" runs them on sparse algebra, apart from the staircases. One in
// "(stratified)" runs them in Latin hypercubes, and one in "(calls)" within CALLS for each variable, or else
// 1,000. Each problem goes to standard error, and the worst by silent miss, refusal, width and calls to the
// output. "generated calls" prints the cost of differences instead.
#include <cstdio>

#include "support/awkward.hpp"
#include "support/published.hpp"
#include "support/staircases.hpp"

namespace {

using namespace test;

/// The most that a problem may miss silently, and be refused.
constexpr double most_missed = 0.07;
constexpr double most_refused = 0.03;

struct Row {
  std::string name;
  Outcome outcome;
  bool knows_errors;
  bool repeated = false;

  [[nodiscard]] double worst_miss() const { return outcome.silent_misses.maxCoeff(); }
};

/// The chance of at least this share of events in so many runs.
double upper_tail(double share, int runs, double chance) {
  double term = std::pow(1 - chance, runs);
  double below = 0;
  for (int events = 0; events < std::lround(share * runs); ++events) {
    below += term;
    term *= (runs - events) / (events + 1.0) * chance / (1 - chance);
  }
  return 1 - below;
}

/// Whether it misses or is refused too often, by more than a sound problem would in one study of five.
bool is_suspicious(const Row& row) {
  const Outcome& o = row.outcome;
  const auto coordinates = static_cast<double>(o.silent_misses.size());
  return o.refused > most_refused ||
         (row.worst_miss() > most_missed && coordinates * upper_tail(row.worst_miss(), o.runs, 0.05) < 0.2);
}

/// A suspicious problem is judged by new seeds alone: first enough for a standard error of one point, and if
/// it still fails narrowly, four times as many.
Row judge(const Study& study, int runs) {
  constexpr int to_a_point = 650;
  Row row{study.name, run_study(study, runs), study.errors.size() > 0};
  auto seed = static_cast<std::uint64_t>(runs);
  for (const int again : {to_a_point, 4 * to_a_point}) {
    const bool clear = row.repeated && (row.worst_miss() > 0.1 || row.outcome.refused > 0.05);
    const bool fails = row.worst_miss() > most_missed || row.outcome.refused > most_refused;
    if (clear || !(row.repeated ? fails : is_suspicious(row))) break;
    row.outcome = run_study(study, again, seed);
    row.repeated = true;
    seed += static_cast<std::uint64_t>(again);
  }
  return row;
}

void print(std::FILE* to, const Row& row, bool with_notes) {
  const Outcome& o = row.outcome;
  std::string line = svip::detail::text(row.knows_errors ? std::round(100 * o.error_ratio) / 100 : NAN);
  for (const auto& [note, count] : o.notes)
    line += with_notes ? svip::detail::text(" {", note, ": ", count, "}") : "";
  std::fprintf(to, "%-66s %5d %6.1f %7.1f %6.1f %6.1f %6.0f  %s\n", row.name.c_str(), o.runs,
               100 * row.worst_miss(), 100 * o.refused, 100 * o.warned, 100 * o.region_miss, o.calls,
               line.c_str());
}

template <class Key>
void print_worst(const char* title, std::vector<Row> rows, Key key) {
  std::stable_sort(rows.begin(), rows.end(), [&](const Row& a, const Row& b) { return key(a) > key(b); });
  std::printf("%-66s %5s %6s %7s %6s %6s %6s  %s\n", title, "runs", "silent", "refused", "warned", "region",
              "calls", "error");
  for (std::size_t i = 0; i < std::min<std::size_t>(rows.size(), 8); ++i) print(stdout, rows[i], false);
}

double median(const std::vector<Row>& rows, double Outcome::*figure) {
  std::vector<double> values;
  for (const Row& row : rows) values.push_back(row.outcome.*figure);
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

/// Without constraints or a Jacobian.
void print_calls() {
  constexpr int runs = 100;
  for (const Index n : {2, 10})
    for (const std::int64_t k : {1000, 10000})
      for (const Shape shape : {Shape::exponential, Shape::jumps, Shape::quantile}) {
        svip::Rng rng(0);
        const Study study = generate({.n = n, .shape = shape, .samples = k}, rng);
        const Outcome outcome = run_study(study, runs);
        std::printf("%-32s %5.1f calls, error %.2f\n", study.name.c_str(), outcome.calls,
                    outcome.error_ratio);
      }
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc > 1 && std::string(argv[1]) == "calls") return print_calls(), 0;
  const int problems = argc > 1 ? std::stoi(argv[1]) : 200;
  const double effort = argc > 2 ? std::stod(argv[2]) : 1;
  const int first = argc > 3 ? std::stoi(argv[3]) : 0;
  std::vector<Study> studies = published_problems();
  const auto add = [&](int count, const char* kind, Study (*make)(std::uint64_t)) {
    for (int number = first; number < first + count; ++number) {
      studies.push_back(make(static_cast<std::uint64_t>(number)));
      studies.back().name = svip::detail::text(number, kind, studies.back().name);
    }
  };
  add(problems, " ", generate);
  add(problems / 2, " ", generate_awkward);
  for (std::size_t i = 0, dense = studies.size(); i < dense && argc > 4; ++i)
    if (studies[i].sparse_solver && std::string(argv[4]).ends_with("(sparse)"))
      studies.push_back(on_sparse_algebra(studies[i]));
  add(problems / 4, " steps: ", generate_staircase);
  for (Study& study : studies) {
    const std::string part = argc > 4 ? argv[4] : "";
    if (part.find("(stratified)") != std::string::npos) study = stratified(study);
    if (part.ends_with("(calls)")) study = within_calls(study, argc > 5 ? std::stoll(argv[5]) : 1000);
  }
  std::erase_if(
      studies, [&](const Study& study) { return argc > 4 && study.name.find(argv[4]) == std::string::npos; });
  if (studies.empty()) throw std::invalid_argument("no problem has that name");

  const auto threads = static_cast<Index>(std::max(1U, std::thread::hardware_concurrency()));
  const std::vector<Row> rows = svip::replicate(std::ssize(studies), threads, [&](std::uint64_t i) {
    const Study& study = studies[i];
    Row row = judge(study, static_cast<int>(std::ceil(effort * std::clamp(1e8 / study.cost, 40.0, 1000.0))));
    print(stderr, row, true);
    return row;
  });
  print_worst("By the worst coordinate's silent miss, among those run again", rows,
              [](const Row& row) { return row.repeated || is_suspicious(row) ? row.worst_miss() : 0; });
  print_worst("By refusal", rows, [](const Row& row) { return row.outcome.refused; });
  print_worst("By mean standard error over the efficient one", rows,
              [](const Row& row) { return std::abs(row.outcome.error_ratio - 1); });
  print_worst("By calls a sample", rows, [](const Row& row) { return row.outcome.calls; });
  std::printf(
      "%zu problems, %td run again. Medians: silent miss %.1f%%, refused %.1f%%, warned %.1f%%, outside the "
      "90%% "
      "region %.1f%%, %.0f calls a sample\n",
      rows.size(), std::count_if(rows.begin(), rows.end(), [](const Row& row) { return row.repeated; }),
      100 * median(rows, &Outcome::silent_miss), 100 * median(rows, &Outcome::refused),
      100 * median(rows, &Outcome::warned), 100 * median(rows, &Outcome::region_miss),
      median(rows, &Outcome::calls));
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

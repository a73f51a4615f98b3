// TNTP files, and the traffic equilibrium.
#include "support/affine_problem.hpp"
#include "support/catch.hpp"
#include "support/networks.hpp"
#include "support/selection.hpp"
#include "support/tolerance.hpp"

using namespace test;

namespace {

const std::string roads =
    "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 3\n<END OF METADATA>\n~ from to ...\n"
    "1 2 100 0 1 1 1 ;\n2 3 100 0 1 1 1;\n1 3 100 0 3 1 1 ;\n";
const std::string trips = "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 300\nOrigin 1\n2:0; 3 : 300.0;\n";

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  return text.replace(text.find(from), from.size(), to);
}

/// Checks which flows are unique, and returns how many of the intervals that have a width hold the plain
/// method's flow, and their number.
std::pair<int, int> compare(const example::RoadNetwork& network, const PlainEquilibrium& plain,
                            const example::Equilibrium& found) {
  constexpr double rounding = 1e-3;  // vehicles
  std::pair<int, int> covered;
  std::vector<double> times;
  for (std::size_t a = 0; const auto& [flow, interval, is_tied] : found.links) {
    CAPTURE(a);
    const example::Link& link = network.links[a];
    std::vector<double> weights(found.links.size());
    weights[a] = 1;
    times.push_back(link.is_constant() ? link.free_time : 0);
    CHECK(interval.has_value() == (!link.is_constant() || plain.range(weights) < rounding));
    CHECK(is_tied != interval.has_value());
    const double truth = plain.flow(a++);
    if (!interval) continue;
    const double miss = std::max(interval->lower - truth, truth - interval->upper);
    CHECK(miss < rounding + interval->width());
    if (interval->width() > rounding)
      covered = {covered.first + (miss < rounding ? 1 : 0), covered.second + 1};
  }
  CHECK(found.total_time.interval.has_value() == (plain.range(times) < rounding));
  return covered;
}

}  // namespace

TEST_CASE("Malformed networks and unreachable destinations are refused", "[examples]") {
  CHECK_ERROR(network_of(replaced(roads, "2 3 100", "2 4 100"), trips), "the links join 4");
  CHECK_ERROR(network_of(replaced(roads, "2 3 100", "2 3 0"), trips), "line 6: the capacity");
  CHECK_ERROR(network_of(replaced(roads, "2 3 100", "2 3 1,5"), trips), "\"1,5\"");
  CHECK_ERROR(network_of(replaced(roads, "LINKS> 3", "LINKS> 4"), trips), "3 are listed");
  CHECK_ERROR(network_of(replaced(roads, "NODES> 3", "NODES> 1e12"), trips), "from 1 to 1000000");
  CHECK_ERROR(network_of(replaced(roads, "2 3 100", "2.5 3 100"), trips), "a whole number");
  CHECK_ERROR(network_of(trips, roads), "not a TNTP network");
  CHECK_ERROR(network_of(roads, replaced(trips, "300.0", "30")), "cut short");
  CHECK_ERROR(network_of(roads, replaced(trips, "2:0", "3:0")), "twice");
  CHECK_ERROR(network_of(roads, replaced(trips, "2:0", "2 0")), "line 4: expected");
  CHECK_ERROR(example::find_equilibrium(network_of(roads, "<NUMBER OF ZONES> 3\nOrigin 3\n1:5;"), {}),
              "destination 1 is unreachable from origin 3");
}

TEST_CASE("Link flows cover when path flows are not unique", "[long]") {
  // Two pairs of parallel links in a row, so four paths. In each pair 2 + v / 50 = 3 + 3 (300 − v) / 100.
  const auto network = network_of(
      "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 4\n1 2 100 0 2 1 1\n1 2 100 0 3 1 1\n2 3 100 0 2 1 1\n2 3 100 "
      "0 3 1 1\n",
      trips);
  const int runs = 400;
  double covered = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed)
    covered += example::find_equilibrium(network, {.samples = 2000, .seed = seed})
                       .links[2]
                       .interval.value()
                       .contains(200)
                   ? 1
                   : 0;
  CHECK(covered / runs == Approx(0.95).margin(monte_carlo_tolerance(0.95, runs)));
}

TEST_CASE("Tolls and lengths count as the file says, with gaps in the nodes and commas in the trips",
          "[examples]") {
  // 1 + v / 100 + 0.5 · 2 = 2 + 2 (300 − v) / 100 + 0.25 · 6.
  const std::string links =
      "<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 2\n<TOLL FACTOR> 0.5\n<DISTANCE FACTOR> 0.25\n7 900 100 0 1 1 "
      "1 0 2 1\n7 900 100 6 2 1 1 0 0 1\n";
  const auto found = example::find_equilibrium(
      network_of(links, "<NUMBER OF ZONES> 2\nOrigin 7\n900 , 300 ;"), {.level = 0.9999});
  CHECK(found.links[0].interval.value().contains(250));
  CHECK(found.links[0].interval->width() < 5);
  CHECK(found.total_time.interval.value().contains(250 * 3.5 + 50 * 3));
}

TEST_CASE("Flows on routes with tied constant times are not unique", "[examples]") {
  const std::string links =
      "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 5\n1 2 1 0 2 0 0\n1 2 1 0 2 0 0\n1 2 1 0 3 0 0\n2 3 100 0 2 1 "
      "1\n2 3 100 0 3 1 1\n";
  const auto found = example::find_equilibrium(network_of(links, trips), {.level = 0.9999});
  CHECK_FALSE(found.links[0].interval);
  CHECK_FALSE(found.links[1].interval);
  CHECK(found.links[2].interval.value().upper == 0);
  CHECK(found.links[3].interval.value().contains(200));
  CHECK(found.total_time.interval.value().contains(300 * 8));
}

TEST_CASE("Anaheim has its best-known link flows", "[data]") {
  if (data_path("tntp").empty()) return;
  const auto found = example::find_equilibrium(
      example::read_tntp(data_path("tntp/Anaheim_net.tntp"), data_path("tntp/Anaheim_trips.tntp")),
      {.samples = 20000});
  const VectorXd best =
      example::select(example::read_table(data_path("tntp/Anaheim_flow.tntp")), {"Volume"}).values;
  double error = 0;
  for (Index a = 0; const example::LinkFlow& link : found.links) error += std::abs(link.flow - best(a++));
  CHECK(error < 0.001 * best.sum());
}

TEST_CASE("Sioux Falls has its best-known link flows", "[data]") {
  if (data_path("tntp").empty()) return;
  const auto found = example::find_equilibrium(
      example::read_tntp(data_path("tntp/SiouxFalls_net.tntp"), data_path("tntp/SiouxFalls_trips.tntp")),
      {.samples = 20000, .level = 0.99999});
  const VectorXd best =
      example::select(example::read_table(data_path("tntp/SiouxFalls_flow.tntp")), {"Volume"}).values;
  REQUIRE(found.links.size() == 76);
  for (Index a = 0; const auto& [flow, interval, is_tied] : found.links) {
    CHECK(flow == Approx(best(a)).epsilon(0.01));
    CHECK(interval.value().width() < 0.04 * flow);
    CHECK(interval.value().contains(best(a++)));
  }
}

TEST_CASE("Random networks with constant links and ties agree with a plain method", "[examples][heavy]") {
  const int networks = 600;
  double compared = 0;
  double tied = 0;
  std::vector<double> shares;
  std::vector<double> totals;
  for (std::uint64_t seed = 0; seed < networks; ++seed) {
    CAPTURE(seed);
    const example::RoadNetwork network = random_network(seed);
    const PlainEquilibrium plain(network);
    const example::Equilibrium found = example::find_equilibrium(network, {.samples = 2000, .seed = seed});
    if (!plain.is_sharp()) continue;
    compared += 1;
    tied +=
        std::all_of(found.links.begin(), found.links.end(), [](auto link) { return link.interval; }) ? 0 : 1;
    if (const auto [held, moving] = compare(network, plain, found); moving > 0)
      shares.push_back(static_cast<double>(held) / moving);
    if (const auto& total = found.total_time.interval; total && total->width() > 1e-6)
      totals.push_back(total->contains(plain.total_time()) ? 1 : 0);
    else if (total)
      CHECK(found.total_time.flow == Approx(plain.total_time()));
  }
  CHECK(compared > 0.9 * networks);
  CHECK(tied > 0.1 * networks);
  for (const std::vector<double>* covered : {&shares, &totals}) {
    const auto count = static_cast<double>(covered->size());
    CHECK(std::accumulate(covered->begin(), covered->end(), 0.0) / count ==
          Approx(0.95).margin(monte_carlo_tolerance(0.95, count)));
  }
}

TEST_CASE("Detours that together would overdraw a link stop when it is empty", "[examples]") {
  // Three roads side by side. Both detours leave the first, which is the slowest even when empty.
  example::RoadNetwork network;
  network.links = {{0, 1, 100, 10, 1, 1}, {0, 1, 100, 1, 1, 1}, {0, 1, 100, 1, 1, 1}};
  const std::vector<double> base{100, 0, 0};
  const std::vector<example::Detour> detours{{{{0, -1}, {1, 1}}, 0, 100}, {{{0, -1}, {2, 1}}, 0, 100}};
  const example::TrafficOracle oracle(network, base, detours);
  const auto fit = example::solve_detours(oracle, detours, base, {.samples = 1000});
  CHECK(fit.estimate().sum() == Approx(100));
  CHECK(fit.interval(0, 0.9999).contains(50));
}

TEST_CASE("Flows that are no equilibrium are refused", "[examples]") {
  // 2 + v / 50 = 3 + 3 (300 − v) / 100 at v = 200.
  const example::RoadNetwork network = network_of(roads, trips);
  const std::vector<double> errors(3, 1e-3);
  CHECK(example::checked_gap(network, {200, 200, 100}, errors) < 1e-15);
  CHECK(example::checked_gap(network, {200.1, 200.1, 99.9}, errors) ==
        Approx(1 - 300 * 5.997 / (200.1 * 6.002 + 99.9 * 5.997)));
  CHECK_ERROR(example::checked_gap(network, {210, 210, 90}, errors), "relative gap");
  CHECK_NOTHROW(example::check_conservation(network, {210, 210, 90}));
  CHECK_ERROR(example::check_conservation(network, {200, 199, 100}), "node 2 are out of balance by 1");
}

TEST_CASE("Networks are read as public files have them", "[examples]") {
  const auto flows = [](const std::string& links, const std::string& demands = trips) {
    std::vector<double> all;
    for (const auto& link : example::find_equilibrium(network_of(links, demands), {.samples = 500}).links)
      all.push_back(link.flow);
    return all;
  };
  const std::string header = "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 3\n";
  const std::vector<double> usual = flows(roads);
  CHECK(
      flows(header + "0 -7 100 0 1 1 1\n-7 123456789012345679 100 0 1 1 1\n0 123456789012345679 100 0 3 1 1",
            "<NUMBER OF ZONES> 2\nOrigin 0.0\n123456789012345679 : 300;") == usual);
  const std::string gaps = header +
                           "\t1\t2\t100\t\t1\t1\t1\t\t0\t1\t;\n\t2\t3\t100\t0\t1\t1\t1\t50\t\t\t;\n" +
                           "\t1\t\t3\t\t100\t0\t3\t1\t1\t50\t0\t1\t;\n";
  CHECK(flows(gaps) == usual);
  CHECK_ERROR(flows("<TOLL FACTOR> 1\n" + gaps), "from 2 to 3 has no toll");
  CHECK_ERROR(flows(replaced(gaps, "100\t\t1\t", "100\t1\t\t")), "line 3: the free-flow time is missing");
  CHECK(flows(replaced(roads, "1 3 100 0 3", "1 3 0 0 INF")) == std::vector<double>{300, 300, 0});
  // 2 + v / 50 = 3 at v = 50.
  CHECK(flows(replaced(roads, "1 3 100 0 3 1 1", "1 3 0 0 3 0 0"))[0] == Approx(50).epsilon(0.05));
  CHECK(flows(replaced(roads, "1 3 100 0 3 1 1", "1 3 0 0 2 0.5 0"))[0] == Approx(50).epsilon(0.05));
}

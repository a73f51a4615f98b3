// The examples' file readers, and the traffic equilibrium.
#include "support/affine_problem.hpp"
#include "support/catch.hpp"
#include "support/constraints.hpp"
#include "support/selection.hpp"
#include "support/tntp.hpp"
#include "support/traffic_equilibrium.hpp"

using namespace test;

namespace {

example::Table table_of(const std::string& bytes, const std::vector<std::string>& wanted = {}) {
  std::istringstream in(bytes);
  example::TextReader text(in);
  return example::TableParser(text, wanted).take();
}

example::Selection numbers(const std::string& bytes, char decimal = 0) {
  const example::Table table = table_of(bytes);
  return example::select(table, table.names, decimal);
}

std::string utf16(const std::string& text, bool big_endian) {
  std::string out;
  for (const char c : text) out += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return out;
}

const std::string roads =
    "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 3\n<END OF METADATA>\n~ from to ...\n"
    "1 2 100 0 1 1 1 ;\n2 3 100 0 1 1 1;\n1 3 100 0 3 1 1 ;\n";
const std::string trips = "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 300\nOrigin 1\n2:0; 3 : 300.0;\n";

example::RoadNetwork network_of(const std::string& links, const std::string& demands) {
  example::RoadNetwork network = example::parse_network(links);
  network.trips = example::parse_trips(demands, network.nodes);
  return network;
}

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  return text.replace(text.find(from), from.size(), to);
}

}  // namespace

TEST_CASE("Tables read the same however they were saved", "[examples]") {
  const std::string clean = "a,b\n1.5,-2\n3,4e2\n5,1\n";
  for (const std::string& bytes : std::vector<std::string>{clean,
                                                           "\xef\xbb\xbf" + clean,
                                                           "\xff\xfe" + utf16(clean, false),
                                                           "\xfe\xff" + utf16(clean, true),
                                                           utf16(clean, false),
                                                           "a,b\r\n1.5,-2\r\n3,4e2\r\n5,1",
                                                           "a,b\r1.5,-2\r3,4e2\r5,T\r",
                                                           "\"a\",\"b\"\n\"1.5\", -2\n+3,400\n5,\"1\"\n",
                                                           "a;b\n1,5;-2\n3;4,0e2\n5;1\n",
                                                           "a,b\n\"1,5\",-2\n3,400\n5,1\n",
                                                           "a\tb\n1.5\t-2\n3\t400\n5\t1\n",
                                                           " a   b\n1.5  -2\n  3 400 \n5 1\n",
                                                           "a,b\nx,1.5,-2\ny,3,400\nz,5,1\n",
                                                           ",a,b\n1,1.5,-2\n2,3,400\n3,5,1\n",
                                                           "id,a,b\n7,1.5,-2\n2,3,400\n3,5,1\n",
                                                           "\n\na,b\n\n1.5,-2\n,\n3,400\n5,1\n\n",
                                                           "Survey, 2024\n\n" + clean,
                                                           "Survey of 2024\n" + clean,
                                                           "Survey,\n" + clean,
                                                           "Sales, by month\n" + clean,
                                                           "sep=;\na;b\n1.5;-2\n3;400\n5;1\n",
                                                           "a,b,\n1.5,-2,\n3,400,\n5,1,\n",
                                                           "a,b\n1.5,\xe2\x88\x92"
                                                           "2\n3,400\n5,1\n"}) {
    CAPTURE(bytes);
    CHECK(table_of(bytes).names == std::vector<std::string>{"a", "b"});
    const MatrixXd values = numbers(bytes).values;
    REQUIRE(values.size() == 6);
    CHECK(values == MatrixXd{{1.5, -2}, {3, 400}, {5, 1}});
  }
  CHECK(numbers("index,b\n1.5,1\n2.5,2\n").values.cols() == 2);
  CHECK(table_of("\"x, \"\"y\"\"\",b\n1,2\n").names[0] == "x, \"y\"");
}

TEST_CASE("Missing values are counted, and doubts name their line and column", "[examples]") {
  const auto some = numbers("a,b\nNA,NA\n1,2\n3,\n4,NaN\n5,6\n");
  CHECK(some.values == MatrixXd{{1, 2}, {5, 6}});
  CHECK(example::dropped_note(some) == "left out 3 of 5 rows for missing values, on lines 2, 4, 5\n");
  CHECK_ERROR(numbers("a;b\n1;2\n3;1,234\n"), "line 3, column \"b\": the mark in \"1,234\"");
  CHECK_ERROR(numbers("a;b\n1;2\n3;1.234\n"), "--decimal");
  CHECK(numbers("a;b\n1;2\n3;1,234\n", ',').values(1, 1) == 1.234);
  CHECK_ERROR(numbers("a;b\n1,5;2\n3;1.234\n"), "line 3, column \"b\"");
  CHECK_ERROR(numbers("a,b\n1,2\n3,4\x1b[2J\n"), "line 3, column \"b\": \"4?[2J\" is not");
  CHECK_ERROR(numbers("a,b\n1,2\n3,inf\n"), "finite");
  CHECK_ERROR(numbers("a,b\n1,2\n3,4\n5\n"), "line 4, column 2");
  CHECK_ERROR(numbers("a,b\n1,2\n3,4\n\"5,6\n"), "line 4: a quote");
  CHECK_ERROR(numbers("1,2\n3,4\n"), "header");
  CHECK_ERROR(numbers("a,a\n3,4\n"), "two columns");
  CHECK_ERROR(numbers("a,b\n"), "no rows");
  CHECK_ERROR(numbers(""), "no header");
  CHECK_ERROR(numbers("PK\3\4...."), "spreadsheet");
  CHECK(example::csv_text("=1+1,\"x\"") == "\"'=1+1,\"\"x\"\"\"");
}

TEST_CASE("A long file reads the same across its pieces, with quotes, gaps and either line end",
          "[examples][heavy]") {
  const std::string end = GENERATE("\n", "\r\n");
  const Index rows = 60000;
  std::string bytes = "a,b,note" + end;
  for (Index i = 0; i < rows; ++i)
    bytes += svip::detail::text(i, ".5,", i == 50000 ? "NA" : std::to_string(-i),
                                i % 3 == 0 ? ",\"x\ny\"" : ",1", end);
  const auto chosen = example::select(table_of(bytes), {"a", "b"});
  CHECK(chosen.dropped_lines == std::vector<std::size_t>{2 + 50000 + 16667});
  REQUIRE(chosen.values.rows() == rows - 1);
  CHECK((chosen.values.rowwise().sum().array() == 0.5).all());
}

TEST_CASE("Text columns are factors, unless they are labels or numbers with a stray word", "[examples]") {
  using Kind = example::Request::Kind;
  const auto read = [](const std::string& bytes, example::Request request) {
    return example::Selector(table_of(bytes), {request}, 0).take();
  };
  const std::string doses = "dose,y\nlow,1\nnone,2\nHigh,3\nlow,4\nNA,5\nnone,6\n";
  const auto plain = read(doses, {"dose", Kind::numbers_or_factor});
  CHECK(plain.names == std::vector<std::string>{"dose[low]", "dose[none]"});
  CHECK(plain.values == MatrixXd{{1, 0}, {0, 1}, {0, 0}, {1, 0}, {0, 1}});
  CHECK(plain.notes.back() == "the level \"High\" is only on line 4; check its spelling");
  CHECK(read(doses, {"dose", Kind::factor, "none"}).names ==
        std::vector<std::string>{"dose[High]", "dose[low]"});
  CHECK(read(doses, {"dose", Kind::factor, {}, true}).names.size() == 3);
  CHECK(read(doses, {"dose", Kind::labels}).values == VectorXd{{1, 2, 0, 1, 2}});
  CHECK(read("n,y\n10,1\n9,1\n10,2\n2,1\n", {"n", Kind::factor}).names ==
        std::vector<std::string>{"n[9]", "n[10]"});
  CHECK(read("sex,y\nF,1\nM,2\nF,3\nF,4\n", {"sex", Kind::numbers_or_factor}).names ==
        std::vector<std::string>{"sex[M]"});
  CHECK_ERROR(read(doses, {"dose", Kind::factor, "mid"}), "no level \"mid\"");
  CHECK_ERROR(read("who,y\nAl,1\nBo,2\nCy,3\n", {"who", Kind::numbers_or_factor}),
              "3 different labels on 3 rows");
  CHECK_ERROR(read("x,y\n1,1\ntwo,2\n3,3\n", {"x", Kind::numbers_or_factor}),
              "line 3, column \"x\": \"two\" is not");
  CHECK_ERROR(read("x,y\n5%,1\n5%,2\n7%,3\n", {"x", Kind::numbers_or_factor}), "\"5%\" is not");
}

TEST_CASE("Index columns are left out, unless they are asked for", "[examples]") {
  CHECK(table_of(",,x\n0,0,1.5\n0,1,2.5\n").names == std::vector<std::string>{"x"});
  CHECK(table_of("Unnamed: 0.1,Unnamed: 0,x\n0,0,1.5\n1,1,2.5\n").names == std::vector<std::string>{"x"});
  CHECK(table_of("x,obs\n1.5,7\n2.5,8\n").names.size() == 1);
  CHECK(table_of("x,obs\n1.5,7\n2.5,8\n", {"OBS"}).names.size() == 2);
}

TEST_CASE("Linear constraints are read by name", "[examples]") {
  const std::vector<std::string> terms{"a", "a-b", "g[x=1]", "b"};
  const example::LinearConstraint first("-a + 2*a-b - 1.5 g[x=1] >= b - 3", terms);
  CHECK(first.row == Eigen::RowVector4d(1, -2, 1.5, 1));
  CHECK(first.limit == 3);
  CHECK_FALSE(first.equality);
  CHECK(example::LinearConstraint("a+b=1", terms).equality);
  CHECK_ERROR(example::LinearConstraint("a + c = 1", terms), "name of a term, but found \"c = 1\"");
  CHECK_ERROR(example::LinearConstraint("a < 1", terms), "<=");
  CHECK_ERROR(example::LinearConstraint("0 <= a <= 1", terms), "its end");
}

TEST_CASE("Malformed networks and unreachable destinations are refused", "[examples]") {
  CHECK_ERROR(network_of(replaced(roads, "2 3 100", "2 4 100"), trips), "the links join 4");
  CHECK_ERROR(network_of(replaced(roads, "2 3 100", "2 3 0"), trips), "line 6: the capacity");
  CHECK_ERROR(network_of(replaced(roads, "2 3 100", "2 3 1,5"), trips), "\"1,5\"");
  CHECK_ERROR(network_of(replaced(roads, "LINKS> 3", "LINKS> 4"), trips), "3 are listed");
  CHECK_ERROR(network_of(replaced(roads, "NODES> 3", "NODES> 1e12"), trips), "from 1 to 1000000");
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
  for (Index a = 0; const auto& [flow, interval] : found.links) {
    CHECK(flow == Approx(best(a)).epsilon(0.01));
    CHECK(interval.value().width() < 0.04 * flow);
    CHECK(interval.value().contains(best(a++)));
  }
}

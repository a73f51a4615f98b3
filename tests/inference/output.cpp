// Results as text, CSV, JSON and SVG.
#include <svip/svg.hpp>

#include "support/checks.hpp"
#include "support/custom.hpp"

using namespace test;

namespace {

/// Two estimates that are exact in binary, with standard errors of a half and two.
svip::Result<double> plain() {
  return svip::make_result<double>({"test", 10, VectorXd{{1.5, 4000}}, VectorXd{{0.25, 4}}.asDiagonal()});
}

struct WithTotal : MapOnly {
  static VectorXd outcomes(const VectorXd& x, const VectorXd& s) {
    return VectorXd::Constant(1, x.sum() + s(0));
  }
};

/// x − (2, 3) − ξ, with a total of at most 4.
svip::Result<double> named(const svip::Names& names, double coupling = 0) {
  const WithTotal oracle{{[](svip::Rng& rng) { return VectorXd::Constant(1, rng.normal()); },
                          [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                            out << x(0) + coupling * x(1) - 2 - s(0),
                                coupling * x(0) + x(1) - 3 + coupling - coupling * s(0);
                          }}};
  return svip::solve(oracle, Set(2).add_inequalities(MatrixXd::Ones(1, 2), VectorXd::Constant(1, 4)),
                     {.samples = 1000, .names = names});
}

template <class Write>
std::string written(Write write, const std::locale& locale = std::locale::classic()) {
  std::ostringstream out;
  out.imbue(locale);
  write(out);
  return out.str();
}

struct DecimalComma : std::numpunct<char> {
  [[nodiscard]] char do_decimal_point() const override { return ','; }
};

}  // namespace

TEST_CASE("The summary takes a level, and only it follows the stream's locale", "[inference]") {
  const std::locale comma(std::locale::classic(), new DecimalComma);
  const std::string summary = written([](auto& out) { svip::write_summary(out, plain(), 0.995); }, comma);
  CHECK(mentions(summary, "99,5% lower"));
  CHECK(mentions(summary, " 2,903517\n"));  // 1.5 + 2.807034 / 2
  CHECK(mentions(written([](auto& out) { svip::write_csv(out, plain()); }, comma),
                 "upper\nvariable,x[0],1.5,0.5,0.5200180077"));
  CHECK(mentions(written([](auto& out) { svip::write_json(out, plain()); }, comma),
                 R"({"name": "x[0]", "estimate": 1.5, "std_error": 0.5, "lower": 0.52)"));
  CHECK_ERROR(written([](auto& out) { svip::write_csv(out, plain(), 95); }), "level");
}

TEST_CASE("Names reach the summary and the messages, and columns stay aligned", "[inference]") {
  const auto fit = named({{"café", "小麦粉の量"}, {"total"}, {}, {"budget"}});
  const std::string summary = svip::detail::text(fit);
  CHECK(mentions(summary, "\nactive: budget, multiplier"));
  CHECK(mentions(summary, "\ntotal "));
  std::istringstream lines(summary);
  std::vector<std::size_t> bytes;
  for (std::string line; std::getline(lines, line);) bytes.push_back(line.size());
  CHECK(bytes[2] == bytes[1] + 1);  // é has two bytes
  CHECK(bytes[3] == bytes[1] + 5);  // and each of the others three, for two columns
  CHECK(fit.name({svip::Constraint::Kind::lower_bound, 0}) == "the lower bound of café");
  CHECK(mentions(named({{"left", "right"}}, 1).message(), "1 right"));
  CHECK_ERROR(named({{"one"}}), "1 names for 2 variables");
}

TEST_CASE("The summary of thousands of variables is short", "[inference]") {
  const MapOnly oracle{
      [](svip::Rng& rng) { return VectorXd::Constant(1, rng.normal()); },
      [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x.array() + 1 + s(0); }};
  const std::string summary =
      svip::detail::text(svip::solve(oracle, Set::orthant(1000), {.samples = 200, .sparse = true}));
  CHECK(std::count(summary.begin(), summary.end(), '\n') < 35);
  for (const char* part : {"\nx[19] ", "\n... 975 more\nx[995] ", "\nx[999] ", "1000 constraints are active"})
    CHECK(mentions(summary, part));
}

TEST_CASE("A name stays text in every format", "[inference]") {
  const auto fit = named({{"=1+1,\"<b>\"\\\x1b", "\xff&"}});
  CHECK(
      mentions(written([&](auto& out) { svip::write_csv(out, fit); }), "variable,\"'=1+1,\"\"<b>\"\"\\?\","));
  CHECK(mentions(written([&](auto& out) { svip::write_csv(out, fit); }), "variable,?&,"));
  const std::string json = written([&](auto& out) { svip::write_json(out, fit); });
  CHECK(mentions(json, R"("name": "=1+1,\"<b>\"\\?")"));
  CHECK(mentions(json, R"("name": "?&")"));
  CHECK(mentions(json, R"({"name": "inequality 0", "state": "active", "multiplier": 0.)"));
  const std::string picture =
      written([&](auto& out) { svip::svg::Figure({svip::svg::intervals(fit)}).write(out); });
  CHECK(mentions(picture, ">=1+1,&quot;&lt;b&gt;&quot;\\?</text>"));
  CHECK(mentions(picture, ">?&amp;</text>"));
}

TEST_CASE("What is not identified is written without an interval", "[inference]") {
  const auto fit = named({}, 1);
  CHECK(mentions(written([&](auto& out) { svip::write_csv(out, fit); }), ",,,\nvariable,x[1]"));
  CHECK(mentions(written([&](auto& out) { svip::write_json(out, fit); }), R"("status": "unidentified")"));
  CHECK(svip::svg::intervals(fit).notes == std::vector<std::string>(2, "no interval"));
}

TEST_CASE("A region's picture has its ellipse and the edges near it", "[inference]") {
  Set set = Set::box(VectorXd{{1, 0}}, VectorXd{{inf, inf}});
  set.add_inequalities(MatrixXd{{4, 1}}, VectorXd{{4009}});
  const svip::svg::Panel panel = svip::svg::region(plain(), set, 0, 1, 0.9);
  REQUIRE(panel.curves.size() == 5);
  for (const auto& point : panel.curves[2].points.colwise())
    CHECK(plain().region(0.9).squared_distance(point) == Approx(-2 * std::log(0.1)));
  CHECK(relative_error(panel.curves[3].points.row(0), MatrixXd::Ones(1, 2)) < 1e-12);
  CHECK(relative_error(MatrixXd{{4, 1}}.lazyProduct(panel.curves[4].points), MatrixXd::Constant(1, 2, 4009)) <
        1e-12);
}

TEST_CASE("A picture's labels tell an interval's ends apart, and lie within it", "[inference]") {
  const auto fit = svip::make_result<double>({"test", 10, VectorXd{{1000000.5}}, MatrixXd{{1e-4}}});
  svip::svg::Panel panel = svip::svg::intervals(fit);
  CHECK(mentions(panel.notes[0], "1000000.5  [1000000.480"));
  panel.title = panel.x_label = panel.y_label = panel.rows[0] = panel.notes[0] = std::string(80, 'W');
  const double length = 80 * 11.3;  // Helvetica's W at 12 pixels
  for (const bool has_rows : {true, false}) {
    if (!has_rows) panel.rows = panel.notes = {};
    std::istringstream picture(written([&](auto& out) { svip::svg::Figure({panel}).write(out); }));
    std::string line;
    std::getline(picture, line);
    const auto after = [&](const std::string& key) { return line.substr(line.find(key) + key.size()); };
    const Eigen::Vector2d size(std::stod(after("width=\"")), std::stod(after("height=\"")));
    int labels = 0;
    while (std::getline(picture, line)) {
      if (!mentions(line, "WWW")) continue;
      Eigen::Vector2d place;
      std::istringstream(after("translate(")) >> place(0) >> place(1);
      const Index axis = mentions(line, "rotate(-90)") ? 1 : 0;
      const double start = place(axis) - length * (mentions(line, "start") ? 0
                                                   : mentions(line, "end") ? 1
                                                                           : 0.5);
      CHECK((start >= 0 && start + length <= size(axis)));
      ++labels;
    }
    CHECK(labels == (has_rows ? 5 : 3));
  }
}

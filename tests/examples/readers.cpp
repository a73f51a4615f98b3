// The examples' readers of tables and constraints.
#include "support/affine_problem.hpp"
#include "support/catch.hpp"
#include "support/constraints.hpp"
#include "support/selection.hpp"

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

}  // namespace

TEST_CASE("Tables read the same however they were saved", "[examples]") {
  const std::string clean = "a,b\n1.5,-2\n3,4e2\n5,1\n";
  for (const std::string& bytes : std::vector<std::string>{clean,
                                                           "\xef\xbb\xbf" + clean,
                                                           "\xff\xfe" + utf16(clean, false),
                                                           "\xfe\xff" + utf16(clean, true),
                                                           utf16(clean, false),
                                                           "a,b\r\n1.5,-2\r\n3,4e2\r\n5,1",
                                                           "a,b\r1.5,-2\r3,4e2\r5,1\r",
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
  CHECK(example::dropped_note(some) ==
        "left out 3 of 5 rows for missing values in \"a\" (1), \"b\" (3), on lines 2, 4, 5\n");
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
    return example::Selector(table_of(bytes), {request}).take();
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

TEST_CASE("A label is text, and never passes through a number", "[examples]") {
  using Kind = example::Request::Kind;
  using Names = std::vector<std::string>;
  const auto read = [](const Names& cells, Kind kind, const example::Conventions& conventions = {}) {
    std::string bytes = "g,y\n";
    for (int copy = 0; copy < 2; ++copy)
      for (const std::string& cell : cells) bytes += cell + ",0.5\n";
    std::istringstream in(bytes);
    example::TextReader text(in);
    const Names labels(kind == Kind::labels ? 1 : 0, "g");
    return example::Selector(example::TableParser(text, {}, labels).take(), {{"g", kind, {}, true}},
                             conventions)
        .take();
  };
  const Kind any = Kind::numbers_or_factor;
  CHECK(read({"1.1", "1.10", "01", "1", "1e0", "100000"}, Kind::factor).names ==
        Names{"g[01]", "g[1]", "g[1e0]", "g[1.1]", "g[1.10]", "g[100000]"});
  CHECK(read({"1.1", "1.10", "A", "B"}, any).names == Names{"g[1.1]", "g[1.10]", "g[A]", "g[B]"});
  Names ids;
  for (int i = 0; i < 500; ++i) ids.push_back("123456789012345" + std::to_string(100 + i));
  CHECK(read(ids, Kind::labels).values.maxCoeff() == 499);
  ids.insert(ids.end(), 600, "other");
  CHECK_ERROR(read(ids, any), "name it in --factor");

  CHECK(read({"4", "4", "f"}, any).names == Names{"g[4]", "g[f]"});
  CHECK(read({"1", "f"}, any).names == Names{"g[1]", "g[f]"});
  CHECK(read({"T", "f", "NA"}, any).values == VectorXd{{1, 0, 1, 0}});
  CHECK(read({"1", "FALSE"}, any).values == VectorXd{{1, 0, 1, 0}});
  CHECK_ERROR(read({"2", "3", "T"}, Kind::numbers), "\"T\" is not");

  CHECK(read({"+", "-"}, any).names == Names{"g[+]", "g[-]"});
  CHECK(read({"1", "-", "\"NA\"", "2"}, any).values == VectorXd{{1, 2, 1, 2}});
  const auto continents = read({"EU", "\"NA\"", "NA", "\"\""}, any);
  CHECK(continents.names == Names{"g[EU]", "g[NA]"});
  CHECK(continents.dropped_lines == std::vector<std::size_t>{4, 5, 8, 9});
  CHECK(read({"EU", "NA", "-", "x"}, any, {0, Names{"-", "x"}}).names == Names{"g[EU]", "g[NA]"});
  CHECK(read({"1", "01", "9"}, Kind::factor, {0, Names{"01", "9"}}).names == Names{"g[1]"});
  CHECK(read({"1", "-999", "-999.0", ""}, any, {0, Names{"-999"}}).values == VectorXd{{1, 1}});
}

TEST_CASE("Long ids name rows, and a level without weight is left out", "[examples]") {
  std::string bytes = "id,x\n";
  for (int i = 100; i < 600; ++i) bytes += "123456789012345" + std::to_string(i) + ",1\n";
  CHECK(table_of(bytes).names == std::vector<std::string>{"x"});
  using Kind = example::Request::Kind;
  const auto chosen = example::Selector(table_of("n,site\n0,east\n5,north\n7,west\n2,south\n"),
                                        {{"n", Kind::counts}, {"site", Kind::numbers_or_factor}})
                          .take();
  CHECK(chosen.names == std::vector<std::string>{"n", "site[south]", "site[west]"});
  CHECK(chosen.notes.back() == "these levels of \"site\" have no weight, so they are left out: \"east\"");
  CHECK(example::dropped_note(chosen).empty());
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

// Constrained regression on a table in a file.
#include <iomanip>
#include <svip/svip.hpp>

#include "support/arguments.hpp"
#include "support/table.hpp"

namespace {

using example::Arguments;
using example::refuse;
using Names = std::vector<std::string>;

constexpr const char* usage = R"(Usage: regression FILE --response NAME [OPTION...]

Fits a regression to a table with a header line, and prints robust intervals for the population behind its rows.

  --model ols|logistic|poisson|quantile   the loss; ols by default
  --quantile TAU        for the quantile model; 0.5 by default
  --columns A,B         the predictors; by default all other columns, except row names
  --exclude A,B         columns to leave out
  --no-intercept
  --positive A,B        coefficients that must be at least 0
  --negative A,B        coefficients that must be at most 0
  --bound A=LOW:HIGH    bounds for a coefficient or the intercept; either may be empty; may be repeated
  --lasso PENALTY       adds PENALTY * sum |coefficient| to the mean loss, in the columns' own units
  --level LEVEL         of the intervals; 0.95 by default
  --decimal .|,         the file's decimal mark, where its numbers do not show it
  --format text|csv     CSV has the columns term,estimate,std_error,lower,upper

Cells may be separated by commas, semicolons, tabs, bars or spaces. Rows with a missing value are left out and
counted. Notes and warnings go to standard error. Files may have up to 1 GiB.
)";

/// In the file's order.
Names predictors(const example::Table& table, const Arguments& arguments, std::size_t response) {
  std::vector<bool> chosen(table.names.size(), !arguments.has("--columns"));
  for (const std::string& name : arguments.list("--columns")) {
    if (example::column_of(table, name) == response) refuse("the response cannot also be a predictor");
    chosen[example::column_of(table, name)] = true;
  }
  for (const std::string& name : arguments.list("--exclude")) chosen[example::column_of(table, name)] = false;
  Names names;
  for (std::size_t j = 0; j < chosen.size(); ++j)
    if (chosen[j] && j != response) names.push_back(table.names[j]);
  return names;
}

svip::Polyhedron<double> bounds(const Arguments& arguments, const svip::Regression& model) {
  example::Table terms{model.names, {}};
  if (model.intercept) terms.names.insert(terms.names.begin(), "intercept");
  Eigen::VectorXd upper = Eigen::VectorXd::Constant(std::ssize(terms.names), HUGE_VAL);
  Eigen::VectorXd lower = -upper;
  const auto limit = [&](const std::string& name, double low, double high) {
    const auto j = static_cast<svip::Index>(example::column_of(terms, name));
    lower(j) = std::max(lower(j), low);
    upper(j) = std::min(upper(j), high);
    if (lower(j) > upper(j)) refuse("the bounds of ", example::excerpt(name), " leave no value");
  };
  for (const std::string& name : arguments.list("--positive")) limit(name, 0, HUGE_VAL);
  for (const std::string& name : arguments.list("--negative")) limit(name, -HUGE_VAL, 0);
  for (const std::string& bound : arguments.all("--bound")) {
    const std::size_t equals = bound.rfind('=');
    const std::size_t colon = bound.find(':', equals);
    const auto end = [&](std::size_t from, std::size_t to, double none) {
      const auto value = colon == std::string::npos
                             ? std::nullopt
                             : (from == to ? none : example::parse_number(bound.substr(from, to - from)));
      if (!value) refuse("--bound needs NAME=LOW:HIGH, but is ", example::excerpt(bound));
      return *value;
    };
    limit(bound.substr(0, equals), end(equals + 1, colon, -HUGE_VAL), end(colon + 1, bound.size(), HUGE_VAL));
  }
  return svip::Polyhedron<double>::box(lower, upper);
}

/// The library would name a row, which is not the file's line.
void check_responses(const example::Selection& data, svip::Loss loss, const std::string& name) {
  for (svip::Index i = 0; const std::size_t line : data.lines) {
    const double y = data.values(i++, 0);
    if ((loss == svip::Loss::logistic && (y < 0 || y > 1)) || (loss == svip::Loss::poisson && y < 0))
      refuse("line ", line, ", column ", example::excerpt(name), ": the response is ", y, ", but must be ",
             loss == svip::Loss::logistic ? "from 0 to 1 for a logistic model"
                                          : "at least 0 for a Poisson model");
  }
}

void print(const svip::Result<double>& fit, double level, bool csv) {
  const Eigen::VectorXd estimate = fit.estimate();
  const Eigen::VectorXd errors = fit.standard_errors();
  std::size_t margin = 4;
  for (svip::Index j = 0; j < estimate.size(); ++j) margin = std::max(margin, fit.name(j).size());
  const auto row = [&](const std::string& term, const auto&... cells) {
    std::cout << (csv ? example::csv_text(term) : term + std::string(margin - term.size(), ' '));
    ((csv ? std::cout << ',' << cells : std::cout << std::setw(16) << cells), ...);
    std::cout << '\n';
  };
  if (!csv) std::cout << fit.method() << "; " << 100 * level << "% intervals\n";
  std::cout.precision(csv ? 12 : 8);
  row("term", "estimate", "std_error", "lower", "upper");
  for (svip::Index j = 0; j < estimate.size(); ++j)
    row(fit.name(j), estimate(j), errors(j), fit.interval(j, level).lower, fit.interval(j, level).upper);
}

void run(const Arguments& arguments) {
  if (arguments.has("--help")) {
    std::cout << usage;
    return;
  }
  if (arguments.files.size() != 1 || !arguments.has("--response"))
    refuse("give one FILE and --response NAME; see --help");
  svip::Regression model{.loss = static_cast<svip::Loss>(
                             arguments.choice("--model", {"ols", "logistic", "poisson", "quantile"})),
                         .quantile = arguments.number("--quantile", 0.5),
                         .intercept = !arguments.has("--no-intercept"),
                         .lasso = arguments.number("--lasso", 0)};
  if (arguments.has("--quantile") && model.loss != svip::Loss::quantile)
    refuse("--quantile needs --model quantile");
  const double level = arguments.number("--level", 0.95);
  if (!(level > 0 && level < 1)) refuse("--level must lie between 0 and 1, but is ", level);
  const bool csv = arguments.choice("--format", {"text", "csv"}) == 1;
  const char decimal = arguments.has("--decimal") ? ".,"[arguments.choice("--decimal", {".", ","})] : '\0';

  const example::Table table = example::read_table(arguments.files[0]);
  const std::size_t response = example::column_of(table, arguments.all("--response").back());
  Names used = model.names = predictors(table, arguments, response);
  used.insert(used.begin(), table.names[response]);
  if (arguments.has("--positive") || arguments.has("--negative") || arguments.has("--bound"))
    model.constraints = bounds(arguments, model);
  const example::Selection data = example::select(table, used, decimal);
  if (!table.row_names.empty())
    std::cerr << "note: column " << example::excerpt(table.row_names)
              << " is taken as row names; rename it to use it\n";
  std::cerr << example::dropped_note(data);
  check_responses(data, model.loss, used[0]);

  const auto fit = svip::regress(data.values.rightCols(data.values.cols() - 1), data.values.col(0), model);
  if (!fit.ok()) refuse(fit.message());
  print(fit, level, csv);
  for (const auto& report : fit.constraints())
    if (report.state != svip::ConstraintState::inactive)
      std::cerr << "note: the "
                << (report.constraint.kind == svip::Constraint::Kind::lower_bound ? "lower" : "upper")
                << " bound of " << fit.name(report.constraint.index)
                << (report.state == svip::ConstraintState::active ? " binds\n" : " may bind\n");
  for (const std::string& warning : fit.warnings()) std::cerr << "warning: " << warning << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  return example::run_program([&] {
    run({argc,
         argv,
         {"--response", "--model", "--quantile", "--columns", "--exclude", "--positive", "--negative",
          "--bound", "--lasso", "--level", "--decimal", "--format"},
         {"--no-intercept"}});
  });
}

// Constrained regression on a table in a file.
#include <iomanip>
#include <svip/svip.hpp>

#include "support/constraints.hpp"
#include "support/selection.hpp"

namespace {

using example::Arguments;
using example::refuse;
using example::Request;
using Names = std::vector<std::string>;

constexpr const char* usage = R"(Usage: regression FILE --response NAME [OPTION...]

Fits a regression to a table with a header line, and prints robust intervals for the population behind its rows.

  --model ols|logistic|poisson|quantile   the loss; ols by default
  --quantile TAU        for the quantile model; 0.5 by default
  --columns A,B         the predictors; by default all other columns, except row names
  --exclude A,B         columns to leave out
  --no-intercept
  --factor A,B          columns of numbers to take as factors, as columns of text always are
  --reference A=LEVEL   the level that a factor's others are compared with; by default its first in order
  --offset NAME         a column that is added to the linear predictor, such as the log of an exposure
  --weights NAME        a column with the weight of each row
  --counts NAME         a column with the number of rows that each stands for, as in a table of frequencies
  --cluster NAME        a column of labels; rows that share one may be correlated
  --lasso PENALTY       adds PENALTY * sum |coefficient| to the mean loss, in the columns' own units
  --level LEVEL         of the intervals; 0.95 by default
  --decimal .|,         the file's decimal mark, where its numbers do not show it
  --missing A,B         what marks a missing value, besides an empty cell; by default NA, NaN, ? and the like
  --format text|csv     CSV has the columns term,estimate,std_error,lower,upper

Constraints, on terms such as intercept, dose and group[high]. Those with a value may be repeated.

  --positive A,B        coefficients that must be at least 0
  --negative A,B        coefficients that must be at most 0
  --bound A=LOW:HIGH    either may be empty
  --constraint TEXT     such as "a + b = 1" or "2 * a >= b - 1"
  --nonnegative, --sum-to-one, --increasing    on all coefficients but the intercept, in the file's order

Cells may be separated by commas, semicolons, tabs, bars or spaces. Rows with a missing value are left out and
counted. Notes and warnings go to standard error. Files may have up to 1 GiB.
)";

constexpr std::array row_options{
    std::pair("--offset", Request::Kind::numbers), std::pair("--weights", Request::Kind::weights),
    std::pair("--counts", Request::Kind::counts), std::pair("--cluster", Request::Kind::labels)};

/// Every column that an option names.
Names named_columns(const Arguments& arguments) {
  Names names;
  for (const char* option : {"--columns", "--exclude", "--factor", "--positive", "--negative"})
    for (const std::string& name : arguments.list(option)) names.push_back(name);
  for (const char* option :
       {"--response", "--offset", "--weights", "--counts", "--cluster", "--reference", "--bound"})
    for (const std::string& value : arguments.all(option))
      names.insert(names.end(), {value, value.substr(0, value.find('='))});
  return names;
}

/// The columns that an option says are labels.
Names label_columns(const Arguments& arguments) {
  Names names = arguments.list("--factor");
  for (const std::string& name : arguments.all("--cluster")) names.push_back(name);
  for (const std::string& value : arguments.all("--reference"))
    names.push_back(value.substr(0, value.find('=')));
  return names;
}

/// The response, the columns of the row options that are given, and then the predictors in the file's order.
std::vector<Request> requests_for(const Names& names, const Arguments& arguments,
                                  const svip::Regression& model) {
  const auto column = [&](const std::string& name) { return example::column_of(names, name); };
  std::vector<Request> requests{{arguments.all("--response").back(), model.loss == svip::Loss::logistic
                                                                         ? Request::Kind::numbers_or_factor
                                                                         : Request::Kind::numbers}};
  for (const auto& [option, kind] : row_options)
    if (arguments.has(option)) requests.push_back({arguments.all(option).back(), kind});
  std::vector<bool> chosen(names.size(), !arguments.has("--columns"));
  for (const Request& request : requests) chosen[column(request.name)] = false;
  for (const std::string& name : arguments.list("--columns")) {
    if (column(name) == column(requests[0].name)) refuse("the response cannot also be a predictor");
    chosen[column(name)] = true;
  }
  for (const std::string& name : arguments.list("--exclude")) chosen[column(name)] = false;
  for (std::size_t j = 0; j < names.size(); ++j)
    if (chosen[j]) requests.push_back({names[j], Request::Kind::numbers_or_factor, {}, !model.intercept});
  const auto make_factor = [&](const std::string& name) -> Request& {
    const auto at = std::find_if(requests.rbegin(), requests.rend(), [&](const Request& request) {
      return column(request.name) == column(name);
    });
    if (at == requests.rend() ||
        (at->kind != Request::Kind::numbers_or_factor && at->kind != Request::Kind::factor))
      refuse("column ", example::excerpt(name), " is no predictor, so it cannot be a factor");
    at->kind = Request::Kind::factor;
    return *at;
  };
  for (const std::string& name : arguments.list("--factor")) make_factor(name);
  for (const std::string& reference : arguments.all("--reference")) {
    const std::size_t equals = reference.find('=');
    if (equals == std::string::npos)
      refuse("--reference needs COLUMN=LEVEL, but is ", example::excerpt(reference));
    make_factor(reference.substr(0, equals)).reference = reference.substr(equals + 1);
  }
  return requests;
}

/// The library would name a row, which is not the file's line.
void require_range(const example::Selection& data, svip::Index column, const char* what, double most,
                   const char* rule, bool whole = false) {
  for (svip::Index i = 0; const std::size_t line : data.lines)
    if (const double value = data.values(i++, column);
        value < 0 || value > most || (whole && value != std::floor(value)))
      refuse("line ", line, ", column ", example::excerpt(data.names[static_cast<std::size_t>(column)]),
             ": the ", what, " is ", value, ", but must be ", rule);
}

/// Gives the model the data's offset, weights, counts, clusters and names. Returns the first column of the
/// predictors.
svip::Index describe_rows(const example::Selection& data, const Arguments& arguments,
                          svip::Regression& model) {
  if (data.lines.empty())
    refuse("no row has all its values", data.dropped_lines.size() < data.rows ? " and a weight" : "");
  if (std::count(data.requests.begin(), data.requests.end(), 0) != 1)
    refuse("a response of text must have exactly two levels");
  if (model.loss == svip::Loss::logistic)
    require_range(data, 0, "response", 1, "from 0 to 1 for a logistic model");
  if (model.loss == svip::Loss::poisson)
    require_range(data, 0, "response", HUGE_VAL, "at least 0 for a Poisson model");
  svip::Index next = 1;
  if (arguments.has("--offset")) model.offset = data.values.col(next++);
  if (arguments.has("--weights")) {
    require_range(data, next, "weight", HUGE_VAL, "at least 0");
    model.weights = data.values.col(next++);
  }
  if (arguments.has("--counts")) {
    require_range(data, next, "count", HUGE_VAL, "a whole number of at least 0", true);
    model.counts = data.values.col(next++);
  }
  if (arguments.has("--cluster"))
    for (const double label : data.values.col(next++)) model.clusters.push_back(std::llround(label));
  model.names.assign(data.names.begin() + next, data.names.end());
  return next;
}

/// A coefficient that is not identified has only its name, and one without an interval its estimate too.
void print(const svip::Result<double>& fit, double level, bool csv) {
  const Eigen::VectorXd estimate = fit.estimate();
  std::size_t margin = 4;
  for (svip::Index j = 0; j < estimate.size(); ++j)
    margin = std::max(margin, example::display_width(fit.name(j)));
  // A coefficient far larger than its error needs more, to tell the ends of its interval apart.
  int digits = csv ? 12 : 8;
  for (svip::Index j = 0; j < estimate.size(); ++j)
    while (fit.identifies(j) && fit.standard_error(j) > 0 && digits < std::numeric_limits<double>::digits10 &&
           std::abs(estimate(j)) > fit.standard_error(j) * std::pow(10.0, digits - 3))
      ++digits;
  const auto row = [&](const std::string& term, const auto&... cells) {
    std::cout << (csv ? example::csv_text(term)
                      : term + std::string(margin - example::display_width(term), ' '));
    ((csv ? std::cout << ',' << cells : std::cout << std::setw(digits + 8) << cells), ...);
    std::cout << '\n';
  };
  if (!csv) std::cout << fit.method() << "; " << 100 * level << "% intervals\n";
  std::cout.precision(digits);
  row("term", "estimate", "std_error", "lower", "upper");
  for (svip::Index j = 0; j < estimate.size(); ++j) {
    if (!fit.identifies(j) && fit.ok()) {
      csv ? row(fit.name(j), estimate(j), "", "", "") : row(fit.name(j), estimate(j), "no interval");
      continue;
    }
    if (!fit.identifies(j)) {
      csv ? row(fit.name(j), "", "", "", "") : row(fit.name(j), "not identified");
      continue;
    }
    const auto [lower, upper] = fit.interval(j, level);
    row(fit.name(j), estimate(j), fit.standard_error(j), lower, upper);
  }
}

void note_constraints(const svip::Result<double>& fit, const Names& inequalities) {
  using Kind = svip::Constraint::Kind;
  for (const auto& [constraint, state, multiplier, interval] : fit.constraints()) {
    if (state == svip::ConstraintState::inactive || constraint.kind == Kind::equality) continue;
    std::cerr << "note: "
              << (constraint.kind == Kind::inequality
                      ? example::excerpt(inequalities[static_cast<std::size_t>(constraint.index)])
                      : (constraint.kind == Kind::lower_bound ? "the lower bound of "
                                                              : "the upper bound of ") +
                            fit.name(constraint.index))
              << (state == svip::ConstraintState::active ? " binds\n" : " may bind\n");
  }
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
  example::Conventions conventions;
  if (arguments.has("--decimal")) conventions.decimal = ".,"[arguments.choice("--decimal", {".", ","})];
  if (arguments.has("--missing")) conventions.missing = arguments.list("--missing");

  example::Table table =
      example::read_table(arguments.files[0], named_columns(arguments), label_columns(arguments));
  for (const std::string& name : table.row_names)
    std::cerr << "note: column " << example::excerpt(name)
              << " is taken as row names; name it in --columns to use it\n";
  const std::vector<Request> requests = requests_for(table.names, arguments, model);
  const example::Selection data = example::Selector(std::move(table), requests, conventions).take();
  for (const std::string& note : data.notes) std::cerr << "note: " << note << '\n';
  std::cerr << example::dropped_note(data);
  const svip::Index first = describe_rows(data, arguments, model);
  Names terms = model.names;
  if (model.intercept) terms.insert(terms.begin(), "intercept");
  const example::Constraints constraints =
      example::read_constraints(arguments, terms, model.intercept ? 1 : 0);
  model.constraints = constraints.set;

  const auto fit =
      svip::regress(data.values.rightCols(data.values.cols() - first), data.values.col(0), model);
  bool any = fit.ok();
  for (svip::Index j = 0; j < std::ssize(terms); ++j) any = any || fit.identifies(j);
  if (!any) refuse(fit.message());
  print(fit, level, csv);
  if (fit.ok()) note_constraints(fit, constraints.inequalities);
  if (!fit.ok()) std::cerr << "warning: " << fit.message() << '\n';
  for (const std::string& warning : fit.warnings()) std::cerr << "warning: " << warning << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  return example::run_program([&] {
    run({argc,
         argv,
         {"--response", "--model",      "--quantile", "--columns", "--exclude", "--factor",   "--reference",
          "--offset",   "--weights",    "--counts",   "--missing", "--cluster", "--positive", "--negative",
          "--bound",    "--constraint", "--lasso",    "--level",   "--decimal", "--format"},
         {"--no-intercept", "--nonnegative", "--sum-to-one", "--increasing"}});
  });
}

// Constrained regression, with intervals for the coefficients.
#pragma once

#include <svip/models/staged_fit.hpp>
#include <svip/models/wide_lasso.hpp>

namespace svip {
namespace detail {

/// With `ordered`, the rows came as a stream.
template <class T>
Findings<T> regress_table(const Predictors<T>& x, const Vec<T>& y, const Regression& model,
                          const Options& options, bool ordered) {
  dense_dimension(check_model(model, x.cols()), "a regression");
  check_table(model, x, y);
  Responses<T> rows(x, y, model, !ordered);
  if (model.target == Target::exact_solution && y.size() > 0) {
    const Mat<T> columns = transposed(rows.terms(x, false));
    return regress_or_resume<T>(without_row_data(model), table_reader(columns, rows.y, nullptr), options,
                                columns, rows.y, 0, [] { return true; });
  }
  Mat<T> terms = rows.terms(x, model.intercept);
  const Index count = rows.total();
  Findings<T> found = is_wide_lasso(model, x.cols())
                          ? WideLasso<T>(model, std::move(terms), std::move(rows)).run()
                          : TableFit<T>(model, std::move(terms), std::move(rows)).run(ordered);
  found.method = model.clusters.empty() ? "Converged fit, sandwich covariance"
                                        : "Converged fit, clustered sandwich covariance";
  found.table = {count, Target::population};
  return found;
}

/// The first rows are held: more of them while a group or an event is rare among them. If they are all there
/// is, they are fitted in memory.
template <class T>
Findings<T> regress_rows(Index columns, const RowReader<T>& reader, const Regression& model,
                         Options options) {
  constexpr Index first_rows = 4096;
  constexpr Index most_numbers = Index{1} << 22U;  // that are held for a rare group: 32 MB, three times over
  dense_dimension(check_model(without_row_data(model), columns), "a regression");
  check_options(options);
  if (model.target != Target::population)
    fail("a stream is read once, so its intervals are for Target::population");
  if (options.threads > 1 || options.streams > 1)
    fail("a stream of rows has one reader, so it takes one thread");
  options.samples = (std::numeric_limits<std::int64_t>::max)() / 4;
  if (options.warm_up == 0) options.warm_up = (std::max<Index>)(first_rows, warm_up_per_variable * columns);
  const auto first = static_cast<Index>(options.warm_up);
  Mat<T> rows(columns, 0);
  Vec<T> y;
  Rng unused;
  for (Index size = first;; size *= warm_up_growth) {
    const Index had = y.size();
    rows.conservativeResize(columns, size);
    y.conservativeResize(size);
    if (const Index count =
            had + reader(unused, rows.data() + had * columns, columns, y.data() + had, size - had);
        count < size)
      return regress_table<T>(transposed<T>(rows.leftCols(count)), y.head(count), model, options, true);
    require_finite(transposed(rows), "the matrix of the first rows");
    const Index rare = rare_term(model, rows, y);
    if (rare < 0) break;
    if (warm_up_growth * size * (columns + 2) <= most_numbers) continue;
    if (std::error_code ignored; std::filesystem::exists(options.checkpoint, ignored))
      break;  // an earlier run went on
    Findings<T> found;
    found.method = "Stream of rows";
    found.samples = size;
    found.names.variables = term_names(model, columns);
    found.estimate = Vec<T>::Zero(std::ssize(found.names.variables));
    found.mark_failed(
        Status::too_few_samples,
        text("the stream's first ", size, " rows have too few events, or too few members of a group, to fit ",
             found.name(rare),
             ". Fit the rows in memory, raise Options::warm_up, or shuffle them if they are in order."));
    return found;
  }
  Index next = 0;
  bool went_on = false;
  const RowReader<T> all = [&, held = table_reader(rows, y, &next)](Rng& rng, T* features, Index stride,
                                                                    T* responses, Index count) {
    const Index got = held(rng, features, stride, responses, count);
    went_on = went_on || got < count;
    return got == count ? got
                        : got + reader(rng, features + got * stride, stride, responses + got, count - got);
  };
  Findings<T> found =
      regress_or_resume<T>(model, all, options, rows.leftCols(first), y.head(first), y.size(), [&] {
        next = 0;
        return !went_on;
      });
  found.table = {found.samples, Target::population};
  return found;
}

/// Findings about the coefficients go out as those of solve do.
template <class T>
Result<T> released_fit(Findings<T> found, const Regression& model) {
  if (!found.usable()) return Result<T>(std::move(found));
  const Polyhedron<T> set = model.constraints.value_or(Polyhedron<T>(found.estimate.size()));
  return Result<T>(released(std::move(found), set, epsilon<T>));
}

}  // namespace detail

/// Fits the model to the rows of `x`, and reports the intercept, if any, and then a coefficient for each
/// column. The order of the rows does not matter, nor the offset or scale of a column. For Target::population
/// the fit is converged and `options` is unused; for Target::exact_solution, rows are resampled as the
/// options say. Data that cannot identify the coefficients give a Result that is not ok(), with the cause. At
/// most 5,000 terms, or 2,500 with a lasso and constraints or a quantile.
template <DenseExpression X, DenseExpression Y>
Result<double> regress(const X& x, const Y& y, const Regression& model = {}, const Options& options = {}) {
  detail::require_shape(y, x.rows(), 1, "the response");
  return detail::released_fit(detail::regress_table<double>(x.template cast<double>(),
                                                            y.template cast<double>(), model, options, false),
                              model);
}

/// Fits the model to a stream of any length, in one pass and constant memory. `next(features, response)`
/// fills in a row, or returns false at the end. The whole stream is read, whatever Options::samples says.
/// Rows should come in random order; the result warns if they drift or look sorted.
template <std::invocable<Eigen::Map<Eigen::VectorXd>&, double&> Next>
Result<double> regress_stream(Index columns, Next next, const Regression& model = {},
                              const Options& options = {}) {
  std::int64_t read = 0;
  bool ended = false;
  const auto reader = [&](Rng& /*rng*/, double* features, Index stride, double* responses, Index count) {
    Index got = 0;
    for (; got < count && !ended; ++got) {
      Eigen::Map<Eigen::VectorXd> row(features + got * stride, columns);
      if (!next(row, responses[got])) break;
      detail::check_response(model, responses[got], read + got);
    }
    ended = ended || got < count;
    read += got;
    return got;
  };
  return detail::released_fit(detail::regress_rows<double>(columns, reader, model, options), model);
}

}  // namespace svip

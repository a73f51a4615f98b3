// Constrained regression, with intervals for the coefficients.
#pragma once

#include <numeric>
#include <svip/models/table_fit.hpp>
#include <svip/solve.hpp>

namespace svip {
namespace detail {

/// Runs solve's stages on the reader's rows. `rows` and `y` are some of them, for the diagnosis.
template <class T>
Findings<T> regress_by_stages(const Design<T>& design, const RowReader<T>& reader, const Options& options,
                              const Mat<T>& rows, const Vec<T>& y) {
  if (options.sparse) fail("a regression has no sparse path, so Options::sparse must be false");
  Problem<T> problem{row_source(design, reader), design.set(), Vec<T>::Zero(design.dimension())};
  problem.source.has_jacobian = design.model->loss != Loss::quantile;
  problem.reported = design.to_coefficients();
  problem.reads_rows = design.model->target == Target::population;
  if (!problem.reads_rows) {
    problem.table = {y.size(), design.model->target};
    problem.source.draw_state = DrawState::none;
  }
  problem.is_spurious = [&](const Findings<T>& found) {
    return !separating_terms(design, found, y, static_cast<T>(found.samples)).empty();
  };
  Findings<T> found = run_automatic(problem, options, {});
  diagnose(found, design, rows, separating_terms(design, found, y, static_cast<T>(found.samples)));
  return found;
}

/// Sorting the rows first makes every sum, and so the result, independent of their order.
template <class T>
Findings<T> regress_table(const Mat<T>& x, const Vec<T>& given, const Regression& model,
                          const Options& options, bool ordered) {
  check_table(model, x, given);
  std::vector<Index> order(static_cast<std::size_t>(given.size()));
  std::iota(order.begin(), order.end(), Index{0});
  if (!ordered) {
    std::sort(order.begin(), order.end(), [&](Index a, Index b) {
      for (Index j = 0; j < x.cols(); ++j)
        if (x(a, j) != x(b, j)) return x(a, j) < x(b, j);
      return given(a) < given(b);
    });
  }
  const Mat<T> rows = columns_of(transposed(x), order);
  Vec<T> y = given;
  for (Index i = 0; const Index row : order) y(i++) = given(row);
  Design<T> design(model, rows);
  Findings<T> found;
  if (model.target == Target::population || y.size() == 0) {
    found = TableFit<T>(design, rows, y).run(ordered);
    found.method = "Converged fit, sandwich covariance";
    found.table = {y.size(), Target::population};
  } else {
    found = regress_by_stages(design, table_reader(rows, y, nullptr), options, rows, y);
  }
  design.express(found);
  return found;
}

/// The first rows fix the standardisation. If they are all there is, they are fitted in memory.
template <class T>
Findings<T> regress_rows(Index columns, const RowReader<T>& reader, const Regression& model,
                         Options options) {
  dense_dimension(check_model(model, columns), "a regression");
  check_options(options);
  if (model.target != Target::population)
    fail("a stream is read once, so its intervals are for Target::population");
  if (options.threads > 1 || options.streams > 1)
    fail("a stream of rows has one reader, so it takes one thread");
  options.samples = (std::numeric_limits<std::int64_t>::max)() / 4;
  if (options.warm_up == 0) options.warm_up = (std::max<Index>)(4096, 10 * columns);
  Mat<T> rows(columns, options.warm_up);
  Vec<T> y(options.warm_up);
  Rng unused;
  if (const Index count = reader(unused, rows.data(), columns, y.data(), y.size()); count < y.size())
    return regress_table<T>(transposed<T>(rows.leftCols(count)), y.head(count), model, options, true);
  require_finite(transposed(rows), "the matrix of the first rows");
  const Design<T> design(model, rows);
  Index next = 0;
  const RowReader<T> all = [&, first = table_reader(rows, y, &next)](Rng& rng, T* features, Index stride,
                                                                     T* responses, Index count) {
    const Index got = first(rng, features, stride, responses, count);
    return got == count ? got
                        : got + reader(rng, features + got * stride, stride, responses + got, count - got);
  };
  Findings<T> found = regress_by_stages(design, all, options, rows, y);
  if (!found.ok() && found.status != Status::stopped)
    found.warnings.emplace_back(
        "the fit starts from the stream's first rows, so it can also fail if the rows look sorted. If so, "
        "shuffle them or fit them in memory.");
  found.table = {found.samples, Target::population};
  design.express(found);
  return found;
}

}  // namespace detail

/// Fits the model to the rows of `x`, and reports the intercept, if any, and then a coefficient for each
/// column. The order of the rows does not matter. For Target::population the fit is converged and `options`
/// is unused; for Target::exact_solution, rows are resampled as the options say. Data that cannot identify
/// the coefficients give a Result that is not ok(), with the cause. At most 5,000 terms, or 2,500 with a
/// lasso.
template <DenseExpression X, DenseExpression Y>
Result<double> regress(const X& x, const Y& y, const Regression& model = {}, const Options& options = {}) {
  detail::require_shape(y, x.rows(), 1, "the response");
  return Result<double>(detail::regress_table<double>(x.template cast<double>(), y.template cast<double>(),
                                                      model, options, false));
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
  return Result<double>(detail::regress_rows<double>(columns, reader, model, options));
}

}  // namespace svip

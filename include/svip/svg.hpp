// Pictures of a Result. Optional: svip.hpp does not include it.
#pragma once

#include <iomanip>
#include <numbers>
#include <svip/figure.hpp>
#include <svip/geometry/polyhedron.hpp>
#include <svip/inference/result_rows.hpp>

namespace svip::svg {

/// The outline of an ellipse, from a bounded region in two variables.
template <std::floating_point T>
Eigen::Matrix2Xd outline(const Region<T>& region) {
  constexpr Index steps = 90;
  const Eigen::MatrixXd shape = region.shape().template cast<double>();
  if (shape.rows() != 2) detail::fail("an outline needs a region in 2 variables, but it has ", shape.rows());
  Eigen::Matrix2Xd points = region.centre().template cast<double>().replicate(1, steps + 1);
  for (Index i = 0; i <= steps; ++i)
    for (Index k = 0; k < shape.cols(); ++k)
      points.col(i) +=
          shape.col(k) *
          std::cos(std::numbers::pi * (2 * static_cast<double>(i) / steps - static_cast<double>(k) / 2));
  return points;
}

/// A bar for an interval at the height y, with ticks of this half-length at its ends.
template <std::floating_point T>
Eigen::Matrix2Xd bar(const Interval<T>& interval, double y, double tick) {
  const auto lower = static_cast<double>(interval.lower);
  const auto upper = static_cast<double>(interval.upper);
  return Eigen::Matrix<double, 2, 6>{{lower, lower, lower, upper, upper, upper},
                                     {y - tick, y + tick, y, y, y - tick, y + tick}};
}

/// The intervals of the first 200 variables, by name, with their ends in figures.
template <std::floating_point T>
Panel intervals(const Result<T>& result, double level = 0.95) {
  constexpr Index most_rows = 200;
  using Rows = detail::ResultRows<T>;
  detail::require_level(level);
  const Index n = Rows::variables(result);
  Panel panel{detail::text(100 * level, "% intervals"),
              n > most_rows ? detail::text("the first ", most_rows, " of ", n, " variables") : "",
              "",
              {}};
  if (!result.ok()) panel.title += detail::text(" (", result.status(), ")");
  if (result.ok() && !result.warnings().empty()) panel.title += " (with warnings)";
  for (Index j = (std::min)(n, most_rows); j-- > 0;) {
    const auto row = Rows::variable(result, j, level);
    const auto& [name, estimate, error, interval] = row;
    const auto y = static_cast<double>(panel.rows.size());
    panel.rows.push_back(name);
    panel.notes.push_back(interval ? detail::text(std::setprecision(detail::digits_for<T>({row})), estimate,
                                                  "  [", interval->lower, ", ", interval->upper, ']')
                                   : "no interval");
    if (!interval) continue;
    panel.curves.push_back({"", "#0072b2", bar(*interval, y, 0.12)});
    panel.curves.push_back({"", "black", bar<T>({estimate, estimate}, y, 0.22)});
  }
  return panel;
}

/// The marginal region of two coordinates, with the edges of the set near it. An edge that involves other
/// variables is drawn with those at their estimates. Throws as marginal_region and Region::shape do.
template <std::floating_point T, std::floating_point S>
Panel region(const Result<T>& result, const Polyhedron<S>& set, Index first, Index second,
             double level = 0.95) {
  constexpr double cross = 0.03;  // of the region's extent
  constexpr double beyond = 1.2;  // the frame, likewise
  const Eigen::VectorXd x = result.estimate().template cast<double>();
  detail::require_shape(x, set.dimension(), 1, "the estimate, for this set,");
  const Eigen::Matrix2Xd ellipse = outline(result.marginal_region(first, second, level));
  const Eigen::Vector2d centre(x(first), x(second));
  Eigen::Vector2d extent = (ellipse.colwise() - centre).cwiseAbs().rowwise().maxCoeff();
  extent = (extent.array() > 0).select(extent, extent.maxCoeff() > 0 ? extent.maxCoeff() : 1);
  const auto around = [&](const Eigen::Matrix2Xd& shape) -> Eigen::Matrix2Xd {
    return (extent.asDiagonal() * shape).colwise() + centre;
  };
  Panel panel{detail::text(100 * level, "% region"), result.name(first), result.name(second), {}};
  panel.curves = {{"", "none", around(beyond * Eigen::Matrix2d{{-1, 1}, {-1, 1}})},
                  {"estimate", "black", around(cross * Eigen::Matrix2Xd{{-1, 1, 0, 0, 0}, {0, 0, 0, -1, 1}})},
                  {"region", "#0072b2", ellipse}};
  const auto add_edge = [&](Eigen::Vector2d normal, double slack) {
    normal = normal.cwiseProduct(extent);
    if (!(std::abs(slack) < 2 * normal.norm())) return;
    const Eigen::Vector2d along = 2 * Eigen::Vector2d(-normal(1), normal(0)).normalized();
    Eigen::Matrix2d ends;
    ends << along, -along;
    panel.curves.push_back({panel.curves.back().dashed ? "" : "edge of the set", "#d55e00",
                            around(ends.colwise() + slack / normal.squaredNorm() * normal), true, false});
  };
  for (const Index k : {0, 1})
    for (const S bound : {set.lower()(k == 0 ? first : second), set.upper()(k == 0 ? first : second)})
      add_edge(Eigen::Vector2d::Unit(k), static_cast<double>(bound) - centre(k));
  for (const auto* rows : {&detail::RowsOf::equalities(set), &detail::RowsOf::inequalities(set)}) {
    for (Index i = 0; i < rows->size(); ++i) {
      Eigen::Vector2d normal = Eigen::Vector2d::Zero();
      auto slack = static_cast<double>(rows->sides()(i));
      for (const auto& [j, value] : rows->row(i)) {
        slack -= static_cast<double>(value) * x(j);
        normal += static_cast<double>(value) * Eigen::Vector2d(j == first ? 1 : 0, j == second ? 1 : 0);
      }
      add_edge(normal, slack);
    }
  }
  return panel;
}

}  // namespace svip::svg

// The constraints on a regression's terms, from its command line.
#pragma once

#include <svip/geometry/polyhedron.hpp>

#include "arguments.hpp"
#include "cells.hpp"

namespace example {

/// Reads a text such as "a + 2 * b <= 1 - c". Names may hold any character, so the longest that fits is
/// taken.
class LinearConstraint {
 public:
  LinearConstraint(const std::string& text, const std::vector<std::string>& terms)
      : row(Eigen::RowVectorXd::Zero(std::ssize(terms))), text_(text), rest_(text_) {
    add_side(terms, 1);
    const bool at_least = accept(">=");
    equality = !at_least && !accept("<=");
    if (equality && !accept("==") && !accept("=")) fail("=, <= or >=");
    add_side(terms, -1);
    if (!trimmed(rest_).empty()) fail("its end");
    if (row.isZero(0)) refuse("--constraint ", excerpt(text), " involves no coefficient");
    if (at_least) std::tie(row, limit) = std::pair(-row.eval(), -limit);
  }

  Eigen::RowVectorXd row;  // times the coefficients is, or is at most, the limit
  double limit = 0;
  bool equality = false;

 private:
  [[noreturn]] void fail(const char* expected) const {
    refuse("--constraint ", excerpt(text_), ": expected ", expected, ", but found ", excerpt(trimmed(rest_)));
  }

  bool accept(std::string_view word) {
    rest_ = trimmed(rest_);
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }

  std::optional<Eigen::Index> name(const std::vector<std::string>& terms) {
    rest_ = trimmed(rest_);
    std::optional<std::size_t> best;
    for (std::size_t j = 0; j < terms.size(); ++j) {
      const std::size_t size = terms[j].size();
      const bool ends =
          size >= rest_.size() || std::string_view(" +-<>=").find(rest_[size]) != std::string_view::npos;
      if (size > 0 && rest_.starts_with(terms[j]) && ends && (!best || size > terms[*best].size())) best = j;
    }
    if (!best) return std::nullopt;
    rest_.remove_prefix(terms[*best].size());
    return static_cast<Eigen::Index>(*best);
  }

  void add_side(const std::vector<std::string>& terms, double side) {
    for (double sign = accept("-") ? -side : side; sign != 0;
         sign = accept("+") ? side : (accept("-") ? -side : 0)) {
      double factor = 1;
      std::optional<Eigen::Index> term = name(terms);
      if (!term) {
        const auto [stop, error] = std::from_chars(rest_.data(), rest_.data() + rest_.size(), factor);
        if (error != std::errc() || !std::isfinite(factor)) fail("a number or the name of a term");
        rest_.remove_prefix(static_cast<std::size_t>(stop - rest_.data()));
        const bool multiplies = accept("*");
        if (term = name(terms); multiplies && !term) fail("the name of a term");
      }
      term ? row(*term) += sign* factor : limit -= sign * factor;
    }
  }

  std::string text_;
  std::string_view rest_;
};

struct Constraints {
  std::optional<svip::Polyhedron<double>> set;  // none if there are no constraints
  std::vector<std::string> inequalities;        // each in words
};

inline svip::Polyhedron<double> read_bounds(const Arguments& arguments, const std::vector<std::string>& terms,
                                            std::size_t first) {
  Eigen::VectorXd upper = Eigen::VectorXd::Constant(std::ssize(terms), HUGE_VAL);
  Eigen::VectorXd lower = -upper;
  const auto limit = [&](const std::string& name, double low, double high) {
    const auto j = static_cast<svip::Index>(column_of(terms, name));
    lower(j) = std::max(lower(j), low);
    upper(j) = std::min(upper(j), high);
    if (lower(j) > upper(j)) refuse("the bounds of ", excerpt(name), " leave no value");
  };
  if (arguments.has("--nonnegative")) lower.tail(std::ssize(terms) - static_cast<long>(first)).setZero();
  for (const std::string& name : arguments.list("--positive")) limit(name, 0, HUGE_VAL);
  for (const std::string& name : arguments.list("--negative")) limit(name, -HUGE_VAL, 0);
  for (const std::string& bound : arguments.all("--bound")) {
    const std::size_t equals = bound.rfind('=');
    const std::size_t colon = bound.find(':', equals);
    const auto end = [&](std::size_t from, std::size_t to, double none) {
      const auto value = colon == std::string::npos
                             ? std::nullopt
                             : (from == to ? none : parse_number(bound.substr(from, to - from)));
      if (!value) refuse("--bound needs NAME=LOW:HIGH, but is ", excerpt(bound));
      return *value;
    };
    limit(bound.substr(0, equals), end(equals + 1, colon, -HUGE_VAL), end(colon + 1, bound.size(), HUGE_VAL));
  }
  return svip::Polyhedron<double>::box(lower, upper);
}

/// The coefficients start at term `first`, after any intercept.
inline Constraints read_constraints(const Arguments& arguments, const std::vector<std::string>& terms,
                                    std::size_t first) {
  const auto options = {"--positive",    "--negative",   "--bound",     "--constraint",
                        "--nonnegative", "--sum-to-one", "--increasing"};
  if (std::none_of(options.begin(), options.end(), [&](const char* name) { return arguments.has(name); }))
    return {};
  Constraints all{read_bounds(arguments, terms, first), {}};
  const auto unit = [&](std::size_t j) {
    return Eigen::RowVectorXd::Unit(std::ssize(terms), static_cast<svip::Index>(j));
  };
  const auto add = [&](const Eigen::RowVectorXd& row, double limit, bool equality, const std::string& words) {
    const Eigen::VectorXd side = Eigen::VectorXd::Constant(1, limit);
    equality ? all.set->add_equalities(row, side) : all.set->add_inequalities(row, side);
    if (!equality) all.inequalities.push_back(words);
  };
  for (const std::string& text : arguments.all("--constraint")) {
    const LinearConstraint constraint(text, terms);
    add(constraint.row, constraint.limit, constraint.equality, text);
  }
  if (arguments.has("--sum-to-one"))
    add(Eigen::RowVectorXd::Ones(std::ssize(terms)) - static_cast<double>(first) * unit(0), 1, true, {});
  for (std::size_t j = first; j + 1 < terms.size() && arguments.has("--increasing"); ++j)
    add(unit(j) - unit(j + 1), 0, false, terms[j] + " <= " + terms[j + 1]);
  return all;
}

}  // namespace example

// What an interval means when the samples are rows drawn from a table.
#pragma once

#include <cstdint>
#include <string>

namespace svip {

/// What the intervals of a fit to data should cover.
enum class Target {
  population,  ///< The solution for the population behind the rows. Its error stays, however long the run.
  exact_solution,  ///< The solution on these very rows. Its error vanishes as the run goes on.
};

/// What the optional `resampling()` of an oracle returns if it draws rows of a table with replacement.
struct Resampling {
  std::int64_t rows = 0;               ///< How many rows the table has.
  Target target = Target::population;  ///< What solve's intervals should cover.
};

namespace detail {

/// The end of a method's name.
inline std::string meaning(const Resampling& table) {
  if (table.rows == 0) return {};
  return (table.target == Target::population ? ", for the population behind the "
                                             : ", for the exact solution on the ") +
         std::to_string(table.rows) + " rows";
}

}  // namespace detail
}  // namespace svip

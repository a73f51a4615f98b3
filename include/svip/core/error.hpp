// Argument checks. A wrong argument throws; a run that goes wrong reports a Status instead.
#pragma once

#include <cmath>
#include <locale>
#include <sstream>
#include <stdexcept>
#include <string>
#include <svip/core/rounding.hpp>
#include <svip/core/user_text.hpp>

namespace svip {

/// Thrown when the constraints have no point in common.
class EmptySet : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// Thrown when saved state is damaged, or belongs to another problem.
class BadCheckpoint : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Thrown by an oracle's `sample` to say that its data have ended. The run then ends with what it has read.
class EndOfData : public std::runtime_error {
 public:
  /// Has a fixed message.
  EndOfData() : std::runtime_error("svip: the oracle's data have ended") {}
};

namespace detail {

/// The parts as text, whatever the global locale.

template <class... Parts>
SVIP_COLD std::string text(const Parts&... parts) {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  (out << ... << parts);
  return out.str();
}

/// Out of line, so that a check costs its caller one comparison.
template <class Error = std::invalid_argument, class... Parts>
[[noreturn]] EIGEN_DONT_INLINE void fail(Parts... parts) {
  throw Error(text("svip: ", parts...));
}

/// One vectorised sum decides, unless the sum itself overflows.
template <class M>
EIGEN_STRONG_INLINE bool all_finite(const M& m) {
  return std::isfinite(m.sum()) || m.allFinite();
}

template <class M>
void require_finite(const M& m, const char* what) {
  if (all_finite(m)) return;
  for (Index j = 0; j < m.cols(); ++j)
    for (Index i = 0; i < m.rows(); ++i)
      if (!std::isfinite(m(i, j))) fail(what, " must be finite, but entry (", i, ", ", j, ") is ", m(i, j));
}

template <class M>
EIGEN_STRONG_INLINE void require_shape(const M& m, Index rows, Index cols, const char* what) {
  if (m.rows() != rows || m.cols() != cols)
    fail(what, " must have size ", rows, " x ", cols, ", but has size ", m.rows(), " x ", m.cols());
}

template <class V>
void require_finite_vector(const V& v, Index size, const char* what) {
  require_shape(v, size, 1, what);
  require_finite(v, what);
}

inline void require_level(double level) {
  if (!(level > 0 && level < 1)) fail("a confidence level must lie in (0, 1), but is ", level);
}

/// Returns n if an n × n matrix may be formed.
inline Index dense_dimension(Index n, const char* what) {
  if (n > max_dense_dimension)
    fail<std::length_error>(
        what, " needs an n x n matrix, so n must be at most ", max_dense_dimension, ", but is ", n,
        ". For more variables, use solve, or Sda on a box or a product of small sets, with "
        "RandomScaling, EqualBatches or Replications in Form::diagonal");
  return n;
}

/// Returns `rows` if so many constraints in n variables may be stored densely.
inline Index dense_rows(Index rows, Index n) {
  if (rows > max_dense_entries / n)
    fail<std::length_error>("a dense matrix of ", rows, " constraints in ", n,
                            " variables has over 10^8 entries");
  return rows;
}

}  // namespace detail
}  // namespace svip

// The memory that a piece of work holds.
#pragma once

#if __has_include(<gnu/libc-version.h>)
#include <malloc.h>
#endif

#include <limits>

namespace bench {

/// The bytes in use on the heap; NaN where the C library does not say.
inline double heap_bytes() {
#if __has_include(<gnu/libc-version.h>)
  const auto info = mallinfo2();
  return static_cast<double>(info.uordblks + info.hblkhd);
#else
  return std::numeric_limits<double>::quiet_NaN();
#endif
}

}  // namespace bench

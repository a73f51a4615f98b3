// A progress bar for svip::Options::progress.
#pragma once

#include <iostream>
#include <svip/automatic/options.hpp>

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

namespace example {

/// Draws on standard error, if that is a terminal and the run has taken a fifth of a second, and wipes the
/// line at the end.
class ProgressBar {
 public:
  ProgressBar() = default;
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() {
    if (drawn_) std::cerr << '\r' << std::string(79, ' ') << '\r' << std::flush;
  }

  void operator()(const svip::Progress& now) {
    if (!on_terminal() || now.seconds < 0.2) return;
    const double share = std::min(1.0, static_cast<double>(now.samples) / static_cast<double>(now.budget));
    const auto filled = static_cast<std::size_t>(30 * share);
    std::cerr << "\r[" << std::string(filled, '#') << std::string(30 - filled, '.') << "] "
              << std::lround(100 * share) << "%, " << now.samples << " samples" << std::flush;
    drawn_ = true;
  }

  static bool on_terminal() {
#if __has_include(<unistd.h>)
    return isatty(STDERR_FILENO) != 0;
#else
    return false;
#endif
  }

 private:
  bool drawn_ = false;
};

}  // namespace example

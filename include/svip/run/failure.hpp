// The ways in which a run of solve goes wrong, whatever its method.
#pragma once

#include <svip/core/error.hpp>
#include <svip/core/status.hpp>

namespace svip::detail {

/// Thrown out of a run, which then ends with this status.
struct RunFailure {
  Status status;
  std::string message;
  bool on_staircase = false;
};

/// On a staircase each variable's interval takes solves of its own, which is a minute's work at this size.
inline constexpr Index most_stepped_variables = 40;
/// With a loss the decision, its value and its gap are still found, by projections of about n³ operations.
inline constexpr Index most_bundled_variables = 500;

constexpr Index most_cut_variables(bool has_loss) {
  return has_loss ? most_bundled_variables : most_stepped_variables;
}

SVIP_COLD inline RunFailure staircase_failure(bool has_loss) {
  return {
      Status::no_solution,
      text("the mean of F has large steps near the solution, as with a few scenarios or small whole numbers, "
           "and then there may be at most ",
           most_cut_variables(has_loss), " variables. Smooth the data, or use fewer.",
           has_loss ? "" : " If F is the gradient of a loss, give that to minimise, which takes more."),
      true};
}

/// The failure at a sample that is not finite or, for zero, at an overflow after `drawn` samples.
SVIP_COLD inline RunFailure failure_at(std::int64_t sample, std::int64_t drawn) {
  return {
      sample > 0 ? Status::non_finite_sample : Status::diverged,
      text("stopped at step ", sample > 0 ? sample : drawn,
           sample > 0 ? ": F or its Jacobian is not finite" : ": the sums of F overflowed",
           ". Check the oracle and its data, and that F is defined on the whole set, or give a better start "
           "point.")};
}

SVIP_COLD inline RunFailure not_finite_nearby(std::int64_t drawn) {
  return {
      Status::non_finite_sample,
      text("stopped after ", drawn,
           " samples: F is not finite on one of them at a point of the set beside the "
           "estimate, where it was differenced. Check the oracle, and that F is defined on the whole set.")};
}

SVIP_COLD inline RunFailure too_many_failures(std::int64_t allowed) {
  return {Status::non_finite_sample,
          text("F is not finite on more than the ", allowed,
               " samples that Options::failures allows. Check the oracle and its data, or allow more.")};
}

inline RunFailure stopped_in_warm_up() {
  return {Status::stopped,
          "the run was stopped during its warm-up, before it had a solution. Allow more time, or lower "
          "Options::warm_up."};
}

}  // namespace svip::detail

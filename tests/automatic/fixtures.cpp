// Checkpoints of solve that earlier releases wrote.
#include "support/checks.hpp"
#include "support/fixture_runs.hpp"
#include "support/scratch_file.hpp"

using namespace test;

namespace {

/// Both estimates come from the same samples, so they differ by under `part` of a 95% interval.
void check_alike(const svip::Result<double>& resumed, const svip::Result<double>& whole, double part) {
  INFO(resumed << whole);
  REQUIRE(resumed.ok());
  CHECK(resumed.samples() == whole.samples());
  for (Index j = 0; j < whole.estimate().size(); ++j)
    CHECK(std::abs(resumed.estimate()(j) - whole.estimate()(j)) <= part * resumed.interval(j).width() + 1e-6);
  for (Index j = 0; j < whole.outcomes().size(); ++j)
    CHECK(std::abs(resumed.outcomes()(j) - whole.outcomes()(j)) <= part * resumed.outcome(j).width());
}

void check_fixture(const FixtureRun& run) {
  CAPTURE(run.file);
  const ScratchFile file;
  std::filesystem::copy_file(SVIP_FIXTURES "/" + run.file, file.path);
  std::int64_t first = 0;
  const auto note_first = [&](const svip::Progress& now) {
    first = first == 0 && !now.warming_up ? now.samples : first;
  };
  const auto resumed =
      run.solve({.samples = fixture_samples, .progress = note_first, .checkpoint = file.path});
  CHECK((mentions(run.file, "-cut-") ? first > 4000 : first == fixture_samples));
  // The whole-units run goes on smoothing over its steps, where a new one finds the vertex.
  const double part = run.file == "whole-units-v1.svip" ? 0.25 : 0.125;
  check_alike(resumed, run.solve({.samples = fixture_samples}), part);

  // The file is now of the present version, and the run goes on with the same samples.
  check_alike(run.solve({.samples = 2 * fixture_samples, .checkpoint = file.path}),
              run.solve({.samples = 2 * fixture_samples}), part);
}

}  // namespace

TEST_CASE("A version-1 checkpoint of any kind of run resumes with all its samples", "[solve]") {
  for (const FixtureRun& run : version_1_runs()) check_fixture(run);
}

TEST_CASE("A version-2 checkpoint of any kind of run resumes with all its samples", "[solve][heavy]") {
  for (const FixtureRun& run : version_2_runs()) check_fixture(run);
}

TEST_CASE("A version-1 checkpoint of solve resumes", "[solve]") {
  const ScratchFile file;
  std::filesystem::copy_file(SVIP_FIXTURES "/solve-v1.svip", file.path);
  std::int64_t first = 0;
  const auto note_first = [&](const svip::Progress& now) {
    first = first == 0 && !now.warming_up ? now.samples : first;
  };
  const auto resumed =
      svip::solve(example::CournotGame{}, example::CournotGame::set(),
                  {.samples = 8000, .seed = 7, .progress = note_first, .checkpoint = file.path});
  const auto whole =
      svip::solve(example::CournotGame{}, example::CournotGame::set(), {.samples = 8000, .seed = 7});
  CHECK(first == 4000);
  CHECK(errors_from(resumed, whole.estimate()) < 0.01);
  CHECK(relative_error(resumed.covariance(), whole.covariance()) < 0.01);
}

// Checkpoints of solve that earlier releases wrote.
#include "support/checks.hpp"
#include "support/fixture_runs.hpp"
#include "support/scratch_file.hpp"

using namespace test;

TEST_CASE("A version-1 checkpoint of any kind of run resumes with all its samples", "[solve]") {
  for (const FixtureRun& run : fixture_runs()) {
    CAPTURE(run.file);
    const ScratchFile file;
    std::filesystem::copy_file(SVIP_FIXTURES "/" + run.file, file.path);
    std::int64_t first = 0;
    const auto note_first = [&](const svip::Progress& now) {
      first = first == 0 && !now.warming_up ? now.samples : first;
    };
    const auto resumed =
        run.solve({.samples = fixture_samples, .progress = note_first, .checkpoint = file.path});
    const auto whole = run.solve({.samples = fixture_samples});
    CHECK(first == fixture_samples);
    CHECK(resumed.samples() == fixture_samples);
    // That run goes on smoothing over its steps, where a new one finds the vertex. A standard error is a
    // step.
    const double tolerance = run.file == "whole-units-v1.svip" ? 1 : 0.5;
    CHECK(errors_from(resumed, whole.estimate()) < tolerance);
    // The file is now of the present version, and the run goes on with the same samples.
    const auto longer = run.solve({.samples = 2 * fixture_samples, .checkpoint = file.path});
    CHECK(longer.samples() == 2 * fixture_samples);
    CHECK(errors_from(longer, run.solve({.samples = 2 * fixture_samples}).estimate()) < tolerance);
  }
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

#include "support/catch.hpp"
#include "support/observed_run.hpp"
#include "support/scratch_file.hpp"

#ifdef __linux__
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#endif

using namespace test;

namespace {

struct Trace {
  std::vector<std::vector<double>> lists;
  MatrixXd points;
  void transfer(auto& archive) { archive(lists, points); }
};

}  // namespace

TEST_CASE("A resumed Sda and its estimators are bit-identical", "[core]") {
  svip::Rng rng(1);
  const Set polytope = random_polytope(rng, 4, 12);
  for (const Set& set : {Set::orthant(3), Set::simplex(3), polytope,
                         Set::product({Set::simplex(3), polytope, Set::orthant(26)})}) {
    const ScratchFile file;
    ObservedRun whole(set);
    whole.run(400);
    for (const int first : {3, 301}) {
      ObservedRun before(set);
      before.run(first);
      before.save(file.path);
      ObservedRun after(set);
      after.load(file.path);
      after.run(400 - first);
      CHECK(after.sda.point() == whole.sda.point());
      CHECK(after.outcome() == whole.outcome());
    }
  }
}

TEST_CASE("Users' state is saved, in long double too", "[core]") {
  struct Counter {
    long double total = 0;
    std::string label;
  };
  const ScratchFile file;
  const Counter saved{1 + 1e-18L, "a\n"};
  Counter loaded;
  svip::save(file.path, saved.total, saved.label);
  svip::load(file.path, loaded.total, loaded.label);
  CHECK(loaded.total == saved.total);
  CHECK(loaded.label == saved.label);
}

TEST_CASE("Users' lists and matrices take their saved sizes, or nothing changes", "[core]") {
  const ScratchFile file;
  const Trace saved{{{1, 2}, {}, {3}}, MatrixXd::Ones(2, 3)};
  svip::save(file.path, saved, svip::Rng(1));
  Trace loaded{{{7}}, {}};
  CHECK_THROWS_AS(svip::load(file.path, loaded), svip::BadCheckpoint);
  CHECK(loaded.lists == std::vector<std::vector<double>>{{7}});
  svip::Rng rng;
  svip::load(file.path, loaded, rng);
  CHECK(loaded.lists == saved.lists);
  CHECK(loaded.points == saved.points);
}

TEST_CASE("Files do not depend on the locale, and those of version 1 that did still open", "[core]") {
  struct Commas : std::numpunct<char> {
    char do_decimal_point() const override { return ','; }
  };
  const ScratchFile file;
  ObservedRun run;
  run.save(file.path);
  const std::string plain = file.read();
  const std::locale before = std::locale::global({std::locale::classic(), new Commas});
  run.save(file.path);
  std::locale::global(before);
  CHECK(file.read() == plain);

  using svip::detail::Archive;
  const std::string stored = svip::detail::encode(std::string("0,5, ..., 0,0079"));
  CHECK_NOTHROW(Archive(stored, Archive::Mode::read, 1).expect("the steps", "0.5, ..., 0.0079"));
  CHECK_ERROR(Archive(stored, Archive::Mode::read, 1).expect("the steps", "0.4, ..., 0.0079"), "the steps");
}

TEST_CASE("Saving follows a link, and keeps permissions", "[core]") {
  namespace fs = std::filesystem;
  const ScratchFile file;
  const ScratchFile link;
  fs::create_symlink(fs::path(file.path).filename(), link.path);
  svip::save(link.path, 1);
  const fs::perms mode = fs::perms::owner_read | fs::perms::group_read;
  fs::permissions(file.path, mode);
  svip::save(link.path, 2);
  int value = 0;
  svip::load(file.path, value);
  CHECK(value == 2);
  CHECK(fs::is_symlink(link.path));
  CHECK(fs::status(file.path).permissions() == mode);
}

TEST_CASE("A damaged or mismatched file is refused, and nothing changes", "[core]") {
  const ScratchFile file;
  ObservedRun run;
  CHECK_ERROR(run.load(file.path), "no such file");
  run.run(50);
  run.save(file.path);
  const std::string good = file.read();
  CHECK_ERROR(ObservedRun(Set::orthant(3)).load(file.path), "the set's checksum");
  CHECK_ERROR(ObservedRun(Set::orthant(4)).load(file.path), "variables is 3 there and 4 here");
  CHECK_ERROR(ObservedRun(run.set, 0.4).load(file.path), "the steps");
  run.run(50);
  const MatrixXd outcome = run.outcome();
  CHECK_ERROR(svip::load(file.path, run.sda, run.rng, run.batches), "is PlugIn there");
  CHECK_THROWS_AS(svip::load(file.path, run.sda, run.rng), svip::BadCheckpoint);
  const auto refusal = [&](const std::string& bytes) {
    file.write(bytes);
    return error_of([&] { run.load(file.path); });
  };
  for (std::size_t at = 0; at < good.size(); at += at < 32 ? 1 : 1009) {
    CAPTURE(at);
    CHECK(mentions(refusal(good.substr(0, at)), "truncated"));
    std::string flipped = good;
    flipped[at] = static_cast<char>(flipped[at] ^ 0x40);
    CHECK(mentions(refusal(flipped), at < 8
                                         ? "did not write"
                                         : (at < 16 ? "version" : (at < 24 ? "cannot resume" : "corrupt"))));
  }
  CHECK(mentions(refusal(good + "x"), "corrupt"));
  CHECK(run.outcome() == outcome);
}

#ifdef __linux__
TEST_CASE("A process killed during a save leaves the earlier file whole", "[core]") {
  const ScratchFile file;
  ObservedRun run;
  run.run(100);
  run.save(file.path);
  run.run(100);
  const pid_t child = fork();
  if (child == 0) {
    // The kernel signals once 1,000 bytes are written.
    std::signal(SIGXFSZ, [](int /*signal*/) { std::raise(SIGKILL); });
    const rlimit limit{1000, 1000};
    setrlimit(RLIMIT_FSIZE, &limit);
    run.save(file.path);
    _exit(0);
  }
  int status = 0;
  waitpid(child, &status, 0);
  REQUIRE(WIFSIGNALED(status));
  CHECK(std::filesystem::file_size(file.path + ".partial") == 1000);
  ObservedRun resumed;
  resumed.load(file.path);
  resumed.run(100);
  CHECK(resumed.outcome() == run.outcome());
  CHECK_NOTHROW(resumed.save(file.path));
}
#endif

TEST_CASE("A version-1 checkpoint of Sda resumes", "[core]") {
  ObservedRun whole;
  whole.run(600);
  ObservedRun resumed;
  resumed.load(SVIP_FIXTURES "/sda-v1.svip");
  CHECK(resumed.sda.steps() == 300);
  resumed.run(300);
  CHECK((resumed.outcome() - whole.outcome()).cwiseAbs().maxCoeff() < 1e-10);
}

// A two-stage stochastic linear program from SMPS files.
#include <chrono>
#include <csignal>
#include <mutex>
#include <svip/svip.hpp>

#include "support/arguments.hpp"
#include "support/progress_bar.hpp"
#include "support/recourse.hpp"

namespace {

constexpr const char* usage = R"(Usage: two_stage NAME.cor [OPTION...]

Finds the first-stage decision of a two-stage linear program, with intervals for it and for the least
expected cost, and a bound on how much more it costs than the best. NAME.tim and NAME.sto lie beside
the core. Ctrl-C gives the best decision so far.

  --format text|csv|json
  --samples COUNT     scenarios to draw; 1000 by default
  --sampling independent|latin-hypercube
                      the second often narrows the intervals many times over
  --calls COUNT       solve at most so many linear programs
  --seed NUMBER       1 by default
  --level LEVEL       of the intervals and the gap; 0.95 by default
  --gap X             stop once the gap is under X
  --seconds X         stop after about so long
  --threads COUNT     one for each core by default, up to 8. Up to 8 the result is the same

Limits: 500 first-stage variables, which have intervals of their own up to 40. Every scenario must
have a solution for every first-stage decision.
)";

constexpr std::int64_t streams = 8;

std::atomic<bool> interrupted = false;

/// Shows the linear programs solved so far: in place on a terminal, and otherwise now and then.
class Tally {
 public:
  Tally() = default;
  Tally(const Tally&) = delete;
  Tally& operator=(const Tally&) = delete;
  ~Tally() {
    if (shown_ > 0 && in_place_) std::cerr << '\r' << std::string(79, ' ') << '\r' << std::flush;
  }

  void operator()() {
    const std::lock_guard lock(mutex_);
    ++solved_;
    const double seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
    if (seconds < shown_ + (in_place_ ? 0.2 : 5)) return;
    shown_ = seconds;
    std::cerr << solved_ << " linear programs in " << std::lround(seconds) << " s"
              << (in_place_ ? '\r' : '\n') << std::flush;
  }

 private:
  std::mutex mutex_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  bool in_place_ = example::ProgressBar::on_terminal();
  std::int64_t solved_ = 0;
  double shown_ = 0;
};

void run(const example::Arguments& arguments) {
  if (arguments.has("--help")) {
    std::cout << usage;
    return;
  }
  if (arguments.files.size() != 1) example::refuse("give one core file, such as NAME.cor; see --help");
  const std::size_t format = arguments.choice("--format", {"text", "csv", "json"});
  const auto cores = std::clamp<std::int64_t>(std::thread::hardware_concurrency(), 1, streams);
  svip::Options options{.samples = arguments.count("--samples", 1000),
                        .seed = static_cast<std::uint64_t>(arguments.count("--seed", 1)),
                        .level = arguments.number("--level", 0.95),
                        .threads = arguments.count("--threads", cores),
                        .seconds = arguments.number("--seconds", 0),
                        .cancel = &interrupted,
                        .gap = arguments.number("--gap", 0),
                        .calls = arguments.count("--calls", 0),
                        .sampling = arguments.choice("--sampling", {"independent", "latin-hypercube"}) == 0
                                        ? svip::Sampling::independent
                                        : svip::Sampling::latin_hypercube};
  options.streams = std::max(streams, options.threads);
  const example::TwoStageProgram program = example::read_smps(arguments.files[0]);
  std::signal(SIGINT, [](int signal) {
    interrupted = true;
    std::signal(signal, SIG_DFL);
  });
  const auto fit = [&] {
    Tally tally;
    const example::Recourse recourse(program, std::ref(tally));
    options.names = recourse.names();
    return svip::minimise(recourse, recourse.set(), options);
  }();

  if (format == 0) write_summary(std::cout, fit, options.level);
  if (format == 1) write_csv(std::cout, fit, options.level);
  if (format == 2) write_json(std::cout, fit, options.level);
  for (const std::string& warning : format == 1 ? fit.warnings() : std::vector<std::string>())
    std::cerr << "warning: " << warning << '\n';
  if (!fit.ok()) example::refuse(fit.message());
}

}  // namespace

int main(int argc, char** argv) {
  return example::run_program([&] {
    run({argc,
         argv,
         {"--format", "--samples", "--seed", "--level", "--gap", "--seconds", "--threads", "--sampling",
          "--calls"}});
  });
}

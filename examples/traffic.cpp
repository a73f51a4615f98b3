// The equilibrium link flows of a road network with random travel times.
#include <iomanip>

#include "support/arguments.hpp"
#include "support/progress_bar.hpp"
#include "support/tntp.hpp"
#include "support/traffic_equilibrium.hpp"

namespace {

constexpr const char* usage = R"(Usage: traffic [NET TRIPS] [OPTION...]

Reads a network and its trips in TNTP format, or takes a small built-in network. A link's time is
t0 (1 + xi B (flow / capacity)^power), with xi uniform on (0.5, 1.5) for each link and day. It is
constant if B or the power is 0, and a link whose t0 is inf is closed.

  --format text|csv   CSV has the columns from,to,flow,lower,upper
  --samples COUNT     days to simulate; 20000 by default
  --seed NUMBER       1 by default
  --level LEVEL       of the intervals; 0.95 by default
  --threads COUNT     1 by default
  --toll-factor X     the time that a unit of toll is worth; the file's <TOLL FACTOR>, or 0
  --distance-factor X the same for a unit of length; the file's <DISTANCE FACTOR>, or 0

Limits: 10,000 links and 500,000 pairs with demand.
)";

/// Two origins whose routes to one destination cross.
example::RoadNetwork built_in() {
  example::RoadNetwork network = example::parse_network(R"(<NUMBER OF NODES> 6
<NUMBER OF LINKS> 8
~ from to capacity length t0 B power
1 3 400 0 2 0.15 4
2 3 400 0 3 0.15 4
3 4 300 0 4 0.15 4
3 5 250 0 5 0.15 4
4 5 100 0 1 0.15 4
4 6 200 0 4 0.15 4
5 6 350 0 3 0.15 4
2 5 100 0 11 0.15 4)");
  example::parse_trips("<NUMBER OF ZONES> 3\nOrigin 1 6 : 500;\nOrigin 2 6 : 400;", network);
  return network;
}

void run(const example::Arguments& arguments) {
  if (arguments.has("--help")) {
    std::cout << usage;
    return;
  }
  if (!arguments.files.empty() && arguments.files.size() != 2)
    example::refuse("give both NET and TRIPS, or neither; see --help");
  const bool csv = arguments.choice("--format", {"text", "csv"}) == 1;
  const double level = arguments.number("--level", 0.95);
  const std::int64_t samples = arguments.count("--samples", 20000);
  if (arguments.files.empty()) std::cerr << "No files were given, so this is the built-in network.\n";
  example::RoadNetwork network =
      arguments.files.empty() ? built_in() : example::read_tntp(arguments.files[0], arguments.files[1]);
  network.set_factors(arguments.number("--toll-factor", network.toll_factor),
                      arguments.number("--distance-factor", network.distance_factor));
  if (network.toll_factor < 0 || network.distance_factor < 0)
    example::refuse("--toll-factor and --distance-factor must be at least 0");
  if (network.toll_factor == 0 && !arguments.has("--toll-factor") &&
      std::any_of(network.links.begin(), network.links.end(), [](const auto& link) { return link.toll > 0; }))
    std::cerr << "note: the links' tolls are ignored; --toll-factor counts them\n";
  const example::Equilibrium found = [&] {
    example::ProgressBar bar;
    return example::find_equilibrium(network,
                                     {.samples = samples,
                                      .seed = static_cast<std::uint64_t>(arguments.count("--seed", 1)),
                                      .level = level,
                                      .threads = arguments.count("--threads", 1),
                                      .progress = std::ref(bar)});
  }();

  int node_width = 6;
  for (std::size_t node = 0; node < network.nodes(); ++node)
    node_width = std::max(node_width, static_cast<int>(std::to_string(network.number(node)).size()));
  const auto row = [&](const auto& from, const auto& to, const auto&... cells) {
    const char separator = csv ? ',' : ' ';
    std::cout << std::setw(csv ? 0 : node_width) << from << separator << std::setw(csv ? 0 : node_width)
              << to;
    ((std::cout << separator << std::setw(csv ? 0 : 11) << cells), ...);
    std::cout << '\n';
  };
  if (!csv)
    std::cout << "Link flows with " << 100 * level << "% intervals, from " << samples << " days and "
              << found.detours << " detours\n";
  std::cout.precision(csv ? 12 : 7);
  row("from", "to", "flow", "lower", "upper");
  for (std::size_t a = 0; const auto& [flow, interval, is_tied] : found.links) {
    const example::Link& link = network.links[a++];
    if (interval) {
      row(network.number(link.from), network.number(link.to), flow, interval->lower, interval->upper);
    } else {
      row(network.number(link.from), network.number(link.to), flow, "", "");
      std::cerr << "warning: the flow " << network.name(link)
                << (is_tied ? " is not unique" : " depends on routes that are all but tied")
                << ", so it has no interval\n";
    }
  }
  std::ostream& notes = csv ? std::cerr : std::cout;
  notes << std::setprecision(7) << "Total travel time " << found.total_time.flow;
  if (const auto& interval = found.total_time.interval)
    notes << " in [" << interval->lower << ", " << interval->upper << ']';
  notes << "\nRelative gap " << std::setprecision(2) << found.relative_gap << ", at the mean times\n";
  const auto is_fixed = [](const example::LinkFlow& link) {
    return link.interval && link.interval->width() == 0;
  };
  if (const auto fixed = std::count_if(found.links.begin(), found.links.end(), is_fixed); fixed > 0)
    std::cerr << "note: no trip's choice of path affects " << fixed
              << " of the links, so their intervals have no width\n";
  for (const std::string& warning : found.warnings) std::cerr << "warning: " << warning << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  return example::run_program([&] {
    run({argc,
         argv,
         {"--format", "--samples", "--seed", "--level", "--threads", "--toll-factor", "--distance-factor"}});
  });
}

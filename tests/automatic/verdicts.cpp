// What solve says of an oracle or a solution is true, and every result passes one last check.
#include "support/awkward.hpp"
#include "support/checks.hpp"
#include "support/programs.hpp"
#include "support/scratch_file.hpp"

using namespace test;

namespace {

/// F = H x + q, with normal noise of these sizes.
Custom noisy_affine(const MatrixXd& h, const VectorXd& q, const VectorXd& noise) {
  return {[=](svip::Rng& rng) -> VectorXd { return q + noise.cwiseProduct(gaussian(rng, q.size())); },
          [=](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = h.lazyProduct(x) + s; },
          [=](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) { out = h; }};
}

MapOnly generated_map(Index n, Shape shape, std::uint64_t seed) {
  svip::Rng rng(seed);
  return as_functions(generate_map({.n = n, .shape = shape, .skew = true, .samples = 2000}, rng).map);
}

/// Two fits on the same samples differ by under this part of an interval's width, at either end.
void check_same_intervals(const svip::Result<double>& a, const svip::Result<double>& b, double part) {
  INFO(a << b);
  REQUIRE((a.ok() && b.ok()));
  for (Index j = 0; j < a.estimate().size(); ++j) {
    CHECK(std::abs(a.interval(j).lower - b.interval(j).lower) < part * a.interval(j).width());
    CHECK(std::abs(a.interval(j).upper - b.interval(j).upper) < part * a.interval(j).width());
  }
}

}  // namespace

TEST_CASE("An oracle that rounds gets the intervals of an exact one", "[solve][heavy]") {
  const Shape shape = GENERATE(Shape::linear, Shape::exponential, Shape::cubic);
  for (std::uint64_t seed = 0; seed < 4; ++seed) {
    const MapOnly exact = generated_map(4, shape, seed);
    const svip::Options options{.samples = 2000, .seed = seed};
    for (double (*round)(double) : {to_single, to_six_digits}) {
      const auto fit = svip::solve(rounded(exact, round), Set(4), options);
      check_same_intervals(svip::solve(exact, Set(4), options), fit, 0.05);
      CHECK_FALSE(mentions(fit.method(), "jumps"));
    }
  }
}

TEST_CASE("Where no constraint binds, the sign of F makes no difference", "[solve][heavy]") {
  const Shape shape = GENERATE(Shape::exponential, Shape::jumps);
  for (std::uint64_t seed = 0; seed < 4; ++seed) {
    const MapOnly plus = generated_map(3, shape, seed);
    const MapOnly minus{plus.sample, [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                          plus.map(x, s, out);
                          out = -out;
                        }};
    const svip::Options options{.samples = 4000, .seed = seed};
    check_same_intervals(svip::solve(plus, Set(3), options), svip::solve(minus, Set(3), options), 0.05);
  }
}

TEST_CASE("On a staircase too the sign of F makes no difference, unless a constraint binds",
          "[solve][heavy]") {
  // Two goods with demands of 1 to 4, whose 60% and 30% points are 3 and 2. The second follows the first a
  // little.
  const auto shop = [](double sign) {
    return MapOnly{[](svip::Rng& rng) {
                     return VectorXd{{1.0 + double(rng() % 4), 1.0 + double(rng() % 4)}};
                   },
                   [=](const VectorXd& x, const VectorXd& d, VectorXd& out) {
                     out << (d(0) <= x(0) ? 0.4 : -0.6), (d(1) <= x(1) ? 0.7 : -0.3) + 0.01 * (x(0) - 3);
                     out *= sign;
                   }};
  };
  for (const Set& set : {Set(2), Set::box(VectorXd::Zero(2), VectorXd::Constant(2, 10))}) {
    const auto fit = svip::solve(shop(-1), set, {.samples = 4000}, VectorXd::Constant(2, 1.5));
    INFO(fit);
    REQUIRE(fit.ok());
    CHECK(fit.estimate() == VectorXd{{3, 2}});
    CHECK(fit.interval(1).width() < 1e-8);
  }
  // Below the step, −F presses against the lower bound and not the upper one.
  const auto held =
      svip::solve(shop(-1), Set::box(VectorXd::Zero(2), VectorXd{{2.5, 10}}), {.samples = 4000});
  CHECK((!held.ok() || held.estimate()(0) == 0));
}

TEST_CASE("What tied variables share is identified, with jumps and in mixed units", "[solve][heavy]") {
  // A chord along the tie meets no jump, which must not blur its direction.
  const Study study = generate_awkward(2011);
  CHECK(run_study(study, 12).refused == 0);
}

TEST_CASE("A force along a free direction leaves no solution, however far it drives the search",
          "[solve][heavy]") {
  const double force = GENERATE(0.0, 1e-4, 1.6, 300.0);
  const double weight = GENERATE(1.0, -0.3);
  const bool sparse = GENERATE(false, true);
  CAPTURE(force, weight, sparse);
  const MapOnly oracle{[](svip::Rng& rng) { return gaussian(rng, 1); },
                       [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         const double excess = x(0) + weight * x(1) - 1 + s(0);
                         out = VectorXd{{excess, weight * excess + force}};
                       }};
  const auto fit = svip::solve(oracle, Set(2), {.samples = 5000, .sparse = sparse});
  CHECK(fit.status() == (force == 0 ? svip::Status::unidentified : svip::Status::no_solution));
  CHECK(fit.identifies(VectorXd{{1, weight}}) == (force == 0));
}

TEST_CASE("A bent outcome that all solutions share has an interval, beside a bound too", "[solve][heavy]") {
  struct Shared : MapOnly {
    [[nodiscard]] static VectorXd outcomes(const VectorXd& x, const VectorXd& /*s*/) {
      return VectorXd{{std::exp(5 * (x.sum() - 1)), x(0)}};
    }
  };
  const Shared oracle{
      {[](svip::Rng& rng) { return gaussian(rng, 1); },
       [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out.setConstant(x.sum() - 1 + s(0)); }}};
  const double room = GENERATE(1e-3, 0.01, 0.1, 10.0);
  const auto fit = svip::solve(oracle, Set::box(VectorXd{{0, -20}}, VectorXd{{room, 20}}), {.samples = 5000});
  CHECK(fit.outcome(0, 0.9999).contains(1));
  CHECK_ERROR(fit.outcome(1), "differs between the solutions");
}

TEST_CASE("Rounding along a tie is not taken for jumps", "[solve][heavy]") {
  // The tie is the only direction on the solution's face.
  const Study study = generate_awkward(5011);
  for (std::uint64_t seed = 0; seed < 40; ++seed)
    CHECK(mentions(study.solve(seed).method(), "finite differences"));
}

TEST_CASE("An oracle that rounds does not hide that its solution is not unique", "[solve][heavy]") {
  // Three variables act through two sums.
  const MatrixXd sums{{1, 0.6, 0}, {0, 0.4, 1.3}};
  const Shape shape = GENERATE(Shape::linear, Shape::exponential, Shape::jumps);
  for (std::uint64_t seed = 0; seed < 4; ++seed) {
    const MapOnly exact = lifted(generated_map(2, shape, seed), sums);
    const svip::Options options{.samples = 3000, .seed = seed};
    const auto shared = svip::solve(exact, Set(3), options).interval(VectorXd(sums.row(0)));
    for (double (*round)(double) : {to_single, to_six_digits}) {
      const auto fit = svip::solve(rounded(exact, round), Set(3), options);
      INFO(seed << fit);
      REQUIRE(fit.status() == svip::Status::unidentified);
      CHECK_FALSE(fit.identifies(1));
      // Both have the same samples.
      CHECK(fit.interval(VectorXd(sums.row(0))).lower == Approx(shared.lower).margin(shared.width() / 4));
      CHECK(fit.interval(VectorXd(sums.row(0))).upper == Approx(shared.upper).margin(shared.width() / 4));
    }
  }
  const MapOnly oracle = rounded(lifted(generated_map(2, shape, 0), sums), to_six_digits);
  const ScratchFile file;
  svip::solve(oracle, Set(3), {.samples = 32000, .checkpoint = file.path});
  const auto resumed = svip::solve(oracle, Set(3), {.samples = 64000, .checkpoint = file.path});
  CHECK(resumed.status() == svip::Status::unidentified);
  CHECK(resumed.estimate() == svip::solve(oracle, Set(3), {.samples = 64000}).estimate());
}

TEST_CASE("Far from the solution, rounded values do not pass for those of a tie", "[solve][heavy]") {
  // There the noise is lost in the mean, so all values lie along one line.
  const MapOnly exact = generated_map(3, Shape::linear, 1);
  const VectorXd far = VectorXd::Constant(3, 1e7);
  check_same_intervals(svip::solve(exact, Set(3), {.samples = 80}, far),
                       svip::solve(rounded(exact, to_single), Set(3), {.samples = 80}, far), 0.05);
}

TEST_CASE("A slight ridge makes a solution unique, although the noise has no part along it",
          "[solve][heavy]") {
  const MapOnly ridged{
      [](svip::Rng& rng) { return VectorXd::Constant(1, static_cast<double>(pick(rng, 5))); },
      [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
        out = Eigen::Vector2d(1, 3) * (x(0) + 3 * x(1) - s(0)) + 1e-5 * x;
      }};
  const auto fit = svip::solve(ridged, Set(2), {.samples = 2000}, VectorXd{{1, 0}});
  REQUIRE(fit.ok());
  CHECK(fit.estimate()(1) == Approx(3 * fit.estimate()(0)).epsilon(1e-3));
}

TEST_CASE("A secant that fails near the solution is taken again on more samples", "[solve][heavy]") {
  // Least squares on two columns with the correlation 0.99995.
  const MapOnly collinear{[](svip::Rng& rng) {
                            const VectorXd z = gaussian(rng, 3);
                            return VectorXd{{1, z(0), z(0) + 0.01 * z(1), 2 - 0.01 * z(1) + z(2)}};
                          },
                          [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                            out = s.head(3) * (s.head(3).dot(x) - s(3));
                          }};
  // The first samples of these seeds show the slope across the two columns poorly.
  for (const std::uint64_t seed : {11U, 61U, 667U, 1798U})
    CHECK(errors_from(svip::solve(collinear, Set(3), {.samples = 5000, .seed = seed}), VectorXd{{2, 1, -1}}) <
          4.5);
}

TEST_CASE("A tie between two routes never gives a narrow interval about one of them", "[solve][heavy]") {
  // Two plants ship at one cost to a market that wants 100. The first can make 60, and the second enough. The
  // variables are the shipments, the plants' rents and the price.
  const MatrixXd h{{0, 0, 1, 0, -1}, {0, 0, 0, 1, -1}, {-1, 0, 0, 0, 0}, {0, -1, 0, 0, 0}, {1, 1, 0, 0, 0}};
  const Custom oracle = noisy_affine(h, VectorXd{{2, 2, 60, 500, -100}}, 10 * VectorXd::Unit(5, 4));
  for (const double first : {0.0, 30.0, 60.0, 100.0}) {
    const auto fit =
        svip::solve(oracle, Set::orthant(5), {.samples = 2000}, VectorXd{{first, 100 - first, 0, 0, 2}});
    INFO(fit);
    CHECK_FALSE(fit.identifies(0));
    CHECK(fit.interval(VectorXd{{1, 1, 0, 0, 0}}, 0.9999).contains(100));
  }
}

TEST_CASE("A price that noise does not move is not said to have heavy tails", "[solve][heavy]") {
  // Output, demand and the price, in money a year. The unit cost fixes the price.
  const double hours = 8760;
  const MatrixXd h{{0, 0, -1}, {0, hours, 1}, {1, -1, 0}};
  const Custom oracle = noisy_affine(h, hours * VectorXd{{55, -400, 0}}, 20 * hours * VectorXd::Unit(3, 1));
  const int runs = 30;
  double warned = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed)
    warned += svip::solve(oracle, Set::orthant(3), {.seed = seed}).warnings().empty() ? 0 : 1.0 / runs;
  CHECK(warned < most_seen(0.01, runs));
}

TEST_CASE("A NaN is named as one, whichever call returns it", "[solve][heavy]") {
  const auto run = [](std::int64_t bad_call) {
    std::int64_t calls = 0;
    const MapOnly flaky{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 3); },
                        [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                          out = x.array().cube() + x.array() - 2 + s.array();
                          if (++calls == bad_call) out(1) = std::numeric_limits<double>::quiet_NaN();
                        }};
    return svip::solve(flaky, Set(3), {.samples = 6000});
  };
  int named = 0;
  const std::int64_t all = run(0).oracle_calls();
  for (std::int64_t call = 1000; call < all; call += all / 60) {
    const auto fit = run(call);
    INFO(call << fit);
    CHECK((fit.ok() || fit.status() == svip::Status::non_finite_sample));
    named += fit.ok() ? 0 : 1;
  }
  CHECK(named > 0);
}

TEST_CASE("A search that gets nowhere ends soon, and names its cause", "[solve][heavy]") {
  const auto refusal = [](double (*f)(double), const Set& set) {
    const MapOnly oracle{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 2); },
                         [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                           out << x(0) + s(0), f(x(1)) + 0.1 * s(1);
                         }};
    const auto fit = svip::solve(oracle, set, {.samples = 1000});
    INFO(fit);
    CHECK(fit.status() == svip::Status::no_solution);
    CHECK(fit.oracle_calls() < 500 * 1000);
    CHECK(mentions(fit.message(), "x[1]"));
    return fit.message();
  };
  CHECK_FALSE(mentions(refusal([](double) { return -1.0; }, Set::orthant(2)), "sign"));
  CHECK_FALSE(mentions(refusal([](double x) { return std::tanh(x) - 2; }, Set(2)), "sign"));
  CHECK_FALSE(mentions(refusal([](double x) { return x * x + 1; }, Set(2)), "sign"));
}

TEST_CASE("A search that closes in slowly is not cut short", "[solve][heavy]") {
  // A cubic in 27 variables, on so few samples that each of a dozen secants takes a fifth of them.
  const Study cubic = generate(14017);
  CHECK(run_study(cubic, 10).refused == 0);
  // An exponential, on which SDA leads from 10¹¹¹ to 10⁸, and each of Newton's steps gains a factor of e.
  CHECK(run_study(generate_awkward(15030), 150).refused < most_seen(0.002, 150));
}

TEST_CASE("The likelihood of a mixture is not said to jump", "[minimise][heavy]") {
  // Two normal components of unit variance: a weight, and two means.
  const Program mixture{
      [](svip::Rng& rng) { return VectorXd{{(rng.uniform() < 0.3 ? -2 : 2) + rng.normal()}}; },
      [](const VectorXd& x, const VectorXd& s) {
        const auto density = [&](double mean) { return std::exp(-(s(0) - mean) * (s(0) - mean) / 2); };
        return -std::log(x(0) * density(x(1)) + (1 - x(0)) * density(x(2)));
      },
      [](const VectorXd& x, const VectorXd& /*s*/) { return x; }};
  const Set set = Set::box(VectorXd{{0, -inf, -inf}}, VectorXd{{1, inf, inf}});
  for (std::uint64_t seed = 0; seed < 5; ++seed)
    CHECK(errors_from(svip::minimise(mixture, set, {.samples = 1000, .seed = seed}, VectorXd{{0.5, -1, 4}}),
                      VectorXd{{0.3, -2, 2}}) < 4.5);
}

TEST_CASE("The last check mends rounding, and refuses what no good result has", "[solve]") {
  using svip::detail::Findings;
  const Set set = Set::orthant(2).add_inequalities(MatrixXd::Ones(1, 2), VectorXd::Ones(1));
  const auto released = [&](const VectorXd& x, const std::function<void(Findings<double>&)>& spoil = {}) {
    Findings<double> found;
    found.estimate = x;
    found.candidates.push_back({x, 0.01 * MatrixXd::Identity(2, 2)});
    std::tie(found.lower, found.upper) = std::tie(set.lower(), set.upper());
    if (spoil) spoil(found);
    return svip::detail::released(found, set, svip::detail::epsilon<double>);
  };
  const auto active = [](svip::Constraint::Kind kind) {
    return [kind](Findings<double>& found) {
      found.constraints.emplace_back(svip::Constraint{kind, 0}, svip::ConstraintState::active);
    };
  };
  const VectorXd inside{{0.25, 0.25}};
  CHECK(released(inside).ok());
  CHECK(released(VectorXd{{-1e-17, 0.5}}).estimate(0) == 0);
  CHECK(released(VectorXd{{1e-17, 0.5}}, active(svip::Constraint::Kind::lower_bound)).estimate(0) == 0);
  CHECK(mentions(released(VectorXd{{inf, 0}}).message, "not finite"));
  CHECK(mentions(released(VectorXd{{-1e-4, 0.5}}).message, "outside the set"));
  CHECK(mentions(released(VectorXd{{0.5001, 0.5}}).message, "outside the set"));
  CHECK_FALSE(released(inside, active(svip::Constraint::Kind::lower_bound)).ok());
  CHECK_FALSE(released(inside, active(svip::Constraint::Kind::inequality)).ok());
  CHECK_FALSE(released(inside, [](auto& found) { found.candidates[0].estimate(0) = 0.5; }).ok());
  CHECK_FALSE(released(inside, [](auto& found) { found.candidates[0].factor(0, 0) = std::nan(""); }).ok());
}

TEST_CASE("Awkward problems of every kind are covered, or say why not", "[long]") {
  const int runs = 40;
  const int problems = 3 * twists;
  double silent = 0;
  double refused = 0;
  for (std::uint64_t number = 0, done = 0; done < problems; ++number) {
    const Study study = generate_awkward(number * twists + done % twists);
    if (study.cost > 1.5e5) continue;
    const Outcome outcome = run_study(study, runs);
    CAPTURE(study.name);
    CHECK(outcome.silent_miss < most_seen(0.05, runs));
    CHECK(outcome.refused < most_seen(0.03, runs));
    silent += outcome.silent_miss / problems;
    refused += outcome.refused / problems;
    ++done;
  }
  CHECK(silent < most_seen(0.05, problems * runs));
  CHECK(refused < most_seen(0.01, problems * runs));
}

TEST_CASE("Beside a staircase, smooth variables on a barely active face are covered", "[long]") {
  // A pull on the first of them lifts the constraint, which the noise that moves it as far would not.
  svip::Rng rng(1125, 1);
  const Traits traits = random_traits(rng);
  const Generated p = generate_map(traits, rng);
  const MapOnly smooth = as_functions(p.map);
  const MapOnly both{
      [=](svip::Rng& draws) { return (VectorXd(5) << smooth.sample(draws), double(draws() % 3)).finished(); },
      [=, value = VectorXd(2)](const VectorXd& x, const VectorXd& s, VectorXd& out) mutable {
        smooth.map(x.head(2), s.head(4), value);
        out << value, s(4) <= x(2) ? 0.5 : -0.5;
      }};
  const VectorXd solution = (VectorXd(3) << p.solution(), 1).finished();
  const Study study = make_study("", both, Set::product({p.set, Set(1)}), solution, 1000);
  CHECK(mentions(study.solve(0).method(), "cutting planes"));
  check_covers(study, 300);
}

TEST_CASE("A variable with next to no curvature is not active at both its bounds", "[solve]") {
  const double curvature = GENERATE(1e-14, 1e-18, 1e-22, 1e-26, 1e-30);
  const double push = GENERATE(0.0, 1e-12, 1.0);
  CAPTURE(curvature, push);
  const Custom oracle{
      [](svip::Rng& rng) -> VectorXd { return gaussian(rng, 1); },
      [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
        out << curvature * (x(0) + 1) + push, x(1) - 0.5 - s(0);
      },
      [=](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) { out << curvature, 0, 0, 1; }};
  const auto fit = svip::solve(oracle, Set::box(VectorXd::Zero(2), VectorXd::Ones(2)), {.samples = 1000});
  REQUIRE(fit.ok());
  const auto reports = fit.constraints();
  CHECK(std::count_if(reports.begin(), reports.end(),
                      [](const auto& report) { return report.state == svip::ConstraintState::active; }) == 1);
}

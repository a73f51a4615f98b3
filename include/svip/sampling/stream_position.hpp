// Where a stream stands, and how a later call finds its way back there.
#pragma once

#include <svip/sampling/stream.hpp>

namespace svip::detail {

/// What is known of whether the generator alone decides the next sample.
enum class Memoryless { unknown, yes, no };

/// A few late samples and their F, by which a later call can tell that it draws the same ones.
template <class T>
struct Witness {
  /// Few, since a stop may wait for them. Odd, since generators of normals keep every second one for later.
  static constexpr Index most_samples = 3;

  std::int64_t drawn = 0;  // before them
  Rng rng;
  Vec<T> point;
  Mat<T> values;

  static Mat<T> first_of(const Mat<T>& block, Index count, Index n) {
    return block.topLeftCorner(n, (std::min)(count, most_samples));
  }

  /// Draws them again, and says whether they agree.
  bool agrees(Stream<T>& stream, const Vec<T>& tolerances) const {
    stream.draws().skip_to(drawn, rng);
    if (stream.draw(values.cols()) < values.cols()) return false;
    Mat<T> again = stream.make_values(values.cols());
    stream.evaluate(stream.held(), values.cols(), point, again);
    for (Index i = 0; i < values.cols(); ++i)
      for (Index j = 0; j < values.rows(); ++j)
        if (!(std::abs(again(j, i) - values(j, i)) <= tolerances(j))) return false;
    return true;
  }
};

template <class T>
struct StreamPosition {
  Index held = 0;
  std::int64_t drawn = 0;
  Rng rng;
  std::string oracle;  // the state that it declares
  Witness<T> witness;
  Memoryless memoryless = Memoryless::unknown;
  Itinerary itinerary;

  void transfer(Archive& archive) {
    archive(drawn, rng, oracle, held, memoryless, witness.drawn, witness.rng, witness.point, witness.values);
    if (archive.version() > 2) archive(itinerary);
  }
  [[nodiscard]] bool fits(Index n) const {
    return witness.values.size() == 0 || (witness.values.rows() == n && witness.point.size() == n);
  }

  void mark(Stream<T>& stream) {
    held = stream.held();
    drawn = stream.draws().count();
    rng = stream.draws().rng();
    oracle = encode(stream.sampler());
    if (const Itinerary& now = stream.draws().itinerary(); now.failures != itinerary.failures ||
                                                           now.first_fresh != itinerary.first_fresh ||
                                                           now.detours.size() != itinerary.detours.size())
      itinerary = now;
  }

  /// The same after one more block, which was evaluated at x. A sample that replaces another is no witness.
  void advance(Stream<T>& stream, const Vec<T>& x, const EvaluatedBlock<T>& block) {
    if (stream.failures() == itinerary.failures) {
      witness = {drawn, rng, x, Witness<T>::first_of(block.values, block.count, x.size())};
      witness.values.colwise() += block.mean.head(x.size());
    }
    mark(stream);
  }

  /// Finds out whether a const `sample` has state after all. That disturbs any state, so it must come last.
  SVIP_COLD void test_memory(Stream<T>& stream, DrawState state, const Vec<T>& tolerances) {
    if (memoryless != Memoryless::unknown || !may_skip(stream, state) || witness.values.size() == 0) return;
    try {
      const bool same = witness.agrees(stream, tolerances) && witness.agrees(stream, tolerances);
      memoryless = same ? Memoryless::yes : Memoryless::no;
    } catch (const std::exception&) {
      memoryless = Memoryless::no;
    }
  }

  /// The stream holds its samples again. Unless the oracle declares its state or has none, every other sample
  /// is drawn again too.
  SVIP_COLD void restore(Stream<T>& stream, DrawState state, const Vec<T>& tolerances) const {
    const bool skips =
        may_skip(stream, state) &&
        (memoryless == Memoryless::yes || (memoryless == Memoryless::unknown && state == DrawState::none));
    const auto redraw_to = [&](std::int64_t end) {
      while (!skips && stream.draws().count() < end)
        if (stream.draw((std::min<Index>)(end - stream.draws().count(),
                                          (std::max<Index>)(1, (std::min)(held, block_length)))) == 0)
          fail<BadCheckpoint>("the saved state does not match this run: it has ", drawn,
                              " samples of stream ", stream.number(), ", but the data end after ",
                              stream.draws().count());
    };
    decode({oracle, Archive::Mode::resize}, stream.sampler());
    if (state != DrawState::declared) {
      if (witness.values.size() > 0) {
        redraw_to(witness.drawn);
        if (!witness.agrees(stream, tolerances))
          fail<BadCheckpoint>(
              "the saved state does not match this run: the oracle gives other values on the latest samples.",
              skips ? " If `sample` has state, do not make it const" : "");
      }
      redraw_to(drawn);
    }
    stream.draws().skip_to(drawn, rng);
    stream.sampler().release(held);
  }

 private:
  /// An oracle that ignores the generator reads data, however const it is.
  static bool may_skip(const Stream<T>& stream, DrawState state) {
    return stream.draws().uses_rng() && (state == DrawState::none || state == DrawState::unknown);
  }
};

}  // namespace svip::detail

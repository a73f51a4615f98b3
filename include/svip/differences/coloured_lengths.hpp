// The rule of chord_rule.hpp for thousands of variables at once: each reads its own rows of F, while the
// others of its colour move too.
#pragma once

#include <svip/differences/chord_length.hpp>
#include <svip/differences/halving.hpp>
#include <svip/differences/sparsity.hpp>

namespace svip::detail {

template <class T>
struct ColouredLengths {
  HeldBatch<T>* batch;
  const Polyhedron<T>* set;
  const Sparsity* pattern;
  Vec<T> x;
  Vec<T> weights;  // over each entry of F: one for the change that is wanted
  bool is_long;
  std::int64_t pilot;
  bool is_near;  // the solution, where a long chord must not reach for jumps that lie far to one side

  /// From these, in at most so many rounds. A variable keeps its own if F never responds to it, or responds
  /// no less on a far shorter chord, as at a step.
  [[nodiscard]] SVIP_COLD Vec<T> fitted(const Vec<T>& start, int rounds) const {
    constexpr T blind_factor = 50;  // where nothing, or nothing finite, is seen
    constexpr T largest_factor = T{1e4};
    constexpr T farthest = T{1e9};
    constexpr T far_shorter = T{1e-3};  // over which even the response to jumps falls thirtyfold
    const T tolerance = is_long ? T{1.4} : T{8};
    Vec<T> lengths = start;
    Vec<T> low = Vec<T>::Zero(x.size());
    Vec<T> high = Vec<T>::Constant(x.size(), infinity<T>);
    Eigen::ArrayX<bool> open = set->lower().array() < set->upper().array();
    Eigen::ArrayX<bool> seen = !open;
    Vec<T> first;
    // A chord that ends where jumps begin is halved, to leave them out.
    Vec<T> parts = Vec<T>::Ones(x.size());
    for (; rounds > 0 && open.any(); --rounds) {
      const auto [responses, uneven] =
          responses_to({*pattern, x, lengths, *set, batch->precision(), is_long});
      if (first.size() == 0) first = responses;
      for (Index j = 0; j < x.size(); ++j) {
        const T q = (std::max)(responses(j), uneven(j));
        T& t = lengths(j);
        seen(j) = seen(j) || (open(j) && q != 0);
        const bool at_edge =
            t >= (std::min)(set->upper()(j) - set->lower()(j), farthest * (std::max)(std::abs(x(j)), T{1}));
        if (!open(j)) continue;
        if (t < far_shorter * start(j) && q < infinity<T> && 2 * q > first(j) && low(j) == 0) {
          open(j) = seen(j) = false;
          continue;
        }
        if (q * tolerance >= 1) parts(j) = uneven(j) > responses(j) ? T{0.5} : T{1};
        if (q <= tolerance && (q * tolerance >= 1 || at_edge)) {
          if (is_long && q > 1) t /= q * q;
          open(j) = false;
          continue;
        }
        (q < 1 ? low : high)(j) = t;
        t *= q == 0              ? blind_factor
             : !std::isfinite(q) ? 1 / blind_factor
                                 : std::clamp(std::pow(q, is_long && q < 1 ? T{-1.5} : T{-1}),
                                              1 / largest_factor, largest_factor);
        if (!(t > low(j) && t < high(j))) t = std::sqrt(low(j)) * std::sqrt(high(j));
      }
    }
    // Where the response leaps past its target, only the longer chord is sure to meet jumps.
    if (is_long) lengths = (open && low.array() > 0 && high.array() < infinity<T>).select(high, lengths);
    return seen.select(parts.cwiseProduct(lengths), start)
        .cwiseMax(formula_rounding(batch->precision()) * x.cwiseAbs());
  }

 private:
  /// For each variable, the largest change in its rows, in which on a long chord the share of samples that
  /// jump counts too; and the largest unevenness.
  [[nodiscard]] std::array<Vec<T>, 2> responses_to(const ColouredDifferences<T>& plan) const {
    constexpr T odds_at_median = T{0.4};  // of a sample's jumping
    constexpr T few = T{0.05};            // a share that a pilot cannot tell from none
    const Index n = x.size();
    const Index colours = pattern->colours();
    const Mat<T> means =
        batch->pool()
            .template merged<SumReport<T>>([&](Stream<T>& stream) {
              // For each colour the squared changes, the sizes of the second differences, those themselves,
              // and the changes.
              SumReport<T> own{Mat<T>::Zero(n, (is_long ? 4 : 1) * colours), batch->share(stream, pilot)};
              Mat<T> above = stream.make_values((std::min<Index>)(own.count, stream.block()));
              Mat<T> below = above;
              Mat<T> middle = above;
              const auto add_block = [&](Index first, Index count) {
                for (Index k = 0; k < colours; ++k) {
                  const Vec<T> lower = is_long ? plan(colours + k) : x;
                  stream.evaluate(first, count, plan(k), above);
                  if (is_long || k == 0) stream.evaluate(first, count, lower, below);
                  if (is_long) stream.evaluate(first, count, midpoint(plan(k), lower), middle);
                  for (Index i = 0; i < count; ++i) {
                    own.sum.col(k) += (above.col(i) - below.col(i)).head(n).cwiseAbs2();
                    if (!is_long) continue;
                    const auto bend = (above.col(i) + below.col(i) - 2 * middle.col(i)).head(n);
                    own.sum.col(colours + k) += bend.cwiseAbs();
                    own.sum.col(2 * colours + k) += bend;
                    own.sum.col(3 * colours + k) += (above.col(i) - below.col(i)).head(n);
                  }
                }
              };
              stream.for_held_blocks(own.count, add_block, stream.block());
              return own;
            })
            .mean();
    Vec<T> largest = Vec<T>::Zero(n);
    Vec<T> uneven = largest;
    const auto count = static_cast<T>((std::min)(pilot, batch->size()));
    for (Index i = 0; i < n; ++i) {
      for (const Index j : pattern->row(i)) {
        const Index k = pattern->colour(j);
        const T square = means(i, k);
        T q = weights(i) * std::sqrt(square);
        if (is_long && q > few * few) {
          // A bend has one sign on all samples, and jumps have either.
          const T jumping = std::pow(means(i, colours + k) - std::abs(means(i, 2 * colours + k)), 2) / square;
          q = (std::max)(q, std::sqrt(jumping / (std::max)(1 - jumping, few) / odds_at_median));
          const T error = std::sqrt(square / count);
          if (is_near)
            uneven(j) = (std::max)(uneven(j), unevenness(std::abs(means(i, 2 * colours + k)), error,
                                                         std::abs(means(i, 3 * colours + k)) + error));
        }
        largest(j) = std::isnan(square) ? infinity<T> : (std::max)(largest(j), q);
      }
    }
    return {largest, uneven};
  }
};

/// Whether F jumps on a chord that moves many variables, for one of the first `samples`. Many jumps together
/// would pass for a bend, so only the roughest entries are followed. `weights` makes those comparable.
template <class T>
SVIP_COLD bool jumps_among_many(HeldBatch<T>& batch, const Chord<T>& chord, const Vec<T>& weights,
                                std::int64_t samples) {
  constexpr Index followed = 16;
  constexpr T shared = T{0.1};  // the weight of a bend that all samples have
  const Index n = weights.size();
  const SampleValues<T> all = [&](const Vec<T>& x, const std::vector<Index>& some) {
    return scaled(weights, batch.values_at(x, some));
  };
  for (Index first = 0, count = block_for(n); first < samples; first += count) {
    ChordValues<T> seen =
        ChordValues<T>::on(chord, batch.cyclic((std::min<Index>)(count, samples - first), first), all);
    const Mat<T> bends = seen.high + seen.low - 2 * seen.middle;
    const Vec<T> rough =
        Vec<T>(row_norms<T>(bends.colwise() - bends.rowwise().mean()) + shared * row_norms(bends))
            .unaryExpr([](T size) { return std::isfinite(size) ? size : T{0}; });
    std::vector<Index> entries(static_cast<std::size_t>(n));
    std::iota(entries.begin(), entries.end(), Index{0});
    const auto end = entries.begin() + (std::min)(n, followed);
    std::partial_sort(entries.begin(), end, entries.end(),
                      [&](Index a, Index b) { return std::pair(rough(a), b) > std::pair(rough(b), a); });
    entries.erase(end, entries.end());
    const auto picked = [&](const Mat<T>& values) {
      Mat<T> rows(std::ssize(entries), values.cols());
      for (Index k = 0; const Index entry : entries) rows.row(k++) = values.row(entry);
      return rows;
    };
    for (Mat<T>* values : {&seen.high, &seen.middle, &seen.low}) *values = picked(*values);
    if (Halving<T>(
            seen, [&](const Vec<T>& x, const std::vector<Index>& some) { return picked(all(x, some)); },
            unseen_change<T>)
            .finds_jump())
      return true;
  }
  return false;
}

}  // namespace svip::detail

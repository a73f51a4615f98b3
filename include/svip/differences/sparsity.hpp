// Which entries of F depend on which variables, and the groups of variables that can be differenced together,
// as by Curtis, Powell and Reid.
#pragma once

#include <bit>
#include <numeric>
#include <svip/geometry/polyhedron.hpp>
#include <svip/sampling/held_batch.hpp>

namespace svip::detail {

/// No two columns of a row have the same colour, so one difference for each colour gives the whole Jacobian.
class Sparsity {
 public:
  using Rows = std::vector<std::vector<Index>>;

  Sparsity() = default;

  /// Colours the columns greedily.
  Sparsity(Rows rows, Index columns) : rows_(std::move(rows)), colours_(Vec<Index>::Constant(columns, -1)) {
    Rows users(static_cast<std::size_t>(columns));
    for (Index i = 0; i < size(); ++i)
      for (const Index j : row(i)) users[static_cast<std::size_t>(j)].push_back(i);
    Vec<Index> barred =
        Vec<Index>::Constant(columns + 1, -1);  // the last column that could not take a colour
    for (Index j = 0; j < columns; ++j) {
      for (const Index i : users[static_cast<std::size_t>(j)])
        for (const Index other : row(i))
          if (colours_(other) >= 0) barred(colours_(other)) = j;
      for (colours_(j) = 0; barred(colours_(j)) == j;) ++colours_(j);
    }
  }

  static Sparsity diagonal(Index n) {
    Rows rows;
    for (Index i = 0; i < n; ++i) rows.push_back({i});
    return {std::move(rows), n};
  }

  static Sparsity full(Index n) {
    std::vector<Index> all(static_cast<std::size_t>(n));
    std::iota(all.begin(), all.end(), Index{0});
    return {Rows(all.size(), all), n};
  }

  [[nodiscard]] Index entries() const {
    return std::accumulate(rows_.begin(), rows_.end(), Index{0},
                           [](Index sum, const auto& row) { return sum + std::ssize(row); });
  }
  [[nodiscard]] bool is_full() const { return size() > 0 && entries() == size() * size(); }
  [[nodiscard]] Index size() const { return std::ssize(rows_); }
  [[nodiscard]] const std::vector<Index>& row(Index i) const { return rows_[static_cast<std::size_t>(i)]; }
  [[nodiscard]] Index colours() const { return size() > 0 ? colours_.maxCoeff() + 1 : 0; }
  [[nodiscard]] Index colour(Index j) const { return colours_(j); }

  /// The point with the variables of one colour at their entries of `moved`.
  template <class T>
  [[nodiscard]] Vec<T> mixed(Index colour, const Vec<T>& x, const Vec<T>& moved) const {
    return (colours_.array() == colour).select(moved, x);
  }

  /// Calls visit(i, j) for each entry whose column has this colour.
  template <class Visit>
  void for_each_entry(Index colour, Visit visit) const {
    for (Index i = 0; i < size(); ++i)
      for (const Index j : row(i))
        if (colours_(j) == colour) visit(i, j);
  }

  /// Calls visit(i, j, slope) for each entry, given the change of F for each colour.
  template <class T, class Visit>
  void for_each_slope(const Mat<T>& changes, const Vec<T>& steps, Visit visit) const {
    for (Index i = 0; i < size(); ++i)
      for (const Index j : row(i))
        if (steps(j) != 0) visit(i, j, changes(i, colours_(j)) / steps(j));
  }

  void transfer(Archive& archive) {
    archive(rows_, colours_);
    Archive::require(colours_.size() == size() &&
                     (size() == 0 || (colours_.minCoeff() >= 0 && colours() <= size())));
    for (const std::vector<Index>& columns : rows_)
      for (const Index j : columns) Archive::require(j >= 0 && j < size());
  }

 private:
  Rows rows_;
  Vec<Index> colours_;
};

/// The sum over `count` slots of F(y) − F(x), or of its size, with a column for each y = point(k).
template <class T>
Mat<T> sum_changes(Stream<T>& stream, Index first, Index count, const Vec<T>& x, Index points,
                   const std::function<Vec<T>(Index)>& point, bool sizes = false) {
  const Index n = x.size();
  const Index block = (std::min)(count, stream.block());
  Mat<T> sums = Mat<T>::Zero(n, points);
  Mat<T> here = stream.make_values(block);
  Mat<T> there = here;
  for (Index done = 0, size = 0; done < count; done += size) {
    size = (std::min)(block, count - done);
    stream.evaluate(first + done, size, x, here);
    for (Index k = 0; k < points; ++k) {
      stream.evaluate(first + done, size, point(k), there);
      for (Index i = 0; i < size; ++i) {
        const auto change = there.col(i).head(n) - here.col(i).head(n);
        sizes ? sums.col(k) += change.cwiseAbs() : sums.col(k) += change;
      }
    }
  }
  return sums;
}

/// The mean of the same over the first held samples.
template <class T>
Mat<T> mean_changes(HeldBatch<T>& batch, std::int64_t samples, const Vec<T>& x, Index points,
                    const std::function<Vec<T>(Index)>& point, bool sizes = false) {
  const auto sum = [&](Stream<T>& stream) {
    const Index count = (std::min)(stream.held(), stream.share(samples));
    return SumReport<T>{sum_changes(stream, 0, count, x, points, point, sizes), count};
  };
  return batch.pool().template merged<SumReport<T>>(sum).mean();
}

/// x with every variable moved by between one and two of its `lengths`, at random, but within its bounds.
template <class T>
Vec<T> nudged(const Vec<T>& x, const Vec<T>& lengths, const Polyhedron<T>& set, T precision,
              std::uint64_t seed) {
  Rng rng(seed);
  Vec<T> moved = x;
  for (Index j = 0; j < x.size(); ++j) {
    const T length = lengths(j) * static_cast<T>(rng.uniform(1, 2));
    const bool up = set.upper()(j) - x(j) >= (std::min)(2 * lengths(j), x(j) - set.lower()(j));
    moved(j) = std::clamp(x(j) + (up ? length : -length), set.lower()(j), set.upper()(j));
    if (is_single(precision)) moved(j) = static_cast<float>(moved(j));
  }
  return moved;
}

/// Finds the pattern on a few samples, by halving blocks of variables: each round moves together those that
/// no entry of F was seen to share. It takes about 2 log₂ n calls for each colour. The entries of `known` are
/// kept. Gives nothing if an entry depends on more than `most` variables.
template <class T>
SVIP_COLD std::optional<Sparsity> find_sparsity(HeldBatch<T>& batch, std::int64_t samples, const Vec<T>& x,
                                                const Vec<T>& moved, Index most, const Sparsity& known = {}) {
  constexpr Index together = 16;  // points that share the values at x
  const Index n = x.size();
  Sparsity::Rows rows(static_cast<std::size_t>(n), {0});
  for (auto length = static_cast<Index>(std::bit_ceil(static_cast<std::uint64_t>(n))); length > 1;
       length /= 2) {
    const Sparsity blocks(std::exchange(rows, Sparsity::Rows(rows.size())), (n + length - 1) / length);
    const Index halves = 2 * blocks.colours();
    for (Index first = 0; first < halves; first += together) {
      const auto point = [&](Index k) {
        Vec<T> y = x;
        for (Index start = (first + k) % 2 * (length / 2); start < n; start += length)
          if (const Index size = (std::min)(length / 2, n - start);
              blocks.colour(start / length) == (first + k) / 2)
            y.segment(start, size) = moved.segment(start, size);
        return y;
      };
      const Mat<T> changes =
          mean_changes<T>(batch, samples, x, (std::min)(together, halves - first), point, true);
      for (Index i = 0; i < n; ++i)
        for (const Index block : blocks.row(i))
          for (const Index half : {0, 1})
            if (const Index k = 2 * blocks.colour(block) + half - first;
                k >= 0 && k < changes.cols() && changes(i, k) != 0 && (2 * block + half) * (length / 2) < n)
              rows[static_cast<std::size_t>(i)].push_back(2 * block + half);
    }
    for (const std::vector<Index>& row : rows)
      if (std::ssize(row) > most) return std::nullopt;
  }
  for (Index i = 0; std::vector<Index> & row : rows) {
    if (known.size() > 0) row.insert(row.end(), known.row(i).begin(), known.row(i).end());
    std::sort(row.begin(), row.end());
    row.erase(std::unique(row.begin(), row.end()), row.end());
    ++i;
  }
  return Sparsity(std::move(rows), n);
}

/// Differences for a known pattern: short ones to one side, with one more that tests it, or long central
/// ones.
template <class T>
struct ColouredDifferences {
  /// The pattern must outlive this.
  ColouredDifferences(const Sparsity& known, const Vec<T>& point, const Vec<T>& lengths,
                      const Polyhedron<T>& set, T precision, bool central = false)
      : pattern(&known),

        is_central(central),
        x(point),
        moved(central ? Vec<T>(Vec<T>(x + lengths).cwiseMin(set.upper()))
                      : nudged(x, lengths, set, precision, 0)),
        trial(central ? Vec<T>(Vec<T>(x - lengths).cwiseMax(set.lower()))
                      : nudged(x, lengths, set, precision, 1)) {}

  const Sparsity* pattern;
  bool is_central;
  Vec<T> x;
  Vec<T> moved;
  Vec<T> trial;  // another nudge of every variable, or the lower ends

  [[nodiscard]] Index points() const { return is_central ? 2 * pattern->colours() : pattern->colours() + 1; }
  [[nodiscard]] Vec<T> operator()(Index k) const {
    const Index colours = pattern->colours();
    return k < colours  ? pattern->mixed(k, x, moved)
           : is_central ? pattern->mixed(k - colours, x, trial)
                        : trial;
  }

  /// Calls visit(i, j, slope) for each entry, given the change of F from x to each point.
  template <class Visit>
  void for_each_slope(const Mat<T>& changes, Visit visit) const {
    if (!is_central) return pattern->template for_each_slope<T>(changes, moved - x, visit);
    const Index colours = changes.cols() / 2;
    pattern->template for_each_slope<T>(changes.leftCols(colours) - changes.rightCols(colours), moved - trial,
                                        visit);
  }

  /// Whether the slopes from these mean changes predict the last. `rounding` is that of each entry of F.
  [[nodiscard]] bool predicts(const Mat<T>& changes, const Vec<T>& rounding) const {
    constexpr T tolerance = T{0.02};  // of the terms: less would hardly move a standard error

    Vec<T> misses = changes.col(changes.cols() - 1);
    Vec<T> allowed = rounding;
    for_each_slope(changes, [&](Index i, Index j, T slope) {
      misses(i) -= slope * (trial(j) - x(j));
      allowed(i) += tolerance * std::abs(slope * (trial(j) - x(j)));
    });
    return (misses.array().abs() <= allowed.array()).all();
  }
};

}  // namespace svip::detail

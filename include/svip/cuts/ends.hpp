// The ends of the intervals on a staircase: how far each variable can be pulled by a force that noise
// explains.
#pragma once

#include <svip/cuts/lower_model.hpp>
#include <svip/cuts/solver.hpp>
#include <svip/inference/span.hpp>

namespace svip::detail {

/// A force t on variable j moves the samples' solution along some a, with a_j = 1. There aᵀf = t, so the
/// score test accepts the point while t is under z standard errors of aᵀF. This holds on steps, slopes and
/// any face.
template <class T>
class StaircaseEnds {
 public:
  /// A variable, pulled to one side.
  struct Side {
    Index variable;
    T sign;
    WeightedMean<T> noise{};        // of the force that holds it back, which is minus sign · aᵀF
    Vec<T> path{};                  // the latest move; empty if the set allows none
    T terms = 0;                    // the size of F along it, in the scales
    WeightedMean<T> first_noise{};  // on the first edge

    std::array<Vec<T>, span_scores.size()> ends{};  // at each score; empty if it does not move
    std::array<Vec<T>, span_scores.size()> extents{};
    std::array<T, span_scores.size()> forces{};
    Moves<T> moves{};
    Moves<T> combined{};  // over several ties
  };

  /// `inflation(w)` is the factor by which the error of wᵀF exceeds that of independent samples. The first
  /// three must outlive this.
  SVIP_COLD StaircaseEnds(Bundle<T>& bundle, LowerModel<T>& model, StaircaseSolver<T>& solver,
                          Vertex<T> vertex, Vec<T> scales, T precision,
                          std::function<T(const Vec<T>&)> inflation)
      : bundle_(&bundle),
        model_(&model),
        solver_(&solver),
        vertex_(std::move(vertex)),
        scales_(std::move(scales)),
        precision_(precision),
        inflation_(std::move(inflation)) {
    for (Index j = 0; j < scales_.size(); ++j)
      for (const T sign : {T{-1}, T{1}}) sides_.push_back(first_edge(j, sign));
    for (Side& side : sides_) allow_for_unseen(side);
    for (Side& side : sides_) side.first_noise = side.noise, pull(side, far);
    for (Side& side : sides_) draw_back(side);
    for (Side& side : sides_) combine_ties(side);
  }

  /// Below and above, for each variable in turn.
  [[nodiscard]] const std::vector<Side>& sides() const { return sides_; }
  /// Whether a variable moved against its pull, or a search did not end.
  [[nodiscard]] bool doubts_monotonicity() const { return doubts_; }

  /// A variable on a step may also be moved by the noise in another's equation, and one on a slope follows
  /// the others' steps besides its own noise.
  [[nodiscard]] Span<T> span(Index j) const {
    Span<T> span{side(j, 0).moves, side(j, 1).moves, vertex_.blur(j)};
    if (leaves_its_face(j)) {
      for (std::size_t i = 0; i <= far; ++i)
        span.below.distances[i] = span.above.distances[i] =
            (std::max)(span.below.distances[i], span.above.distances[i]);
    }
    Span<T> followed;
    for (const Side& other : sides_) {
      for (std::size_t i = 0; i <= far && other.variable != j; ++i) {
        const T move = other.ends[i].size() > 0 ? other.ends[i](j) - vertex_.point(j) : T{0};
        if (move == 0 || !std::isfinite(other.moves.distances[i]) || !is_move(j, move, other.extents[i]))
          continue;
        const auto way = move > 0 ? &Span<T>::above : &Span<T>::below;
        if (T& distance = (span.*way).distances[i]; !floats(j)) {
          if (distance < std::abs(move) - other.extents[i](j))
            distance = std::abs(move) + other.extents[i](j);
        } else if (!is_sloped(other.variable)) {
          (followed.*way).distances[i] = std::hypot((followed.*way).distances[i], move);
        }
      }
    }
    for (const auto way : {&Span<T>::below, &Span<T>::above}) {
      (span.*way).add(1, followed.*way);
      for (std::size_t i = 0; i <= far; ++i)
        (span.*way).distances[i] = (std::max)((span.*way).distances[i],
                                              side(j, way == &Span<T>::above ? 1 : 0).combined.distances[i]);
      for (std::size_t i = 1; i <= far; ++i)
        (span.*way).distances[i] = (std::max)((span.*way).distances[i], (span.*way).distances[i - 1]);
    }
    return span;
  }

 private:
  static constexpr std::size_t far = span_scores.size() - 1;

  [[nodiscard]] const Side& side(Index j, Index above) const {
    return sides_[static_cast<std::size_t>(2 * j + above)];
  }
  [[nodiscard]] bool moves_freely(Index j) const {
    const auto moves = [](const Side& one) {
      return one.forces[far] > 0 && std::isfinite(one.moves.distances[far]) && one.ends[far].size() > 0;
    };
    return moves(side(j, 0)) && moves(side(j, 1));
  }
  /// Whether the nearest score moves it to both sides.
  [[nodiscard]] bool floats(Index j) const {
    return side(j, 0).moves.distances[0] > 0 && side(j, 1).moves.distances[0] > 0;
  }
  /// Whether it goes on moving to both sides as the pull doubles.
  [[nodiscard]] bool is_sloped(Index j) const {
    constexpr T least_growth = T{1.3};
    const auto grows = [](const Moves<T>& moves) {
      return moves.distances[far] > least_growth * moves.distances[0];
    };
    return floats(j) && grows(side(j, 0).moves) && grows(side(j, 1).moves);
  }
  /// A pull on one variable of a face is mostly normal to it, far more so than the noise that would move it
  /// as far. So to one side it may lift a constraint that noise would leave active, and meet much less noise
  /// on its shorter way. The other side, which presses on the face, then holds for both.
  [[nodiscard]] bool leaves_its_face(Index j) const {
    constexpr T unlike = T{1.3};  // the ratio of the two sides' noise, which on one face is one
    const auto [least, most] = std::minmax(side(j, 0).noise.error, side(j, 1).noise.error);
    return moves_freely(j) && is_sloped(j) && most > unlike * least;
  }
  /// Vertices may lie very close together, and are told apart as far as this one is known.
  [[nodiscard]] T resolution(Index j) const {
    constexpr T finest = T{1e-6};  // of the scale
    const T blur = 8 * each(vertex_.blur).over(scales_).maxCoeff();
    return std::clamp(blur, finest, no_move<T>) * scales_(j);
  }
  [[nodiscard]] bool is_move(Index j, T move, const Vec<T>& extent) const {
    return std::abs(move) > (std::max)(extent(j), resolution(j) / 2);
  }

  /// The noise of the force against a move, where the samples were last evaluated. `weights` has a one for
  /// the side's variable.
  WeightedMean<T> noise_of(const Side& side, const Vec<T>& weights) {
    WeightedMean<T> noise = bundle_->latest_force(-side.sign * weights);
    noise.error *= inflation_(weights);
    return noise;
  }

  /// Holds the variable a little way off, to see how the others follow.
  Side first_edge(Index j, T sign) {
    constexpr T offset = T{0.05};  // of the scale
    constexpr int most_looks = 3;
    Side side{j, sign};
    // Each look adds a cut, which may show another way.
    for (int look = 0; look < most_looks; ++look) {
      const Vec<T> path = model_->held_off(vertex_.point, j, sign * offset * scales_(j)) - vertex_.point;
      if (!(sign * path(j) > 0)) break;
      if (look > 0 && 2 * each(path - side.path).over(scales_).norm() < each(path).over(scales_).norm())
        break;
      follow(side, path);
    }
    return side;
  }

  /// Beyond the last step all samples agree, and only those before it show what a rare one would do. Where
  /// one such would outweigh the error, it sets the skew.
  void allow_for_unseen(Side& side) const {
    constexpr T nearby = 2;  // scales
    if (side.path.size() == 0) return;
    const Vec<T> weights = -side.sign * side.path / side.path(side.variable);
    T largest = 0;
    for (const Cut<T>& cut : bundle_->cuts())
      if (each(cut.point - vertex_.point).over(scales_).largest() < nearby)
        largest = (std::max)(largest, weights.dot(cut.outlier));
    if (const T effect = largest / static_cast<T>(bundle_->size()); effect > side.noise.error)
      side.noise.skew = (std::max)(side.noise.skew, effect);
  }

  /// Takes the noise halfway along a move.
  void follow(Side& side, const Vec<T>& path) {
    const Index j = side.variable;
    side.path = path;
    side.terms = each(bundle_->add(vertex_.point + path / 2).force).abs().dot(scales_);
    const WeightedMean<T> before = std::exchange(side.noise, noise_of(side, path / path(j)));
    if (const Vec<T> weights = transposed_path(side); weights.size() > 0)
      if (const WeightedMean<T> other = noise_of(side, weights); other.error > side.noise.error)
        side.noise = other;
    if (side.noise.error == 0 && before.error > 0) side.noise = before;
    allow_for_unseen(side);
  }

  void pull(Side& side, std::size_t i) {
    if (side.path.size() == 0) return;
    const Index j = side.variable;
    // Without any noise, a pull above rounding still spans solutions that tie.
    const T force = side.noise.reach(static_cast<T>(span_scores[i])) +
                    flat_rounding(cutting_precision(precision_)) * side.terms / scales_(j) +
                    (std::numeric_limits<T>::min)() / epsilon<T>;
    const auto [point, extent, ending] = solver_->pulled(vertex_.point, j, side.sign * force, resolution(j));
    const T move = side.sign * (point(j) - vertex_.point(j));
    side.forces[i] = force;
    if (ending == Ending::narrow && !is_move(j, move, extent)) {
      if (extent(j) > resolution(j)) side.moves.distances[i] = std::abs(move) + extent(j);
      return;
    }
    doubts_ = doubts_ || ending == Ending::undecided || (ending == Ending::narrow && move < 0);
    side.moves.distances[i] = ending == Ending::unbounded ? infinity<T> : std::abs(move) + extent(j);
    side.ends[i] = point;
    side.extents[i] = extent;
  }

  /// From the farthest score to the nearest, each time with the noise along the last move.
  void draw_back(Side& side) {
    const Index j = side.variable;
    for (std::size_t i = far; i > 0 && side.moves.distances[i] > 0; --i) {
      if (side.ends[i].size() > 0 && std::isfinite(side.moves.distances[i]))
        follow(side, side.ends[i] - vertex_.point);
      pull(side, i - 1);
      pass_first_edge(side, i - 1);
    }
    if (side.forces[far] > 0 && side.moves.distances[far] > 0 && moves_freely(j))
      side.moves.distances[far] *=
          (std::max)(T{1}, side.noise.reach(static_cast<T>(span_scores[far])) / side.forces[far]);
  }

  /// Noise may turn several ties at once, where a pull turns only those along which its variable moves most.
  /// So a variable on a step that lies on two such lines goes as far as the work of the noise along them
  /// allows.
  void combine_ties(Side& side) {
    constexpr int most_looks = 4;
    constexpr T most_of_the_way = T{0.7};
    constexpr T farthest_look = 8;  // scales
    const Index j = side.variable;
    if (is_sloped(j)) return;
    Vec<T> line;  // of the first such move, for a unit of this variable
    Vec<T> line_extent;
    bool has_two = false;
    std::array<T, span_scores.size()> works{};
    for (const Side& other : sides_) {
      for (std::size_t i = 0; i <= far && !is_sloped(other.variable); ++i) {
        if (other.ends[i].size() == 0 || !std::isfinite(other.moves.distances[i])) continue;
        const Vec<T> move = other.ends[i] - vertex_.point;
        if (!is_move(j, move(j), other.extents[i])) continue;
        works[i] = (std::max)(works[i], other.forces[i] * std::abs(move(other.variable)));
        const Vec<T> way = move / move(j);
        const Vec<T> extent = (other.extents[i] + (other.extents[i](j) + resolution(j)) * each(way).abs() +
                               resolution(j) / scales_(j) * scales_) /
                              std::abs(move(j));
        if (line.size() == 0) std::tie(line, line_extent) = std::tie(way, extent);
        has_two = has_two || (each(way - line).abs() > each(extent + line_extent)).any();
      }
    }
    for (std::size_t i = 0; i <= far && has_two; ++i) {
      if (works[i] == 0) continue;
      const auto move = [&] {
        return Vec<T>(model_->farthest(vertex_.point, j, side.sign, works[i]) - vertex_.point);
      };
      Vec<T> way = move();
      for (int look = 0; look < most_looks && i == 0; ++look) {
        bundle_->add(vertex_.point +
                     (std::min)(most_of_the_way, farthest_look / each(way).over(scales_).largest()) * way);
        const T before = std::exchange(way, move())(j);
        if (!(std::abs(way(j)) < (1 + most_of_the_way) / 2 * std::abs(before))) break;
      }
      side.combined.distances[i] = (std::max)(side.sign * way(j), T{0});
    }
  }

  /// Rare scenarios may make the first edge far noisier than those beyond. The end then lies between the
  /// farthest distance whose own noise pulls the variable past it and the nearest whose noise does not.
  void pass_first_edge(Side& side, std::size_t i) {
    constexpr T noisier = T{1.5};
    constexpr int most_halvings = 8;
    const Index j = side.variable;
    const auto z = static_cast<T>(span_scores[i]);
    if (side.path.size() == 0 || !(side.first_noise.reach(z) > noisier * side.noise.reach(z))) return;
    Side trial = side;
    const auto reach_with = [&](const WeightedMean<T>& noise) {
      std::tie(trial.noise, trial.moves.distances[i], trial.ends[i]) = std::tuple(noise, 0, Vec<T>());
      return pull(trial, i), trial.moves.distances[i];
    };
    const auto held_at = [&](T distance) { return model_->held_off(vertex_.point, j, side.sign * distance); };
    const T known = side.moves.distances[i];
    T limit = (std::min)(reach_with(side.first_noise), std::abs(side.path(j)) / 2);
    for (int halving = 0; halving < most_halvings && limit > 2 * known; ++halving, limit /= 2) {
      const Vec<T> path = held_at(limit) - vertex_.point;
      if (!(side.sign * path(j) > 0)) break;
      follow(trial, path);
      if (reach_with(WeightedMean<T>(trial.noise)) >= limit / 2) break;
    }
    if (!(limit > known)) return;
    const bool is_reached = trial.moves.distances[i] >= limit / 2 && trial.moves.distances[i] <= limit &&
                            trial.ends[i].size() > 0;
    side.forces[i] = trial.forces[i];
    side.moves.distances[i] = is_reached ? (std::max)(trial.moves.distances[i], known) : limit;
    side.ends[i] = is_reached ? trial.ends[i] : held_at(limit);
    side.extents[i] = is_reached ? trial.extents[i] : Vec<T>(no_move<T> * scales_);
  }

  /// If F is no gradient, the weights of its entries are how this variable answers the pulls on the others,
  /// and not how they answer its own. Empty unless it moves to both sides.
  [[nodiscard]] Vec<T> transposed_path(const Side& own) const {
    const Index j = own.variable;
    if (bundle_->has_losses() || std::ssize(sides_) < 2 * scales_.size() || !moves_freely(j)) return {};
    const auto answer = [&](Index l) {
      return (side(l, 1).ends[far](j) - side(l, 0).ends[far](j)) /
             (side(l, 1).forces[far] + side(l, 0).forces[far]);
    };
    Vec<T> weights = own.path / own.path(j);
    for (Index l = 0; l < weights.size(); ++l)
      if (moves_freely(l)) weights(l) = answer(l) / answer(j);
    return weights;
  }

  Bundle<T>* bundle_;
  LowerModel<T>* model_;
  StaircaseSolver<T>* solver_;
  Vertex<T> vertex_;
  Vec<T> scales_;

  T precision_;
  std::function<T(const Vec<T>&)> inflation_;
  std::vector<Side> sides_;
  bool doubts_ = false;
};

}  // namespace svip::detail

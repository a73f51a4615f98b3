// The lasso on many columns, of which few enter.
#pragma once

#include <svip/models/table.hpp>

namespace svip::detail {

/// Newton steps, each solved by coordinate descent on the columns that have entered and then exactly on its
/// support. The other columns cost one product with the residuals a step.
template <class T>
class LassoDescent {
 public:
  /// A penalty of zero marks the intercept. Everything must outlive the solver.
  LassoDescent(const Regression& model, const Mat<T>& terms, const Responses<T>& rows,
               const Vec<T>& penalties)
      : model_(&model),
        terms_(&terms),
        rows_(&rows),
        penalties_(&penalties),
        point_(Vec<T>::Zero(terms.cols())),
        eta_(rows.offset.size() > 0 ? rows.offset : Vec<T>(Vec<T>::Zero(rows.size()))) {}

  SVIP_COLD bool solve() {
    constexpr int most_iterations = 300;
    constexpr T no_change = T{1e-9};  // of η, against the first step
    T first = 0;
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
      linearise();
      if (!all_finite(gradient_)) return false;
      const bool grew = admit();
      const Mat<T> columns = columns_of(*terms_, entered_);
      const Vec<T> from = point_(entered_);
      const Vec<T> step = descend(mean_gram(columns, curvatures_), gradient_(entered_), from) - from;
      const Vec<T> along = times(columns, step);
      first = (std::max)(first, along.norm());
      if (!grew && along.norm() <= no_change * first) return true;
      const T length = search(along, from, step);
      if (length == 0) return !grew;
      point_(entered_) = length == 1 ? Vec<T>(from + step) : Vec<T>(from + length * step);
      eta_ += length * along;
    }
    return false;
  }

  [[nodiscard]] const Vec<T>& point() const { return point_; }
  [[nodiscard]] const Vec<T>& gradient() const { return gradient_; }
  /// The weighted derivatives of each row's loss.
  [[nodiscard]] const Vec<T>& slopes() const { return slopes_; }
  [[nodiscard]] const Vec<T>& curvatures() const { return curvatures_; }
  [[nodiscard]] std::int64_t evaluations() const { return evaluations_; }

 private:
  static constexpr T rounding = T{1e-9};  // of a penalty

  void linearise() {
    slopes_ = curvatures_ = eta_;
    for (Index i = 0; i < eta_.size(); ++i) {
      const auto [slope, curvature] = loss_slopes(*model_, eta_(i), rows_->y(i));
      std::tie(slopes_(i), curvatures_(i)) =
          std::pair(rows_->weight(i) * slope, rows_->weight(i) * curvature);
    }
    gradient_ = transposed_times(*terms_, slopes_) / static_cast<T>(eta_.size());
    evaluations_ += eta_.size();
  }

  /// Lets in the columns that gain most, at most doubling their number. Returns whether there were any.
  bool admit() {
    constexpr std::size_t fewest = 16;
    std::erase_if(entered_,
                  [&](Index j) { return point_(j) == 0 && std::abs(gradient_(j)) < (*penalties_)(j) / 2; });
    std::vector<std::pair<T, Index>> waiting;
    for (Index j = 0; j < point_.size(); ++j)
      if (const T gain = std::abs(gradient_(j)) - (1 + rounding) * (*penalties_)(j);
          (gain > 0 || (*penalties_)(j) == 0) && std::count(entered_.begin(), entered_.end(), j) == 0)
        waiting.emplace_back((*penalties_)(j) == 0 ? -infinity<T> : -gain, j);
    std::sort(waiting.begin(), waiting.end());
    waiting.resize((std::min)(waiting.size(), (std::max)(fewest, entered_.size())));
    for (const auto& [gain, j] : waiting) entered_.push_back(j);
    return !waiting.empty();
  }

  /// The minimum of the quadratic model with this gradient at x.
  [[nodiscard]] Vec<T> descend(const Mat<T>& h, Vec<T> gradient, Vec<T> x) const {
    constexpr int most_rounds = 60;
    constexpr int sweeps = 8;  // between solves on the support
    const Vec<T> penalties = (*penalties_)(entered_);
    for (int round = 0; round < most_rounds; ++round) {
      bool changed = false;
      for (int sweep = 0; sweep < sweeps && (sweep == 0 || changed); ++sweep) {
        for (Index j = 0; j < x.size(); ++j) {
          if (!(h(j, j) > 0)) continue;
          const T pull = h(j, j) * x(j) - gradient(j);
          const T next = std::abs(pull) > (1 + rounding) * penalties(j)
                             ? (pull - std::copysign(penalties(j), pull)) / h(j, j)
                             : T{0};
          changed = changed || (next > 0) != (x(j) > 0) || (next < 0) != (x(j) < 0);
          if (next != x(j)) gradient += (next - x(j)) * h.col(j);
          x(j) = next;
        }
      }
      if (!changed && round > 0) break;
      while (!solve_on_support(h, penalties, gradient, x)) continue;
    }
    return x;
  }

  /// Returns false if it stopped where a coefficient reached zero. The ridge sends dependent columns that
  /// way.
  static bool solve_on_support(const Mat<T>& h, const Vec<T>& penalties, Vec<T>& gradient, Vec<T>& x) {
    constexpr T ridge = T{1e-11};
    std::vector<Index> support;
    for (Index j = 0; j < x.size(); ++j)
      if (x(j) != 0) support.push_back(j);
    const Mat<T> own = h(support, support);
    const Vec<T> force = Vec<T>(gradient + penalties.cwiseProduct(x.cwiseSign()))(support);
    const Vec<T> step = solved<T>(own + ridge * Mat<T>(own.diagonal().asDiagonal()), -force);
    if (!all_finite(step)) return true;
    T length = 1;
    Index blocking = -1;
    for (Index k = 0; const Index j : support) {
      if (const T reach = -x(j) / step(k++); penalties(j) > 0 && reach > 0 && reach < length)
        std::tie(length, blocking) = std::pair(reach, j);
    }
    for (Index k = 0; const Index j : support) {
      gradient += length * step(k) * h.col(j);
      x(j) = j == blocking ? T{0} : x(j) + length * step(k);
      ++k;
    }
    return blocking < 0;
  }

  /// The longest of the halved steps over which the objective falls.
  [[nodiscard]] T search(const Vec<T>& along, const Vec<T>& from, const Vec<T>& step) const {
    constexpr int most_halvings = 60;
    if (model_->loss == Loss::least_squares) return 1;
    const Vec<T> penalties = (*penalties_)(entered_);
    for (int halving = 0; halving < most_halvings; ++halving) {
      const T t = std::ldexp(T{1}, -halving);
      T change = penalties.dot((from + t * step).cwiseAbs() - from.cwiseAbs());
      for (Index i = 0; i < along.size(); ++i) {  // by the trapezoid rule, which overstates an exponential
        const T slope = rows_->weight(i) * loss_slopes(*model_, eta_(i) + t * along(i), rows_->y(i)).first;
        change += t * along(i) * (slopes_(i) + slope) / static_cast<T>(2 * along.size());
      }
      if (change < 0) return t;
    }
    return 0;
  }

  const Regression* model_;
  const Mat<T>* terms_;
  const Responses<T>* rows_;
  const Vec<T>* penalties_;
  std::vector<Index> entered_;
  Vec<T> point_;
  Vec<T> eta_;
  Vec<T> slopes_;
  Vec<T> curvatures_;
  Vec<T> gradient_;
  std::int64_t evaluations_ = 0;
};

}  // namespace svip::detail

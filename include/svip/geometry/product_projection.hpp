// Projection onto a product of sets, block by block.
#pragma once

#include <numeric>
#include <svip/geometry/active_set_projection.hpp>
#include <svip/geometry/direct_projections.hpp>
#include <variant>

namespace svip::detail {

/// The cheapest method that applies to the set, as a variant of at least the three basic ones.
template <class Method, class S>
Method choose_projection(const Polyhedron<S>& set) {
  if (BoxProjection<Wide<S>>::applies_to(set)) return BoxProjection<Wide<S>>(set);
  if (SimplexProjection<Wide<S>>::applies_to(set)) return SimplexProjection<Wide<S>>(set);
  return ActiveSetProjection<Wide<S>>(set);
}

/// Variables that share a row share a block, and those in no row form one box.
template <class T>
class ProductProjection {
 public:
  /// The variables and rows of a block, by their numbers in the whole set.
  struct Part {
    std::vector<Index> variables;
    std::vector<Index> equalities;
    std::vector<Index> inequalities;
  };

  template <class S>
  SVIP_COLD static std::vector<Part> split(const Polyhedron<S>& set) {
    const Index n = set.dimension();
    Vec<Index> parent(n + 1);  // entry n stands for "in no row", and zero rows join variable 0
    Vec<Index> used = Vec<Index>::Zero(n);
    std::iota(parent.data(), parent.data() + n + 1, Index{0});
    const auto root = [&](Index j) {
      while (parent(j) != j) j = parent(j) = parent(parent(j));
      return j;
    };
    const auto first = [](const auto& row) { return row.empty() ? Index{0} : row.front().column; };
    for (const SparseRows<S>* rows : {&RowsOf::equalities(set), &RowsOf::inequalities(set)}) {
      for (Index i = 0; i < rows->size(); ++i) {
        used(first(rows->row(i))) = 1;
        for (const auto& entry : rows->row(i)) {
          used(entry.column) = 1;
          const Index joined = root(first(rows->row(i)));
          parent(root(entry.column)) = joined;
        }
      }
    }
    std::vector<Part> parts;
    Vec<Index> number = Vec<Index>::Constant(n + 1, -1);
    const auto part = [&](Index j) -> Part& {
      Index& at = number(used(j) != 0 ? root(j) : n);
      if (at < 0) {
        at = std::ssize(parts);
        parts.emplace_back();
      }
      return parts[static_cast<std::size_t>(at)];
    };
    for (Index j = 0; j < n; ++j) part(j).variables.push_back(j);
    for (Index i = 0; i < set.equality_values().size(); ++i)
      part(first(RowsOf::equalities(set).row(i))).equalities.push_back(i);
    for (Index i = 0; i < set.inequality_limits().size(); ++i)
      part(first(RowsOf::inequalities(set).row(i))).inequalities.push_back(i);
    return parts;
  }

  template <class S>
  SVIP_COLD ProductProjection(const Polyhedron<S>& set, std::vector<Part> parts) : n_(set.dimension()) {
    blocks_.reserve(parts.size());
    for (Part& part : parts) {
      auto method = choose_projection<Method>(factor(set, part));
      const Index size = std::ssize(part.variables);
      blocks_.push_back({std::move(part), std::move(method), Vec<T>(size)});
    }
  }

  template <class Y, class X>
  void project(const Y& y, X& x) {
    for (Block& block : blocks_) {
      for (Index i = 0; const Index j : block.part.variables) block.point(i++) = y(j);
      project(block);
    }
    for (const Block& block : blocks_)
      for (Index i = 0; const Index j : block.part.variables)
        x(j) = static_cast<typename X::Scalar>(block.point(i++));
  }

  [[nodiscard]] std::vector<ActiveConstraint<T>> active() const {
    std::vector<ActiveConstraint<T>> list;
    for (const auto& [part, method, point] : blocks_) {
      for (ActiveConstraint<T> entry : std::visit([](const auto& m) { return m.active(); }, method)) {
        auto& [kind, index] = entry.constraint;
        const auto& rows = kind == Constraint::Kind::equality ? part.equalities : part.inequalities;
        const bool is_row = kind == Constraint::Kind::equality || kind == Constraint::Kind::inequality;
        index = (is_row ? rows : part.variables)[static_cast<std::size_t>(index)];
        list.push_back(entry);
      }
    }
    return list;
  }

  [[nodiscard]] Face<T> face() const {
    Face<T> whole{Vec<T>(n_), Mat<T>::Zero(n_, n_)};
    Index columns = 0;
    for (const Block& block : blocks_) {
      const Face<T> own = std::visit([](const auto& m) { return m.face(); }, block.method);
      for (Index i = 0; const Index j : block.part.variables) {
        whole.point(j) = own.point(i);
        for (Index k = 0; k < own.basis.cols(); ++k) whole.basis(j, columns + k) = own.basis(i, k);
        ++i;
      }
      columns += own.basis.cols();
    }
    return {whole.point, whole.basis.leftCols(columns)};
  }

  [[nodiscard]] FacePoint<T> nearest_on_face(const Vec<T>& y) const {
    FacePoint<T> whole{y, y};
    for (const Block& block : blocks_) {
      Vec<T> target(block.point.size());
      for (Index i = 0; const Index j : block.part.variables) target(i++) = y(j);
      const FacePoint<T> own =
          std::visit([&](const auto& m) { return m.nearest_on_face(target); }, block.method);
      for (Index i = 0; const Index j : block.part.variables) {
        whole.point(j) = own.point(i);
        whole.freedom(j) = own.freedom(i++);
      }
    }
    return whole;
  }

  void transfer(Archive& archive) {
    for (Block& block : blocks_) std::visit([&](auto& method) { archive(method); }, block.method);
  }

 private:
  using Method = std::variant<BoxProjection<T>, SimplexProjection<T>, ActiveSetProjection<T>>;
  struct Block {
    Part part;
    Method method;
    Vec<T> point;
  };

  template <class S>
  static Polyhedron<S> factor(const Polyhedron<S>& set, const Part& part) {
    const auto pick = [](const Vec<S>& all, const std::vector<Index>& indices) {
      Vec<S> some(std::ssize(indices));
      for (Index i = 0; const Index j : indices) some(i++) = all(j);
      return some;
    };
    const auto copy = [&](const SparseRows<S>& from, const std::vector<Index>& rows, SparseRows<S>& to) {
      to.append(pick(from.sides(), rows), [&](Index i, auto add) {
        const auto& variables = part.variables;
        for (const auto& entry : from.row(rows[static_cast<std::size_t>(i)]))
          add(std::lower_bound(variables.begin(), variables.end(), entry.column) - variables.begin(),
              entry.value);
      });
    };
    auto block = Polyhedron<S>::box(pick(set.lower(), part.variables), pick(set.upper(), part.variables));
    copy(RowsOf::equalities(set), part.equalities, RowsOf::equalities(block));
    copy(RowsOf::inequalities(set), part.inequalities, RowsOf::inequalities(block));
    return block;
  }

  static void project(Block& block) {
    try {
      std::visit([&](auto& method) { method.project(block.point, block.point); }, block.method);
    } catch (const EmptySet&) {
      fail<EmptySet>("the set is empty: the constraints that link x[", block.part.variables.front(),
                     "] with other variables cannot hold together");
    }
  }

  Index n_;
  std::vector<Block> blocks_;
};

}  // namespace svip::detail

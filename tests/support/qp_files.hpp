// Reads the Maros–Mészáros problems, in the formats that docs/contributing.md describes.
#pragma once

#include <filesystem>
#include <fstream>

#include "support/random_data.hpp"

namespace test {

class NumberFile {
 public:
  explicit NumberFile(const std::filesystem::path& path) : in_(path) {}

  double real() {
    std::string word;
    if (!(in_ >> word)) throw std::runtime_error("a data file is missing or cut short");
    return std::strtod(word.c_str(), nullptr);
  }
  Index index() { return static_cast<Index>(real()); }

  MatrixXd dense(Index rows, Index cols) {
    MatrixXd matrix(rows, cols);
    for (double& entry : matrix.reshaped()) entry = real();
    return matrix;
  }

  MatrixXd triples(Index rows, Index cols, Index count) {
    MatrixXd matrix = MatrixXd::Zero(rows, cols);
    for (; count > 0; --count) {
      const Index i = index();
      const Index j = index();
      matrix(i, j) = real();
    }
    return matrix;
  }

 private:
  std::ifstream in_;
};

/// Limits on each variable, and then on each row.
struct SetFile {
  MatrixXd limits;  // lower in row 0, upper in row 1
  MatrixXd rows;

  explicit SetFile(const std::filesystem::path& path) {
    NumberFile file(path);
    const Index n = file.index();
    const Index m = file.index();
    const Index entries = file.index();
    limits = file.dense(2, n + m);
    rows = file.triples(m, n, entries);
  }

  [[nodiscard]] Set set() const {
    const Index n = rows.cols();
    Set set = Set::box(limits.row(0).head(n).transpose(), limits.row(1).head(n).transpose());
    for (Index i = 0; i < rows.rows(); ++i) {
      const VectorXd ends = limits.col(n + i);
      if (ends(0) == ends(1)) {
        set.add_equalities(rows.row(i), ends.head(1));
        continue;
      }
      if (ends(0) > -inf) set.add_inequalities(-rows.row(i), -ends.head(1));
      if (ends(1) < inf) set.add_inequalities(rows.row(i), ends.tail(1));
    }
    return set;
  }
};

/// xᵀ P x / 2 + qᵀ x + constant.
struct ObjectiveFile {
  double constant;
  double optimum;
  VectorXd q;
  MatrixXd p;

  explicit ObjectiveFile(const std::filesystem::path& path) {
    NumberFile file(path);
    const Index n = file.index();
    const Index entries = file.index();
    constant = file.real();
    optimum = file.real();
    q = file.dense(n, 1);
    p = file.triples(n, n, entries);
  }

  /// Relative to the published optimum.
  [[nodiscard]] double error_at(const VectorXd& x) const {
    return std::abs(x.dot(p.lazyProduct(x)) / 2 + q.dot(x) + constant - optimum) / (1 + std::abs(optimum));
  }
};

/// The problems in a folder, in order, without their extensions.
inline std::vector<std::filesystem::path> qp_problems(const std::filesystem::path& folder) {
  std::vector<std::filesystem::path> all;
  for (const auto& entry : std::filesystem::directory_iterator(folder))
    if (entry.path().extension() == ".qp") all.push_back(folder / entry.path().stem());
  std::sort(all.begin(), all.end());
  return all;
}

}  // namespace test

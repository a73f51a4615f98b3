// The oracle of a two-stage linear program. Clp solves the second stage, whose duals give a subgradient.
#pragma once

#include <ClpSimplex.hpp>
#include <memory>
#include <svip/core/random.hpp>
#include <svip/geometry/polyhedron.hpp>
#include <svip/inference/evidence.hpp>

#include "smps.hpp"

namespace example {

/// The least cᵀx + E[min qᵀy] for x in the first stage's set, where T x + W y lies within the rows' limits.
class Recourse {
  using Index = Eigen::Index;
  using Sparse = Eigen::SparseMatrix<double>;

 public:
  using Vector = Eigen::VectorXd;
  struct Sample {
    std::vector<double> values;                // of the program's elements
    std::vector<std::size_t> choices;          // of each block's realisations
    mutable std::vector<unsigned char> basis;  // from its last solve, which is seldom far from the next
  };

  /// The program must outlive this. `on_solve` is called after each linear program, from any thread.
  Recourse(const TwoStageProgram& program, std::function<void()> on_solve)
      : program_(&program),
        on_solve_(std::move(on_solve)),
        early_(selection(program.late_columns, false)),
        late_(selection(program.late_columns, true)),
        rows_(selection(program.late_rows, true)),
        technology_(rows_ * program.core.matrix * early_.transpose()),
        costs_(early_ * program.core.costs) {
    for (const Element& element : program.elements) {
      const bool is_late =
          element.column >= 0 && program.late_columns[static_cast<std::size_t>(element.column)];
      places_.push_back({place(rows_, element.row), place(is_late ? late_ : early_, element.column), is_late,
                         program.in_core(element)});
    }
  }

  [[nodiscard]] svip::Polyhedron<double> set() const {
    const LinearProgram& core = program_->core;
    auto set = svip::Polyhedron<double>::box(picked(early_, core.lower), picked(early_, core.upper));
    const Eigen::SparseMatrix<double, Eigen::RowMajor> rows = core.matrix * early_.transpose();
    for_each_constraint([&](Index i, double sign, double limit) {
      const Sparse row = (sign != 0 ? sign : 1) * rows.row(i);
      sign != 0 ? set.add_inequalities(row, Vector::Constant(1, limit))
                : set.add_equalities(row, Vector::Constant(1, limit));
    });
    return set;
  }

  [[nodiscard]] svip::Names names() const {
    svip::Names names;
    for (std::size_t j = 0; j < program_->late_columns.size(); ++j)
      if (!program_->late_columns[j]) names.variables.push_back(program_->core.columns[j]);
    for_each_constraint([&](Index i, double sign, double /*limit*/) {
      (sign != 0 ? names.inequalities : names.equalities)
          .push_back(program_->core.rows[static_cast<std::size_t>(i)]);
    });
    return names;
  }

  [[nodiscard]] Sample sample(svip::Rng& rng) const {
    Sample drawn;
    for (const Place& place : places_) drawn.values.push_back(place.in_core);
    for (const Block& block : program_->blocks) {
      const auto& all = block.realisations;
      if (block.law == Block::Law::discrete) {
        const auto chosen = std::partition_point(
            all.begin(), all.end() - 1, [u = rng.uniform()](const auto& one) { return one.chance <= u; });
        drawn.choices.push_back(static_cast<std::size_t>(chosen - all.begin()));
        for (const auto& [element, value] : chosen->values) drawn.values[element] = value;
      } else {
        const auto [first, second] = std::pair(all[0].values.at(0), all[0].values.at(1));
        drawn.choices.push_back(0);
        drawn.values[block.elements[0]] = block.law == Block::Law::normal
                                              ? first + second * rng.normal()
                                              : std::lerp(first, second, rng.uniform());
      }
    }
    return drawn;
  }

  /// With few scenarios many samples are alike, so the answers at one x are kept.
  double loss(const Vector& x, const Sample& sample, Vector& gradient) {
    constexpr std::size_t most_kept = 1024;
    if (x.size() != point_.size() || x != point_) {
      point_ = x;
      used_ = technology_ * x;
      known_.clear();
    }
    const auto known = known_.find(sample.values);
    const Answer answer = known != known_.end() ? known->second : solve(sample);
    if (known_.size() < most_kept) known_.try_emplace(sample.values, answer);
    gradient = answer.gradient;
    return answer.loss;
  }

 private:
  /// Of an element among the second stage's rows and its own stage's columns.
  struct Place {
    int row;
    int column;
    bool is_late;
    double in_core;
  };
  struct Answer {
    double loss;
    Vector gradient;
  };
  /// A copy starts without a model, so that each thread has its own.
  struct Solver {
    Solver() = default;
    Solver(const Solver& /*other*/) {}
    Solver& operator=(const Solver&) = delete;
    ~Solver() = default;
    std::unique_ptr<ClpSimplex> model;
    Vector lower;  // of the rows, in the core
    Vector upper;
  };

  /// The rows of the identity at which the flags have this value.
  static Sparse selection(const std::vector<bool>& flags, bool value) {
    Sparse picks(std::count(flags.begin(), flags.end(), value), std::ssize(flags));
    picks.reserve(Eigen::VectorXi::Ones(picks.cols()));
    for (Index i = 0, j = 0; j < picks.cols(); ++j)
      if (flags[static_cast<std::size_t>(j)] == value) picks.insert(i++, j) = 1;
    picks.makeCompressed();
    return picks;
  }
  static int place(const Sparse& picks, Index j) {
    return j < 0 ? -1 : static_cast<int>(Sparse::InnerIterator(picks, j).row());
  }
  static Vector picked(const Sparse& picks, const Vector& values) { return picks * values; }
  static double finite(double limit) { return std::clamp(limit, -COIN_DBL_MAX, COIN_DBL_MAX); }

  /// Calls visit(row, sign, limit) for sign · row ≤ limit, or with a sign of zero for an equality.
  template <class Visit>
  void for_each_constraint(Visit visit) const {
    for (Index i = 0; const bool is_late : program_->late_rows) {
      const auto [lower, upper] = std::pair(program_->core.row_lower(i), program_->core.row_upper(i));
      if (!is_late && lower == upper) visit(i, 0, upper);
      if (!is_late && lower < upper && std::isfinite(upper)) visit(i, 1, upper);
      if (!is_late && lower < upper && std::isfinite(lower)) visit(i, -1, -lower);
      ++i;
    }
  }

  void load() {
    const LinearProgram& core = program_->core;
    const Sparse recourse = rows_ * core.matrix * late_.transpose();
    const Vector lower = picked(late_, core.lower).unaryExpr(&finite);
    const Vector upper = picked(late_, core.upper).unaryExpr(&finite);
    const Vector costs = picked(late_, core.costs);
    solver_.lower = picked(rows_, core.row_lower);
    solver_.upper = picked(rows_, core.row_upper);
    solver_.model = std::make_unique<ClpSimplex>();
    solver_.model->setLogLevel(0);
    solver_.model->loadProblem(static_cast<int>(recourse.cols()), static_cast<int>(recourse.rows()),
                               recourse.outerIndexPtr(), recourse.innerIndexPtr(), recourse.valuePtr(),
                               lower.data(), upper.data(), costs.data(), nullptr, nullptr);
    solver_.model->scaling(0);  // which would be done again for every scenario
  }

  Answer solve(const Sample& sample) {
    if (!solver_.model) load();
    ClpSimplex& model = *solver_.model;
    Answer answer{program_->core.constant, costs_};
    Vector shifts = -used_;
    for (std::size_t k = 0; const auto& [i, j, is_late, in_core] : places_) {
      const double value = sample.values[k++];
      if (is_late) {
        i < 0 ? model.setObjectiveCoefficient(j, value) : model.modifyCoefficient(i, j, value, true);
      } else if (i >= 0) {
        shifts(i) += (value - in_core) * (j < 0 ? 1 : -point_(j));
      } else {
        j < 0 ? answer.loss = -value : answer.gradient(j) = value;
      }
    }
    for (int i = 0; i < model.numberRows(); ++i)
      model.setRowBounds(i, finite(solver_.lower(i) + shifts(i)), finite(solver_.upper(i) + shifts(i)));
    if (!sample.basis.empty()) model.copyinStatus(sample.basis.data());
    model.dual();
    if (!model.isProvenOptimal()) {
      model.allSlackBasis(true);
      model.primal();
    }
    on_solve_();
    if (!model.isProvenOptimal()) fail_on(sample);
    sample.basis.assign(model.statusArray(),
                        model.statusArray() + model.numberRows() + model.numberColumns());
    const Eigen::Map<const Vector> duals(model.dualRowSolution(), model.numberRows());
    answer.loss += answer.gradient.dot(point_) + model.objectiveValue();
    answer.gradient -= technology_.transpose() * duals;
    for (std::size_t k = 0; const auto& [i, j, is_late, in_core] : places_) {
      if (!is_late && i >= 0 && j >= 0) answer.gradient(j) -= (sample.values[k] - in_core) * duals(i);
      ++k;
    }
    return answer;
  }

  [[noreturn]] void fail_on(const Sample& sample) const {
    constexpr std::size_t most_listed = 8;
    std::ostringstream scenario;
    for (std::size_t b = 0; b < std::min(sample.choices.size(), most_listed); ++b) {
      const Block& block = program_->blocks[b];
      const std::string& name = block.realisations[sample.choices[b]].name;
      scenario << (b > 0 ? ", " : name.empty() ? "the scenario " : "") << name;
      if (name.empty())
        scenario << program_->name(program_->elements[block.elements[0]]) << " = "
                 << sample.values[block.elements[0]];
    }
    if (sample.choices.size() > most_listed) scenario << ", ...";
    if (solver_.model->isProvenDualInfeasible())
      refuse("the second stage is unbounded in ", scenario.str(),
             ". Check the signs of its costs, and its bounds");
    if (!solver_.model->isProvenPrimalInfeasible())
      refuse("Clp could not solve the second stage in ", scenario.str(), ". Rescale its rows and columns");
    refuse("the second stage is infeasible in ", scenario.str(),
           ", for a decision that the first stage allows. Add variables that make up for a shortfall at a "
           "high cost, or first-stage rows that rule it out");
  }

  const TwoStageProgram* program_;
  std::function<void()> on_solve_;
  Sparse early_;  // these three pick a stage's columns or rows
  Sparse late_;
  Sparse rows_;
  Sparse technology_;  // T
  Vector costs_;       // c
  std::vector<Place> places_;
  Solver solver_;
  Vector point_;
  Vector used_;  // T x there
  std::map<std::vector<double>, Answer> known_;
};

}  // namespace example

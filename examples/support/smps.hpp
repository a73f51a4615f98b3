// A two-stage linear program from the three files of SMPS: the core, its periods, and what in it is random.
#pragma once

#include <numeric>

#include "mps.hpp"

namespace example {

/// A number of the core. Row −1 is the objective, and column −1 the right-hand side.
struct Element {
  Eigen::Index row;
  Eigen::Index column;
  auto operator<=>(const Element&) const = default;
};

/// Some elements that vary together, independently of all others.
struct Block {
  enum class Law { discrete, normal, uniform };
  struct Realisation {
    std::string name;  // empty for a single element
    double chance;
    std::map<std::size_t, double>
        values;  // by element. For the other laws, under 0 and 1, the ends or the mean and the deviation
  };

  Law law = Law::discrete;
  int line = 0;
  std::vector<std::size_t> elements;
  std::vector<Realisation> realisations;
};

struct TwoStageProgram {
  LinearProgram core;
  std::vector<bool> late_rows;  // whether each belongs to the second stage
  std::vector<bool> late_columns;
  std::vector<Element> elements;  // that are random
  std::vector<Block> blocks;

  [[nodiscard]] double in_core(const Element& element) const {
    const auto [i, j] = element;
    return i < 0 ? (j < 0 ? -core.constant : core.costs(j)) : j < 0 ? core.sides(i) : core.matrix.coeff(i, j);
  }

  [[nodiscard]] std::string name(const Element& element) const {
    const auto [i, j] = element;
    return printable((j < 0 ? "" : core.columns[static_cast<std::size_t>(j)] + " in ") +
                     (i < 0 ? core.objective : core.rows[static_cast<std::size_t>(i)]));
  }
};

class SmpsReader {
 public:
  explicit SmpsReader(LinearProgram core) : program_{std::move(core), {}, {}, {}, {}} {
    for (Eigen::Index i = 0; const std::string& name : program_.core.rows) rows_[name] = i++;
    for (Eigen::Index j = 0; const std::string& name : program_.core.columns) columns_[name] = j++;
    rows_[program_.core.objective] = -1;
    program_.late_rows.resize(program_.core.rows.size());
    program_.late_columns.resize(program_.core.columns.size());
  }

  /// Each period is given by its first column and row, or each of those by its period.
  void read_periods(TextReader& reader) {
    std::string section;
    std::vector<std::string> periods;
    for (const Card& card : read_cards(reader, {"TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"})) {
      if (card.is_header) {
        section = card.keyword();
      } else if (section == "PERIODS" && (card.size() == 3 || card.size() == 1)) {
        if (periods.size() == 2)
          card.fail(excerpt(card.words.back()), " is a third period, but only two stages can be solved");
        periods.push_back(card.words.back());
        if (card.size() == 3) begin_period(card, periods.size() == 2);
      } else if ((section == "ROWS" || section == "COLUMNS") && card.size() == 2) {
        if (std::count(periods.begin(), periods.end(), card.words[1]) == 0)
          card.fail("there is no period ", excerpt(card.words[1]));
        if (const Eigen::Index at = section == "ROWS" ? row(card, 0) : column(card, 0); at >= 0)
          (section == "ROWS" ? program_.late_rows : program_.late_columns)[static_cast<std::size_t>(at)] =
              card.words[1] != periods[0];
      } else {
        card.fail("expected PERIODS, and then lines with a column, a row and a period");
      }
    }
    if (periods.size() < 2) refuse("there must be two periods, but there are ", periods.size());
    require_two_stages();
  }

  void read_distributions(TextReader& reader) {
    Card section;
    for (const Card& card : read_cards(reader, {"STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS"})) {
      if (card.is_header) {
        begin_section(section = card);
      } else if (section.keyword() == "INDEP") {
        take_independent(card);
      } else if (section.keyword() == "BLOCKS" && card.keyword() == "BL" && card.size() <= 4 &&
                 !is_entry(card)) {
        begin_realisation(card);
      } else if (section.keyword() == "SCENARIOS" && card.keyword() == "SC" && !is_entry(card)) {
        begin_scenario(card);
      } else if (open_) {
        take_values(card);
      } else {
        card.fail("expected INDEP, BLOCKS with a line BL, or SCENARIOS with a line SC, but found ",
                  excerpt(card.words[0]));
      }
    }
    if (program_.elements.empty()) refuse("nothing in it is random");
    for (Block& block : program_.blocks)
      if (block.law == Block::Law::discrete) normalise(block);
  }

  TwoStageProgram program() && { return std::move(program_); }

 private:
  [[nodiscard]] Eigen::Index row(const Card& card, std::size_t i) const {
    if (!rows_.contains(card.words[i])) card.fail("the core has no row ", excerpt(card.words[i]));
    return rows_.at(card.words[i]);
  }
  [[nodiscard]] Eigen::Index column(const Card& card, std::size_t i) const {
    if (!columns_.contains(card.words[i])) card.fail("the core has no column ", excerpt(card.words[i]));
    return columns_.at(card.words[i]);
  }
  /// Columns may be called BL or SC too.
  [[nodiscard]] bool is_entry(const Card& card) const {
    return card.size() > 1 && columns_.contains(card.words[0]) && rows_.contains(card.words[1]);
  }

  void begin_period(const Card& card, bool is_second) {
    const Eigen::Index j = column(card, 0);
    const Eigen::Index i = row(card, 1);
    if (!is_second) return;
    if (j == 0 || i < 0)
      card.fail("the second period must start after the first column, and at a constraint");
    std::fill(program_.late_columns.begin() + j, program_.late_columns.end(), true);
    std::fill(program_.late_rows.begin() + i, program_.late_rows.end(), true);
  }

  void require_two_stages() const {
    const auto late = std::count(program_.late_columns.begin(), program_.late_columns.end(), true);
    if (late == 0 || late == std::ssize(program_.late_columns)) refuse("each period needs a column");
    for (Eigen::Index j = 0; j < program_.core.matrix.cols(); ++j)
      for (Eigen::SparseMatrix<double>::InnerIterator entry(program_.core.matrix, j); entry; ++entry)
        if (program_.late_columns[static_cast<std::size_t>(j)] &&
            !program_.late_rows[static_cast<std::size_t>(entry.row())] && entry.value() != 0)
          refuse("a row of the first period holds a column of the second: ", program_.name({entry.row(), j}));
  }

  void begin_section(const Card& card) {
    open_.reset();
    if (card.keyword() == "STOCH" || card.keyword() == "NAME") return;
    const std::string law = card.size() > 1 ? card.keyword(1) : "DISCRETE";
    law_ = law == "NORMAL"    ? Block::Law::normal
           : law == "UNIFORM" ? Block::Law::uniform
                              : Block::Law::discrete;
    if (law != "DISCRETE" && (law_ == Block::Law::discrete || card.keyword() != "INDEP"))
      card.fail("the distribution ", excerpt(card.words[1]),
                " is not supported; use DISCRETE or, under INDEP, NORMAL or UNIFORM");
    action_ = card.size() > 2 ? card.keyword(2) : "REPLACE";
    if (action_ != "REPLACE" && action_ != "ADD" && action_ != "MULTIPLY")
      card.fail("expected REPLACE, ADD or MULTIPLY, but found ", excerpt(card.words[2]));
  }

  [[nodiscard]] Element element_of(const Card& card, std::size_t row_word) const {
    const bool is_side =
        !columns_.contains(card.words[0]) &&
        (card.keyword() == in_capitals(program_.core.side_name) || card.keyword().starts_with("RHS"));
    if (!columns_.contains(card.words[0]) &&
        (card.keyword() == "UP" || card.keyword() == "LO" || card.keyword() == "FX"))
      card.fail("random bounds are not supported; state the bound as a row");
    const Element element{row(card, row_word), is_side ? -1 : column(card, 0)};
    if (element.row >= 0 && !program_.late_rows[static_cast<std::size_t>(element.row)])
      card.fail("row ", excerpt(card.words[row_word]),
                " belongs to the first period, so it cannot be random");
    return element;
  }

  /// The element's number. It may belong to one block only.
  std::size_t enrol(const Card& card, const Element& element, std::size_t block) {
    const auto [at, is_new] = owners_.try_emplace(element, program_.elements.size(), block);
    if (at->second.second != block)
      card.fail(program_.name(element), " already has the distribution from line ",
                program_.blocks[at->second.second].line);
    if (is_new) {
      program_.blocks[block].elements.push_back(program_.elements.size());
      program_.elements.push_back(element);
    }
    return at->second.first;
  }

  std::size_t block_named(const std::string& name, const Card& card) {
    const auto [at, is_new] = blocks_.try_emplace(name, program_.blocks.size());
    if (is_new) program_.blocks.push_back({law_, card.line, {}, {}});
    return at->second;
  }

  [[nodiscard]] double applied(const Element& element, double value) const {
    const double own = program_.in_core(element);
    return action_ == "ADD" ? own + value : action_ == "MULTIPLY" ? own * value : value;
  }

  static double chance_on(const Card& card, std::size_t i) {
    const double chance = card.number(i);
    if (chance < 0 || chance > 1) card.fail("a probability must lie between 0 and 1, but is ", chance);
    return chance;
  }

  void take_independent(const Card& card) {
    if (card.size() != 4 && card.size() != 5)
      card.fail("expected a column, a row, a value, perhaps a period, and a probability");
    const Element element = element_of(card, 1);
    const std::size_t number =
        block_named("INDEP " + std::to_string(element.row) + ' ' + std::to_string(element.column), card);
    const std::size_t own = enrol(card, element, number);
    Block& block = program_.blocks[number];
    if (block.law != law_ || (law_ != Block::Law::discrete && !block.realisations.empty()))
      card.fail(program_.name(element), " already has the distribution from line ", block.line);
    const double first = applied(element, card.number(2));
    if (law_ == Block::Law::discrete)
      return block.realisations.push_back({"", chance_on(card, card.size() - 1), {{own, first}}});
    const double last = card.number(card.size() - 1);
    if (last < (law_ == Block::Law::normal ? 0 : card.number(2)))
      card.fail("a variance cannot be negative, nor an upper end below the lower");
    const double second = law_ == Block::Law::uniform
                              ? applied(element, last)
                              : std::sqrt(last) * (action_ == "MULTIPLY" ? program_.in_core(element) : 1);
    block.realisations.push_back({"", 1, {{0, first}, {1, second}}});
  }

  /// It keeps the values of the block's first, unless it has others.
  void begin_realisation(const Card& card) {
    if (card.size() < 3) card.fail("expected BL, a block, a period and a probability");
    auto& all = program_.blocks[*(open_ = block_named("BL " + card.words[1], card))].realisations;
    all.push_back({"block " + excerpt(card.words[1]) + " of line " + std::to_string(card.line),
                   chance_on(card, card.size() - 1),
                   {}});
    all.back().values = all.front().values;
  }

  /// It keeps the values of its parent, unless it has others.
  void begin_scenario(const Card& card) {
    if (card.size() != 4 && card.size() != 5)
      card.fail("expected SC, a scenario, its parent, a probability and a period");
    auto& all = program_.blocks[*(open_ = block_named("SC", card))].realisations;
    const auto parent = scenarios_.find(card.words[2]);
    if (parent == scenarios_.end() && card.keyword(2) != "ROOT" && card.keyword(2) != "'ROOT'")
      card.fail("there is no scenario ", excerpt(card.words[2]), " before this one");
    all.push_back({"scenario " + excerpt(card.words[1]), chance_on(card, 3), {}});
    if (parent != scenarios_.end()) all.back().values = all[parent->second].values;
    if (!scenarios_.try_emplace(card.words[1], all.size() - 1).second)
      card.fail("there is already a scenario ", excerpt(card.words[1]));
  }

  void take_values(const Card& card) {
    if (card.size() < 3 || card.size() > 5)
      card.fail("expected a column, and one or two rows with their values");
    for (std::size_t i = 1; i < card.size(); i += 2) {
      const Element element = element_of(card, i);
      program_.blocks[*open_].realisations.back().values[enrol(card, element, *open_)] =
          applied(element, card.number(i + 1));
    }
  }

  /// Each chance becomes the sum of those up to it.
  static void normalise(Block& block) {
    constexpr double rounded = 0.011;  // as a hundred probabilities of four digits may be
    double total = 0;
    for (Block::Realisation& realisation : block.realisations)
      realisation.chance = total += realisation.chance;
    if (std::abs(total - 1) > rounded)
      refuse("line ", block.line, ": the probabilities that start here add up to ", total, ", not to 1");
    for (Block::Realisation& realisation : block.realisations) realisation.chance /= total;
  }

  TwoStageProgram program_;
  std::map<std::string, Eigen::Index> rows_;
  std::map<std::string, Eigen::Index> columns_;
  std::map<std::string, std::size_t> blocks_;
  std::map<std::string, std::size_t> scenarios_;
  std::map<Element, std::pair<std::size_t, std::size_t>> owners_;  // its number, and its block's
  Block::Law law_ = Block::Law::discrete;
  std::string action_;
  std::optional<std::size_t> open_;  // the block whose last realisation takes the next values
};

/// The other two files lie beside the core, and end in .tim and .sto, or in .time and .stoch, in either case.
inline TwoStageProgram read_smps(const std::filesystem::path& core) {
  const auto beside = [&](const std::string& ending, const std::string& longer) {
    for (const std::string& other : {ending, in_capitals(ending), longer, in_capitals(longer)})
      if (auto path = std::filesystem::path(core).replace_extension(other); std::filesystem::exists(path))
        return path;
    return std::filesystem::path(core).replace_extension(ending);
  };
  SmpsReader smps(parse_file(core, read_mps));
  parse_file(beside(".tim", ".time"), [&](TextReader& reader) { smps.read_periods(reader); });
  parse_file(beside(".sto", ".stoch"), [&](TextReader& reader) { smps.read_distributions(reader); });
  return std::move(smps).program();
}

}  // namespace example

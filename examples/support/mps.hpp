// A linear program from an MPS file, by the reader of CoinUtils.
#pragma once

#include <CoinFileIO.hpp>
#include <CoinMpsIO.hpp>
#include <Eigen/SparseCore>
#include <map>
#include <set>

#include "cards.hpp"

namespace example {

/// The least costsᵀz + constant, with the rows of matrix · z and z itself between their limits.
struct LinearProgram {
  std::string objective;
  std::string side_name;  // of the right-hand side
  std::vector<std::string> rows;
  std::vector<std::string> columns;
  Eigen::SparseMatrix<double> matrix;
  Eigen::VectorXd costs;
  double constant = 0;
  Eigen::VectorXd sides;
  Eigen::VectorXd row_lower;
  Eigen::VectorXd row_upper;
  Eigen::VectorXd lower;
  Eigen::VectorXd upper;
};

/// The cards in the one spelling that CoinUtils reads without guessing: free format, keywords in capitals,
/// and every section and set named. It refuses what that reader would pass over, or only print.
class PlainMps {
 public:
  explicit PlainMps(const std::vector<Card>& cards) {
    add(1, "NAME core FREE");
    for (const Card& card : cards) card.is_header ? begin_section(card) : take(card);
    if (columns_.empty()) refuse("there is no COLUMNS section, or it is empty");
    if (!has_sides_) add(cards.back().line, "RHS");
    add(cards.back().line, "ENDATA");
  }

  std::vector<std::pair<int, std::string>> lines;  // each with its number in the file
  std::map<std::string, double> sides;             // by row

 private:
  void add(int line, std::string text) { lines.emplace_back(line, std::move(text)); }

  void begin_section(const Card& card) {
    const std::vector<std::string> order{"NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"};
    const auto place = [&](const std::string& name) {
      return std::find(order.begin(), order.end(), name) - order.begin();
    };
    if (!section_.empty() && place(card.keyword()) <= place(section_))
      card.fail(card.keyword(), " cannot follow ", section_);
    section_ = card.keyword();
    set_name_.clear();
    if (section_ == "OBJSENSE" && card.size() > 1) require_minimum(card, 1);
    if (place(section_) > place("RHS") && !has_sides_) add(card.line, "RHS");
    has_sides_ = place(section_) >= place("RHS");
    if (place(section_) >= place("ROWS")) add(card.line, section_);
  }

  static void require_minimum(const Card& card, std::size_t i) {
    if (!card.keyword(i).starts_with("MIN"))
      card.fail("only costs can be minimised; change the objective's sign, and remove OBJSENSE");
  }

  void take(const Card& card) {
    if (card.size() == 1 && section_ != "OBJSENSE")
      card.fail(excerpt(card.words[0]), " is no section of a linear program");
    if (section_ == "NAME") card.fail("expected ROWS, but found ", excerpt(card.words[0]));
    if (section_ == "OBJSENSE") return require_minimum(card, 0);
    if (section_ == "BOUNDS") return take_bound(card);
    if (section_ != "ROWS") return take_entries(card);
    if (card.size() != 2 || card.keyword().size() != 1 ||
        std::string("NELG").find(card.keyword()) == std::string::npos)
      card.fail("a row needs one of the types N, E, L and G, and a name without spaces");
    if (!rows_.insert(card.words[1]).second) card.fail("there is already a row ", excerpt(card.words[1]));
    add(card.line, ' ' + card.keyword() + ' ' + card.words[1]);
  }

  /// A column or a set, and then one or two rows with their values.
  void take_entries(const Card& card) {
    const bool in_columns = section_ == "COLUMNS";
    if (in_columns && card.keyword(1).find("MARKER") != std::string::npos &&
        card.keyword(2).find("INT") != std::string::npos)
      card.fail("this marks integer variables, but all must be continuous");
    const std::size_t first = in_columns || card.size() % 2 == 1 ? 1 : 0;
    if (card.size() > 5)
      card.fail("a line holds at most two rows with their values, and names hold no spaces");
    const std::string name = first == 1 ? card.words[0] : "RHS";
    if (in_columns && name != set_name_ && !columns_.insert(name).second)
      card.fail("the entries of column ", excerpt(name), " must stand together");
    if (!in_columns && !set_name_.empty() && name != set_name_)
      card.fail(section_, " may hold only one set, but ", excerpt(name), " follows ", excerpt(set_name_));
    if (name != std::exchange(set_name_, name)) entries_.clear();
    for (std::size_t i = first; i < card.size(); i += 2) {
      if (!rows_.contains(card.words[i])) card.fail("there is no row ", excerpt(card.words[i]));
      if (!entries_.insert(card.words[i]).second)
        card.fail("row ", excerpt(card.words[i]), " already has an entry for ", excerpt(name));
      if (section_ == "RHS") sides[card.words[i]] = card.number(i + 1);
      add(card.line, ' ' + name + ' ' + card.words[i] + ' ' + spelled(card.number(i + 1)));
    }
  }

  void take_bound(const Card& card) {
    const std::string type = card.keyword();
    if (type == "BV" || type == "LI" || type == "UI" || type == "SC")
      card.fail("a bound of type ", type, " makes an integer variable, but all must be continuous");
    const bool has_value = type == "UP" || type == "LO" || type == "FX";
    if (!has_value && type != "FR" && type != "MI" && type != "PL")
      card.fail(excerpt(card.words[0]), " is no type of bound");
    const std::size_t at = card.size() > (has_value ? 3U : 2U) ? 2 : 1;
    if (!columns_.contains(card.words[at])) card.fail("there is no column ", excerpt(card.words[at]));
    add(card.line,
        ' ' + type + " BOUND " + card.words[at] + (has_value ? ' ' + spelled(card.number(at + 1)) : ""));
  }

  static std::string spelled(double value) {
    std::array<char, 32> digits{};
    return {digits.data(), std::to_chars(digits.begin(), digits.end(), value).ptr};
  }

  std::string section_;
  std::string set_name_;  // or the column
  std::set<std::string> rows_;
  std::set<std::string> columns_;
  std::set<std::string> entries_;  // the rows of that set
  bool has_sides_ = false;
};

/// Hands the lines to CoinUtils from memory, and keeps its first complaint.
class MpsReader : private CoinMessageHandler, private CoinMpsIO {
 public:
  explicit MpsReader(const std::vector<Card>& cards) : plain_(cards) {
    passInMessageHandler(this);
    setInfinity(COIN_DBL_MAX);
    setSmallElementValue(0);
    cardReader_ = new CoinMpsCardReader(new Input(*this), this);  // which the base class deletes
    if (readMps() != 0)
      refuse("line ", bad_line_ > 0 ? bad_line_ : plain_.lines.back().first, ": ",
             complaint_.empty() ? "this is no valid MPS" : printable(complaint_));
  }

  [[nodiscard]] LinearProgram program() const {
    constexpr double endless = 1e30;  // and more, by the format's convention
    const auto copy = [&](const double* values, int count) -> Eigen::VectorXd {
      return Eigen::VectorXd::NullaryExpr(count, [&](Eigen::Index i) {
        return std::abs(values[i]) < endless ? values[i]
                                             : values[i] * std::numeric_limits<double>::infinity();
      });
    };
    const int m = getNumRows();
    const int n = getNumCols();
    LinearProgram core{getObjectiveName(),
                       getRhsName(),
                       {},
                       {},
                       {m, n},
                       copy(getObjCoefficients(), n),
                       -objectiveOffset(),
                       Eigen::VectorXd::Zero(m),
                       copy(getRowLower(), m),
                       copy(getRowUpper(), m),
                       copy(getColLower(), n),
                       copy(getColUpper(), n)};
    std::map<std::string, Eigen::Index> numbers;
    for (int i = 0; i < m; ++i) numbers[core.rows.emplace_back(rowName(i))] = i;
    std::vector<Eigen::Triplet<double>> entries;
    for (int j = 0; j < n; ++j) {
      core.columns.emplace_back(columnName(j));
      const CoinShallowPackedVector column = getMatrixByCol()->getVector(j);
      for (int k = 0; k < column.getNumElements(); ++k)
        entries.emplace_back(column.getIndices()[k], j, column.getElements()[k]);
    }
    core.matrix.setFromTriplets(entries.begin(), entries.end());
    // CoinUtils reports the upper limit of a row with a range, and not the side that the file gave.
    for (const auto& [row, side] : plain_.sides)
      if (numbers.contains(row)) core.sides(numbers[row]) = side;
    return core;
  }

 private:
  class Input : public CoinFileInput {
   public:
    explicit Input(MpsReader& reader) : CoinFileInput("core"), reader_(&reader) {}
    int read(void* /*buffer*/, int /*size*/) override { return 0; }
    char* gets(char* buffer, int size) override {
      if (reader_->given_ == reader_->plain_.lines.size()) return nullptr;
      buffer[reader_->plain_.lines[reader_->given_++].second.copy(buffer,
                                                                  static_cast<std::size_t>(size - 1))] = '\0';
      return buffer;
    }

   private:
    MpsReader* reader_;
  };

  int print() override {
    if (currentMessage().severity() == 'I' || bad_line_ > 0 || given_ == 0) return 0;
    bad_line_ = plain_.lines[given_ - 1].first;
    complaint_ = messageBuffer();
    return 0;
  }

  PlainMps plain_;
  std::size_t given_ = 0;  // of its lines
  int bad_line_ = 0;
  std::string complaint_;
};

inline LinearProgram read_mps(TextReader& reader) {
  LinearProgram core =
      MpsReader(read_cards(reader, {"NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"}))
          .program();
  for (Eigen::Index j = 0; const std::string& name : core.columns) {
    if (!(core.lower(j) <= core.upper(j)) || !std::isfinite(core.costs(j)))
      refuse("column ", excerpt(name), " has an infinite cost, or a lower bound above its upper one");
    ++j;
  }
  return core;
}

}  // namespace example

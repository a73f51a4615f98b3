// The lines of an MPS or SMPS file, as words.
#pragma once

#include <vector>

#include "text_file.hpp"

namespace example {

inline std::string in_capitals(std::string word) {
  for (char& c : word) c = c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c;
  return word;
}

struct Card {
  int line = 0;
  bool is_header = false;  // whether it starts in the first column, with one of the file's keywords
  std::vector<std::string> words;

  [[nodiscard]] std::size_t size() const { return words.size(); }
  /// Empty beyond the last word.
  [[nodiscard]] std::string keyword(std::size_t i = 0) const {
    return i < size() ? in_capitals(words[i]) : "";
  }

  template <class... Parts>
  [[noreturn]] void fail(const Parts&... parts) const {
    refuse("line ", line, ": ", parts...);
  }

  /// Fortran's exponents, such as 1D3, count too.
  [[nodiscard]] double number(std::size_t i) const {
    std::string word = keyword(i);
    std::replace(word.begin(), word.end(), 'D', 'E');
    const std::optional<double> value = parse_number(word);
    if (!value) fail("expected a number, but found ", i < size() ? excerpt(words[i]) : "the end of the line");
    return *value;
  }
};

/// Up to ENDATA, without comments and empty lines. Names may hold no spaces.
inline std::vector<Card> read_cards(TextReader& reader, const std::vector<std::string>& sections) {
  constexpr std::size_t longest_word = 100;  // bytes, which CoinUtils has room for
  std::istringstream text(reader.all());
  std::vector<Card> cards;
  int line = 0;
  for (std::string content; std::getline(text, content);) {
    Card card{++line, false, {}};
    for (std::size_t at = 0; (at = content.find("\xc2\xa0", at)) != std::string::npos;)
      content[at] = content[at + 1] = ' ';
    std::istringstream words(content);
    for (std::string word; words >> word;)
      if (!trimmed(word).empty()) card.words.emplace_back(trimmed(word));
    if (card.words.empty() || content[0] == '*' || card.words[0] == "*") continue;
    if (card.keyword() == "ENDATA" && card.size() == 1) return cards;
    for (const std::string& word : card.words)
      if (word.size() > longest_word)
        card.fail(excerpt(word), " is longer than the limit of ", longest_word, " bytes");
    // Entries should be indented, but files whose margin was lost are still clear.
    card.is_header = content[0] != ' ' && content[0] != '\t' &&
                     (card.size() < 3 || card.keyword() != "RHS") &&
                     std::find(sections.begin(), sections.end(), card.keyword()) != sections.end();
    if (cards.empty() && !card.is_header)
      card.fail("expected ", sections.front(), ", but found ", excerpt(card.words[0]));
    cards.push_back(std::move(card));
  }
  refuse("line ", line, ": the file ends without ENDATA, so it may have been cut short");
}

}  // namespace example

// Users' text on its way to a terminal or a file, where it must stay text.
#pragma once

#include <string>
#include <string_view>
#include <tuple>
#include <utility>

namespace svip {

/// A user's text with its control characters, C1 included, replaced, so that a terminal only shows it.
inline std::string printable(std::string words) {
  for (std::size_t i = 0; i < words.size(); ++i) {
    const auto byte = static_cast<unsigned char>(words[i]);
    if (byte < 0x20 || byte == 0x7f) words[i] = '?';
    if (i > 0 && words[i - 1] == '\xc2' && byte >= 0x80 && byte < 0xa0) words[i - 1] = words[i] = '?';
  }
  return words;
}

/// The columns that UTF-8 text takes on a terminal: none for a combining accent, and two for an East Asian
/// sign or an emoji.
inline std::size_t display_width(std::string_view words) {
  std::size_t width = 0;
  for (std::size_t i = 0; i < words.size();) {
    const auto lead = static_cast<unsigned char>(words[i++]);
    char32_t c = lead < 0xc0 ? lead : lead & (lead < 0xe0 ? 0x1fU : lead < 0xf0 ? 0x0fU : 0x07U);
    for (; lead >= 0xc0 && i < words.size() && (words[i] & 0xc0) == 0x80; ++i)
      c = c << 6U | (static_cast<unsigned char>(words[i]) & 0x3fU);
    const auto within = [c](char32_t first, char32_t last) { return c >= first && c <= last; };
    if (within(0x300, 0x36f) || within(0x200b, 0x200f) || within(0xfe00, 0xfe0f)) continue;
    width += within(0x1100, 0x115f) || within(0x2e80, 0xa4cf) || within(0xac00, 0xd7a3) ||
                     within(0xf900, 0xfaff) || within(0xff00, 0xff60) || within(0x1f300, 0x1faff) ||
                     within(0x20000, 0x3fffd)
                 ? 2
                 : 1;
  }
  return width;
}

namespace detail {

/// Printable text that is also valid UTF-8, as files need.
inline std::string valid_text(const std::string& given) {
  std::string words = printable(given);
  for (std::size_t i = 0, length = 1; i < words.size(); i += length) {
    const auto byte = [&](std::size_t k) {
      return i + k < words.size() ? static_cast<unsigned char>(words[i + k]) : 0U;
    };
    const unsigned pair = byte(0) << 8U | byte(1);
    length = byte(0) < 0x80 ? 1 : byte(0) < 0xe0 ? 2 : byte(0) < 0xf0 ? 3 : 4;
    // Out go overlong forms, surrogates, and the two last numbers of the basic plane.
    bool valid = length == 1 || (pair >= 0xc280 && pair < 0xf490 && (pair < 0xe000 || pair >= 0xe0a0) &&
                                 (pair < 0xeda0 || pair >= 0xee00) && (pair < 0xf000 || pair >= 0xf090) &&
                                 !(pair == 0xefbf && byte(2) >= 0xbe));
    for (std::size_t k = 1; k < length; ++k) valid = valid && byte(k) >> 6U == 2;
    if (!valid) std::tie(words[i], length) = std::pair('?', 1);
  }
  return words;
}

inline std::string json_text(const std::string& words) {
  std::string out = "\"";
  for (const char c : valid_text(words))
    out += c == '"' || c == '\\' ? std::string{'\\', c} : std::string(1, c);
  return out + '"';
}

/// For an element or an attribute.
inline std::string xml_text(const std::string& words) {
  std::string out;
  for (const char c : valid_text(words)) {
    switch (c) {
      case '&': out += "&amp;"; break;
      case '<': out += "&lt;"; break;
      case '>': out += "&gt;"; break;
      case '"': out += "&quot;"; break;
      default: out += c;
    }
  }
  return out;
}

}  // namespace detail

/// A CSV cell that a spreadsheet shows as this text, and never runs as a formula.
inline std::string csv_text(const std::string& words) {
  std::string cell = detail::valid_text(words);
  if (cell.find_first_of("=+-@") == 0) cell.insert(cell.begin(), '\'');
  if (cell.find_first_of(",;\"") == std::string::npos) return cell;
  std::string out = "\"";
  for (const char c : cell) out.append(c == '"' ? 2 : 1, c);
  return out + '"';
}

}  // namespace svip

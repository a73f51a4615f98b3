// Text files as people save them, and users' text on its way out.
#pragma once

#include <charconv>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>

namespace example {

inline void append_utf8(std::string& out, char32_t c) {
  const int extra = c < 0x80 ? 0 : (c < 0x800 ? 1 : (c < 0x10000 ? 2 : 3));
  out += static_cast<char>(extra == 0 ? c : (0xff80U >> extra) | c >> (6 * extra));
  for (int i = extra; i-- > 0;) out += static_cast<char>(0x80U | (c >> (6 * i) & 0x3fU));
}

/// The text with control characters replaced, so that a terminal only shows it.
inline std::string printable(std::string_view text) {
  std::string out;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    const bool high_control = byte >= 0x80 && byte < 0xa0 && out.ends_with('\xc2');
    if (high_control) out.pop_back();
    out += high_control || byte < 0x20 || byte == 0x7f ? '?' : c;
  }
  return out;
}

/// The start of a user's text, in quotes, for a message.
inline std::string excerpt(std::string_view text) {
  std::size_t end = std::min<std::size_t>(text.size(), 60);
  while (end > 0 && end < text.size() && (text[end] & 0xc0) == 0x80) --end;
  return '"' + printable(text.substr(0, end)) + (end < text.size() ? "...\"" : "\"");
}

/// A CSV cell that a spreadsheet shows as this text, and never runs as a formula.
inline std::string csv_text(std::string_view text) {
  std::string cell = printable(text);
  if (cell.find_first_of("=+-@") == 0) cell.insert(cell.begin(), '\'');
  if (cell.find_first_of(",;\"") == std::string::npos) return cell;
  std::string out = "\"";
  for (const char c : cell) out.append(c == '"' ? 2 : 1, c);
  return out + '"';
}

template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  std::ostringstream message;
  (message << ... << parts);
  throw std::runtime_error(message.str());
}

/// Drops spaces and tabs, and also no-break spaces, zero-width spaces and stray byte-order marks.
inline std::string_view trimmed(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view blank : {" ", "\t", "\xc2\xa0", "\xe2\x80\x8b", "\xef\xbb\xbf"}) {
      if (text.starts_with(blank)) text.remove_prefix(blank.size());
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
  }
  return text;
}

/// A finite number, with a decimal point, that fills the text.
inline std::optional<double> parse_number(std::string_view text) {
  if (text.size() > 1 && text[0] == '+' && text[1] != '-') text.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(value)) return std::nullopt;
  return value;
}

inline bool is_utf8(std::string_view bytes) {
  int expected = 0;
  for (const char c : bytes) {
    const auto byte = static_cast<unsigned char>(c);
    if ((expected > 0) != (byte >> 6U == 2) || byte == 0xc0 || byte == 0xc1 || byte > 0xf4) return false;
    expected = expected > 0 ? expected - 1 : (byte >= 0xc0) + (byte >= 0xe0) + (byte >= 0xf0);
  }
  return expected == 0;
}

/// UTF-16 or UTF-32, as UTF-8.
inline std::string from_wide(std::string_view bytes, std::size_t width, bool big_endian) {
  if (bytes.size() % width != 0) refuse("the file ends in the middle of a UTF-", 8 * width, " character");
  std::string out;
  for (char32_t high = 0; !bytes.empty(); bytes.remove_prefix(width)) {
    char32_t unit = 0;
    for (std::size_t i = 0; i < width; ++i)
      unit = unit << 8U | static_cast<unsigned char>(bytes[big_endian ? i : width - 1 - i]);
    if (unit >> 10U == 0x37 && high != 0) {
      append_utf8(out, 0x10000 + ((high & 0x3ffU) << 10U) + (unit & 0x3ffU));
    } else if (unit >> 10U != 0x36) {
      append_utf8(out, unit > 0x10ffff || unit >> 10U == 0x37 ? 0xfffd : unit);
    }
    high = unit >> 10U == 0x36 ? unit : 0;
  }
  return out;
}

/// UTF-8 with \n line ends and no byte-order mark. Bytes that are no Unicode are read as Latin-1, which keeps
/// every number right, though not every letter.
inline std::string decode_text(std::string text) {
  using namespace std::string_view_literals;
  const std::string_view start = std::string_view(text).substr(0, 4);
  if (start == "PK\3\4" || start == "\xd0\xcf\x11\xe0" || start.starts_with("\x1f\x8b"))
    refuse("this is a spreadsheet or an archive, not text; save it as CSV or unpack it");
  if (start == "\xff\xfe\0\0"sv || start == "\0\0\xfe\xff"sv) {
    text = from_wide(text, 4, start[0] == 0);
  } else if (start.starts_with("\xff\xfe") || start.starts_with("\xfe\xff") ||
             (start.size() == 4 && (start[0] == 0) != (start[1] == 0))) {
    text = from_wide(text, 2, start[0] == '\xfe' || start[0] == 0);
  } else if (!is_utf8(text)) {
    std::cerr
        << "note: the file is not UTF-8, so it is read as Latin-1; if names look wrong, save it as UTF-8\n";
    std::string wider;
    for (const char c : text) append_utf8(wider, static_cast<unsigned char>(c));
    text = wider;
  }
  std::string out;
  text.erase(text.find_last_not_of("\0\x1a"sv) + 1);
  for (std::size_t i = text.starts_with("\xef\xbb\xbf") ? 3 : 0; i < text.size(); ++i) {
    if (text[i] == 0) refuse("this is not a text file: it holds a zero byte");
    if (text[i] != '\r' || text[i + 1] != '\n') out += text[i] == '\r' ? '\n' : text[i];
  }
  return out;
}

/// Calls `parse` with the text of a file of at most 1 GiB, and puts the file's name before any error.
template <class Parse>
auto parse_file(const std::filesystem::path& path, Parse parse) try {
  constexpr std::size_t limit = std::size_t{1} << 30U;
  std::ifstream file(path, std::ios::binary);
  if (!file || std::filesystem::is_directory(path)) refuse("cannot open it as a file");
  std::string bytes;
  const bool too_large = std::filesystem::is_regular_file(path) && std::filesystem::file_size(path) > limit;
  for (std::string piece(1U << 16U, '\0'); file;) {
    if (too_large || bytes.size() > limit) refuse("it is larger than the limit of 1 GiB");
    file.read(piece.data(), std::ssize(piece));
    bytes.append(piece, 0, static_cast<std::size_t>(file.gcount()));
  }
  if (file.bad()) refuse("reading it failed");
  return parse(decode_text(std::move(bytes)));
} catch (const std::runtime_error& error) {
  refuse(printable(path.string()), ": ", error.what());
}

}  // namespace example

// Text files as people save them, and users' text on its way out.
#pragma once

#include <algorithm>
#include <cctype>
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
#include <svip/core/user_text.hpp>
#include <utility>

namespace example {

inline void append_utf8(std::string& out, char32_t c) {
  const int extra = c < 0x80 ? 0 : (c < 0x800 ? 1 : (c < 0x10000 ? 2 : 3));
  out += static_cast<char>(extra == 0 ? c : (0xff80U >> extra) | c >> (6 * extra));
  for (int i = extra; i-- > 0;) out += static_cast<char>(0x80U | (c >> (6 * i) & 0x3fU));
}

using svip::csv_text;
using svip::display_width;
using svip::printable;

/// The start of a user's text, in quotes, for a message.
inline std::string excerpt(std::string_view text) {
  std::size_t end = std::min<std::size_t>(text.size(), 60);
  while (end > 0 && end < text.size() && (text[end] & 0xc0) == 0x80) --end;
  return '"' + printable(std::string(text.substr(0, end))) + (end < text.size() ? "...\"" : "\"");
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

inline std::string lower_case(std::string text) {
  for (char& c : text) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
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
  unsigned char bits = 0;
  for (const char c : bytes) bits |= static_cast<unsigned char>(c);
  if (bits < 0x80) return true;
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

/// A file in pieces of whole lines, as UTF-8 with \n line ends and no byte-order mark. Bytes that are no
/// Unicode are read as Latin-1, which keeps every number right, though not every letter.
class TextReader {
 public:
  static constexpr std::size_t limit = std::size_t{1} << 30U;

  /// The stream must outlive the reader.
  explicit TextReader(std::istream& in) : in_(&in) {
    using namespace std::string_view_literals;
    read();
    const std::string start = rest_.substr(0, 4);
    if (start == "PK\3\4" || start == "\xd0\xcf\x11\xe0" || start.starts_with("\x1f\x8b"))
      refuse("this is a spreadsheet or an archive, not text; save it as CSV or unpack it");
    const bool is_32 = start == "\xff\xfe\0\0"sv || start == "\0\0\xfe\xff"sv;
    if (is_32 || start.starts_with("\xff\xfe") || start.starts_with("\xfe\xff") ||
        (start.size() == 4 && (start[0] == 0) != (start[1] == 0))) {
      while (*in_) read();
      rest_ = from_wide(rest_, is_32 ? 4 : 2, start[0] == '\xfe' || start[0] == 0);
    }
    if (rest_.starts_with("\xef\xbb\xbf")) rest_.erase(0, 3);
  }

  /// Empty at the end. No piece ends inside quotes.
  std::string next() {
    using namespace std::string_view_literals;
    std::size_t end = 0;
    for (std::size_t seen = 0, quotes = 0; *in_ && (end == 0 || quotes % 2 != 0);) {
      read();
      end = rest_.rfind('\n') + 1;
      if (rest_.find('"', seen) < end)
        quotes += static_cast<std::size_t>(std::count(&rest_[seen], &rest_[end], '"'));
      seen = end;
    }
    if (!*in_) end = rest_.erase(rest_.find_last_not_of("\0\x1a"sv) + 1).size();
    std::string text = rest_.substr(0, end);
    rest_.erase(0, end);
    if (text.find('\0') != std::string::npos) refuse("this is not a text file: it holds a zero byte");
    if (!is_utf8(text)) text = from_latin(text);
    std::size_t kept = std::min(text.find('\r'), text.size());
    for (std::size_t i = kept; i < text.size(); ++i)
      if (text[i] != '\r' || text[i + 1] != '\n') text[kept++] = text[i] == '\r' ? '\n' : text[i];
    return text.erase(kept);
  }

  std::string all() {
    std::string text;
    for (std::string piece; !(piece = next()).empty();) text += piece;
    return text;
  }

 private:
  void read() {
    constexpr std::size_t piece = std::size_t{1} << 18U;  // which stays in the processor's cache
    const std::size_t had = rest_.size();
    rest_.resize(had + piece);
    in_->read(&rest_[had], piece);
    rest_.resize(had + static_cast<std::size_t>(in_->gcount()));
    if ((total_ += rest_.size() - had) > limit) refuse("it is larger than the limit of 1 GiB");
    if (in_->bad()) refuse("reading it failed");
  }

  std::string from_latin(const std::string& text) {
    if (!std::exchange(noted_, true))
      std::cerr
          << "note: the file is not UTF-8, so it is read as Latin-1; if names look wrong, save it as UTF-8\n";
    std::string wider;
    for (const char c : text) append_utf8(wider, static_cast<unsigned char>(c));
    return wider;
  }

  std::istream* in_;
  std::string rest_;
  std::size_t total_ = 0;
  bool noted_ = false;
};

/// Calls `parse` with a reader of the file, and puts the file's name before any error.
template <class Parse>
auto parse_file(const std::filesystem::path& path, Parse parse) try {
  std::ifstream file(path, std::ios::binary);
  if (!file || std::filesystem::is_directory(path)) refuse("cannot open it as a file");
  if (std::filesystem::is_regular_file(path) && std::filesystem::file_size(path) > TextReader::limit)
    refuse("it is larger than the limit of 1 GiB");
  TextReader reader(file);
  return parse(reader);
} catch (const std::runtime_error& error) {
  refuse(printable(path.string()), ": ", error.what());
}

}  // namespace example

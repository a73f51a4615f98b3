// State as bytes, in the encoding that docs/long-runs.md describes.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <string>
#include <string_view>
#include <svip/core/error.hpp>
#include <utility>
#include <vector>

namespace svip::detail {

/// The layout that is written. Every earlier one can be read.
inline constexpr std::uint64_t checkpoint_version = 3;

/// The 64-bit FNV-1a hash.
inline std::uint64_t checksum(std::string_view bytes, std::uint64_t hash = 0xcbf29ce484222325ULL) {
  for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001b3ULL;
  return hash;
}

/// Adds a word to a quick hash.
constexpr std::uint64_t mixed(std::uint64_t hash, std::uint64_t word) {
  return (std::rotl(hash, 27) ^ word) * 0x9e3779b97f4a7c15ULL + 1;
}

/// Writes or reads fields. A class lists its own once, in `transfer(archive)`, for both directions.
class Archive {
 public:
  enum class Mode {
    write,
    check,   // reads and compares shapes, but changes nothing
    read,    // shapes must match those of the library's objects; users' members take the saved ones
    resize,  // shapes come from the bytes
  };

  Archive() = default;
  /// The bytes must outlive the archive.
  Archive(std::string_view bytes, Mode mode, std::uint64_t version = checkpoint_version)
      : rest_(bytes), mode_(mode), version_(version) {}

  [[nodiscard]] std::uint64_t version() const { return version_; }

  template <class... Fields>
  void operator()(Fields&&... fields) {
    (field(fields), ...);
  }

  /// A setting that the reader must share with the writer.
  SVIP_COLD void expect(const char* what, const std::string& value) {
    if (const std::string stored = string(value);
        stored != value && !(version_ == 1 && is_localised(stored, value)))
      fail<BadCheckpoint>("the saved state does not match this run: ", what, " is ", shown(stored),
                          " there and ", shown(value), " here");
  }

  /// An integer that must lie in [lowest, highest].
  void index(Index& value, Index lowest, Index highest) {
    const auto stored = static_cast<Index>(word(static_cast<std::uint64_t>(value)));
    require(stored >= lowest && stored <= highest);
    if (assigns()) value = stored;
  }

  /// Whether the type declares its state.
  template <class Object>
  static constexpr bool knows() {
    return requires(Object & object, Archive & archive) { object.transfer(archive); };
  }

  /// Transfers a policy's state if it declares any.
  template <class Policy>
  void optional(Policy& policy) {
    if constexpr (knows<Policy>()) field(policy);
  }

  static void require(bool consistent) {
    if (!consistent) fail<BadCheckpoint>("the saved state does not match this run: its sizes differ");
  }

  void finish() const { require(rest_.empty()); }
  [[nodiscard]] bool assigns() const { return mode_ == Mode::read || mode_ == Mode::resize; }
  [[nodiscard]] std::string_view unread() const { return rest_; }
  [[nodiscard]] const std::string& bytes() const { return written_; }

 private:
  static std::string shown(const std::string& setting) {
    constexpr std::size_t longest = 80;  // a line
    return setting.empty() ? "not set" : printable(setting.substr(0, longest));
  }

  /// Version 1 wrote the numbers in its settings in the global locale, with a decimal comma or in groups.
  SVIP_COLD static bool is_localised(std::string stored, std::string plain) {
    const auto marks = [](const std::string& words, char mark) {
      return std::count(words.begin(), words.end(), mark);
    };
    if (marks(stored, ',') == marks(plain, ',') && stored.size() == plain.size()) return false;
    const auto is_separator = [](char c) {
      return std::string_view(".,' ?").find(c) != std::string_view::npos || (c & 0x80) != 0;
    };
    std::erase_if(stored, is_separator);
    std::erase_if(plain, is_separator);
    return stored == plain;
  }

  SVIP_COLD std::uint64_t word(std::uint64_t value) {
    if (mode_ == Mode::write) {
      for (unsigned shift = 0; shift < 64; shift += 8) written_ += static_cast<char>(value >> shift);
      return value;
    }
    require(rest_.size() >= 8);
    value = 0;
    for (std::size_t i = 8; i-- > 0;) value = value << 8U | static_cast<unsigned char>(rest_[i]);
    rest_.remove_prefix(8);
    return value;
  }

  double real(double value) { return std::bit_cast<double>(word(std::bit_cast<std::uint64_t>(value))); }

  std::string string(const std::string& value) {
    const std::uint64_t size = word(value.size());
    if (mode_ == Mode::write) {
      written_ += value;
      return value;
    }
    require(size <= rest_.size());
    std::string stored(rest_.substr(0, size));
    rest_.remove_prefix(size);
    return stored;
  }

  /// Whether shapes come from the bytes.
  [[nodiscard]] bool reshapes() const {
    return mode_ == Mode::resize || (mode_ != Mode::write && !in_library_object_);
  }

  /// A length. Each item takes at least `words`, so a false length cannot cause a large allocation.
  std::uint64_t length(std::uint64_t present, std::uint64_t words, bool can_change) {
    const std::uint64_t stored = word(present);
    require(can_change && reshapes() ? words == 0 || stored <= rest_.size() / 8 / words : stored == present);
    require(stored >> 62U == 0);
    return stored;
  }

  template <class M>
  void matrix(M& value) {
    constexpr bool owns = requires { value.conservativeResizeLike(value); };
    const std::uint64_t rows =
        length(static_cast<std::uint64_t>(value.rows()), 0, owns && M::RowsAtCompileTime == Eigen::Dynamic);
    const std::uint64_t cols = length(static_cast<std::uint64_t>(value.cols()), rows,
                                      owns && M::ColsAtCompileTime == Eigen::Dynamic);
    if (mode_ == Mode::check) {
      typename M::Scalar unused{};
      for (std::uint64_t i = 0; i < rows * cols; ++i) field(unused);
      return;
    }
    if (assigns()) value.resize(static_cast<Index>(rows), static_cast<Index>(cols));
    for (Index j = 0; j < value.cols() && rows > 0; ++j)
      for (Index i = 0; i < value.rows(); ++i) field(value.coeffRef(i, j));
  }

  template <class List>
  void list(List& items) {
    using Item = std::remove_reference_t<decltype(*items.begin())>;
    constexpr bool can_grow = std::default_initializable<Item> && requires { items.resize(0); };
    std::uint64_t left = length(items.size(), 1, can_grow);
    if constexpr (can_grow)
      if (assigns()) items.resize(left);
    for (auto item = items.begin(); left > 0 && item != items.end(); ++item, --left) field(*item);
    if constexpr (can_grow)
      for (; left > 0; --left) {  // a check reads past the end
        Item unused = Item();
        field(unused);
      }
  }

  template <class F>
  SVIP_COLD void field(F& value) {
    if constexpr (std::is_integral_v<F> || std::is_enum_v<F>) {
      const auto stored = static_cast<F>(word(static_cast<std::uint64_t>(value)));
      if (assigns()) value = stored;
    } else if constexpr (std::is_floating_point_v<F>) {
      auto stored = static_cast<F>(real(static_cast<double>(value)));
      if constexpr (std::same_as<F, long double>)
        stored += real(std::isfinite(stored) ? static_cast<double>(value - stored) : 0);
      if (assigns()) value = stored;
    } else if constexpr (std::same_as<F, std::string>) {
      if (std::string stored = string(value); assigns()) value = std::move(stored);
    } else if constexpr (requires { value.transfer(*this); }) {
      // Users cannot name Archive, so their `transfer` is a template, which has no address.
      const bool outer = std::exchange(
          in_library_object_, requires { &F::transfer; });
      value.transfer(*this);
      in_library_object_ = outer;
    } else if constexpr (requires { value.cols(); }) {
      matrix(value);
    } else {
      static_assert(
          requires { value.begin(); }, "to be saved, a type needs a member transfer(auto& archive)");
      list(value);
    }
  }

  std::string written_;
  std::string_view rest_;
  Mode mode_ = Mode::write;
  std::uint64_t version_ = checkpoint_version;
  bool in_library_object_ = false;
};

/// The bytes of some objects.
template <class... Objects>
std::string encode(const Objects&... objects) {
  Archive archive;
  archive(const_cast<Objects&>(objects)...);  // writing changes nothing
  return archive.bytes();
}

template <class... Objects>
void decode(Archive archive, Objects&... objects) {
  archive(objects...);
  archive.finish();
}

}  // namespace svip::detail

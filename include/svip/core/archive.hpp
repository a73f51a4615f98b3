// State as bytes, in the encoding that docs/long-runs.md describes.
#pragma once

#include <bit>
#include <cstdint>
#include <string>
#include <string_view>
#include <svip/core/error.hpp>
#include <vector>

namespace svip::detail {

/// The 64-bit FNV-1a hash.
inline std::uint64_t checksum(std::string_view bytes, std::uint64_t hash = 0xcbf29ce484222325ULL) {
  for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001b3ULL;
  return hash;
}

/// Writes or reads fields. A class lists its own once, in `transfer(archive)`, for both directions.
class Archive {
 public:
  enum class Mode {
    write,
    check,   // reads and compares shapes, but changes nothing
    read,    // shapes must match the object's
    resize,  // shapes come from the bytes
  };

  Archive() = default;
  /// The bytes must outlive the archive.
  Archive(std::string_view bytes, Mode mode) : rest_(bytes), mode_(mode) {}

  template <class... Fields>
  void operator()(Fields&&... fields) {
    (field(fields), ...);
  }

  /// A setting that the reader must share with the writer.
  [[gnu::cold]] void expect(const char* what, const std::string& value) {
    if (const std::string stored = string(value); stored != value)
      fail<BadCheckpoint>("the saved state does not match this run: ", what, " is ",
                          printable(stored.substr(0, 80)), " there and ", value, " here");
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
    if constexpr (requires { policy.transfer(*this); }) policy.transfer(*this);
  }

  static void require(bool consistent) {
    if (!consistent) fail<BadCheckpoint>("the saved state does not match this run: its sizes differ");
  }

  void finish() const { require(rest_.empty()); }
  [[nodiscard]] bool assigns() const { return mode_ == Mode::read || mode_ == Mode::resize; }
  [[nodiscard]] const std::string& bytes() const { return written_; }

 private:
  [[gnu::cold]] std::uint64_t word(std::uint64_t value) {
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

  /// A length. Each item takes at least `words`, so a false length cannot cause a large allocation.
  std::uint64_t length(std::uint64_t present, std::uint64_t words) {
    const std::uint64_t stored = word(present);
    require(mode_ == Mode::resize ? words == 0 || stored <= rest_.size() / 8 / words : stored == present);
    require(stored >> 62U == 0);
    return stored;
  }

  template <class F>
  [[gnu::cold]] void field(F& value) {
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
      value.transfer(*this);
    } else if constexpr (requires { value.cols(); }) {
      const std::uint64_t rows = length(static_cast<std::uint64_t>(value.rows()), 0);
      const std::uint64_t cols = length(static_cast<std::uint64_t>(value.cols()), rows);
      if (mode_ == Mode::resize) {
        require(F::ColsAtCompileTime != 1 || cols == 1);
        value.resize(static_cast<Index>(rows), static_cast<Index>(cols));
      }
      for (Index j = 0; j < value.cols() && rows > 0; ++j)
        for (Index i = 0; i < value.rows(); ++i) field(value.coeffRef(i, j));
    } else {
      static_assert(
          requires { value.begin(); }, "to be saved, a type needs a member transfer(auto& archive)");
      const std::uint64_t size = length(value.size(), 1);
      if constexpr (requires { value.resize(size); })
        if (mode_ == Mode::resize) value.resize(size);
      require(size == value.size());
      for (auto& item : value) field(item);
    }
  }

  std::string written_;
  std::string_view rest_;
  Mode mode_ = Mode::write;
};

/// The bytes of some objects.
template <class... Objects>
std::string encode(const Objects&... objects) {
  Archive archive;
  archive(const_cast<Objects&>(objects)...);  // writing changes nothing
  return archive.bytes();
}

template <class... Objects>
void decode(std::string_view bytes, Archive::Mode mode, Objects&... objects) {
  Archive archive(bytes, mode);
  archive(objects...);
  archive.finish();
}

}  // namespace svip::detail

// Saved state on disk: versioned, checksummed and replaced atomically.
#pragma once

#include <optional>
#include <svip/core/archive.hpp>
#include <svip/core/file_replacement.hpp>

namespace svip {
namespace detail {

inline constexpr std::string_view checkpoint_magic = "svipsave";

struct SavedState {
  std::uint64_t version = 0;
  std::string payload;
  std::string stamp;  // the file's checksum

  [[nodiscard]] Archive reader(Archive::Mode mode) const { return {payload, mode, version}; }
};

/// The last word of a file, by which a run knows its own; empty if there is no file.
inline std::string read_stamp(const std::string& path) {
  const File file(std::fopen(path.c_str(), "rb"));
  if (!file) return {};
  std::string stamp(8, '\0');
  return std::fseek(file.get(), -8, SEEK_END) == 0 && std::fread(stamp.data(), 1, 8, file.get()) == 8 ? stamp
                                                                                                      : "?";
}

/// Returns the new stamp. Given the stamp of the file that it means to replace, it replaces no other.
template <class = void>
SVIP_COLD std::string write_checkpoint(const std::string& path, const std::string& payload,
                                       const std::optional<std::string>& replaces = {}) {
  const std::string bytes =
      std::string(checkpoint_magic) + encode(checkpoint_version, std::uint64_t{payload.size()}) + payload;
  std::string stamp = encode(checksum(bytes));
  FileReplacement file(path);
  if (const std::string present = read_stamp(path); replaces && !present.empty() && present != *replaces)
    file.refuse("another run has saved there. Give each run its own path");
  file.commit(bytes + stamp);
  return stamp;
}

/// Nothing if there is no such file. Memory grows only with the bytes really there.
template <class = void>
SVIP_COLD std::optional<SavedState> read_checkpoint(const std::string& path) {
  const File file(std::fopen(path.c_str(), "rb"));
  if (!file && errno == ENOENT) return std::nullopt;
  const auto refuse = [&](const std::string& cause) {
    fail<BadCheckpoint>("cannot resume from ", printable(path), ": ", cause);
  };
  if (!file) refuse(std::strerror(errno));
  std::string bytes;
  const auto read = [&](std::uint64_t count) {
    for (std::size_t got = 1; count > 0 && got > 0; count -= got) {
      std::string piece((std::min<std::uint64_t>)(count, 1U << 16U), '\0');
      got = std::fread(piece.data(), 1, piece.size(), file.get());
      bytes.append(piece, 0, got);
    }
    return count == 0;
  };
  const bool has_header = read(24);
  if (std::ferror(file.get()) != 0) refuse(errno == EISDIR ? "it is a folder" : std::strerror(errno));
  if (!checkpoint_magic.starts_with(std::string_view(bytes).substr(0, 8))) refuse("svip did not write it");
  if (!has_header) refuse("it is truncated");
  std::uint64_t version = 0;
  std::uint64_t size = 0;
  decode({std::string_view(bytes).substr(8), Archive::Mode::read}, version, size);
  if (version < 1 || version > checkpoint_version)
    refuse(
        text("its format is version ", version, ", and this svip reads versions 1 to ", checkpoint_version));
  if (!read(size) || !read(8)) refuse("it is truncated");
  if (read(1) || !bytes.ends_with(encode(checksum(std::string_view(bytes).substr(0, 24 + size)))))
    refuse("it is corrupt: the checksum differs");
  return SavedState{version, bytes.substr(24, size), bytes.substr(24 + size)};
}

}  // namespace detail

/// Saves an Sda, its estimators and its Rng, in any order, to one file. An oracle or observer of your own
/// lists its state in `void transfer(auto& archive) { archive(member, ...); }`. Throws std::runtime_error
/// if the file cannot be written, and leaves an earlier one intact.
template <std::destructible... Objects>
void save(const std::string& path, const Objects&... objects) {
  detail::write_checkpoint(path, detail::encode(objects...));
}

/// Restores objects that were constructed, and are passed, as the saved ones were. Throws BadCheckpoint,
/// and changes none of them, if the file is missing, damaged or from another problem. Lists and matrices in
/// objects of your own take their saved sizes.
template <std::destructible... Objects>
void load(const std::string& path, Objects&... objects) {
  const std::optional<detail::SavedState> saved = detail::read_checkpoint(path);
  if (!saved) detail::fail<BadCheckpoint>("cannot resume from ", printable(path), ": no such file");
  detail::decode(saved->reader(detail::Archive::Mode::check), objects...);
  detail::decode(saved->reader(detail::Archive::Mode::read), objects...);
}

}  // namespace svip

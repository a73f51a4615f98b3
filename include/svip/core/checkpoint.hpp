// Saved state on disk: versioned, checksummed and replaced atomically.
#pragma once

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>
#include <optional>
#include <svip/core/archive.hpp>

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

namespace svip {
namespace detail {

inline constexpr std::string_view checkpoint_magic = "svipsave";
inline constexpr std::uint64_t checkpoint_version = 1;

struct CloseFile {
  void operator()(std::FILE* file) const { std::fclose(file); }
};
using File = std::unique_ptr<std::FILE, CloseFile>;

/// Writes beside the path and renames, so the path always holds a whole file: the old one or the new.
template <class = void>
[[gnu::cold]] void write_checkpoint(const std::string& path, const std::string& payload) {
  std::string bytes =
      std::string(checkpoint_magic) + encode(checkpoint_version, std::uint64_t{payload.size()}) + payload;
  bytes += encode(checksum(bytes));
  const std::string partial = path + ".partial";
  File file(std::fopen(partial.c_str(), "wb"));
  const bool opened = file != nullptr;
  bool done = opened && std::fwrite(bytes.data(), 1, bytes.size(), file.get()) == bytes.size() &&
              std::fflush(file.get()) == 0;
#if __has_include(<unistd.h>)
  done = done && ::fsync(::fileno(file.get())) == 0;
#endif
  if (done && std::fclose(file.release()) == 0 && std::rename(partial.c_str(), path.c_str()) == 0) return;
  const std::string cause = std::strerror(errno);
  if (opened) std::remove(partial.c_str());
  fail<std::runtime_error>("cannot save to ", printable(path), ": ", cause);
}

/// The payload, or nothing if there is no such file. Memory grows only with the bytes really there.
template <class = void>
[[gnu::cold]] std::optional<std::string> read_checkpoint(const std::string& path) {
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
  if (!checkpoint_magic.starts_with(std::string_view(bytes).substr(0, 8))) refuse("svip did not write it");
  if (!has_header) refuse("it is truncated");
  std::uint64_t version = 0;
  std::uint64_t size = 0;
  decode(std::string_view(bytes).substr(8), Archive::Mode::read, version, size);
  if (version != checkpoint_version)
    refuse(text("its format is version ", version, ", and this svip reads version ", checkpoint_version));
  if (!read(size) || !read(8)) refuse("it is truncated");
  if (read(1) || !bytes.ends_with(encode(checksum(std::string_view(bytes).substr(0, 24 + size)))))
    refuse("it is corrupt: the checksum differs");
  return bytes.substr(24, size);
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
/// and changes none of them, if the file is missing, damaged or from another problem.
template <std::destructible... Objects>
void load(const std::string& path, Objects&... objects) {
  const std::optional<std::string> payload = detail::read_checkpoint(path);
  if (!payload) detail::fail<BadCheckpoint>("cannot resume from ", detail::printable(path), ": no such file");
  detail::decode(*payload, detail::Archive::Mode::check, objects...);
  detail::decode(*payload, detail::Archive::Mode::read, objects...);
}

}  // namespace svip

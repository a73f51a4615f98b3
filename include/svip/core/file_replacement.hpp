// Replaces a file so that its path always holds a whole one: the old or the new.
#pragma once

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>
#include <svip/core/error.hpp>

// libstdc++'s <filesystem> does not survive min and max macros that are defined after its other headers.
#pragma push_macro("min")
#pragma push_macro("max")
#undef min
#undef max
#include <filesystem>
#pragma pop_macro("max")
#pragma pop_macro("min")

#if defined(__unix__) || defined(__APPLE__)
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#endif

namespace svip::detail {

struct CloseFile {
  void operator()(std::FILE* file) const { std::fclose(file); }
};
using File = std::unique_ptr<std::FILE, CloseFile>;

#if defined(__unix__) || defined(__APPLE__)

/// Opens the file for appending, and waits until no one else has it. Null on failure.
inline File open_locked(const std::string& path) {
  for (;;) {
    File file(std::fopen(path.c_str(), "ab"));
    if (!file) return file;
    int failed = 0;
    do failed = ::flock(::fileno(file.get()), LOCK_EX);
    while (failed != 0 && errno == EINTR);
    if (failed != 0) return file;  // the file system has no locks
    // Whoever had it may have renamed it meanwhile.
    struct stat opened {};
    struct stat named {};
    if (::fstat(::fileno(file.get()), &opened) != 0) return nullptr;
    if (::stat(path.c_str(), &named) == 0 && opened.st_ino == named.st_ino) return file;
  }
}

inline bool sync_to_disk(std::FILE* file) { return std::fflush(file) == 0 && ::fsync(::fileno(file)) == 0; }

/// Closing gives up the lock, so the file stays open until it has its new name.
inline void close_for_renaming(File& /*file*/) {}

#else

inline File open_locked(const std::string& path) { return File(std::fopen(path.c_str(), "ab")); }
inline bool sync_to_disk(std::FILE* file) { return std::fflush(file) == 0; }
inline void close_for_renaming(File& file) { file.reset(); }

#endif

/// While it lives it has PATH.partial to itself, so writers of one path take turns. A symbolic link is
/// followed, and the file keeps its permissions. Failures throw std::runtime_error with their cause.
class FileReplacement {
 public:
  SVIP_COLD explicit FileReplacement(const std::string& path) : name_(printable(path)), target_(path) {
    namespace fs = std::filesystem;
    constexpr int most_links = 40;  // as in Linux
    std::error_code error;
    for (int links = 0; fs::is_symlink(target_, error); ++links) {
      if (links == most_links) refuse("its symbolic links form a loop");
      target_ = target_.parent_path() / fs::read_symlink(target_, error);
    }
    old_ = fs::status(target_, error);
    if (fs::is_directory(old_)) refuse("it is a folder");
    if (fs::exists(old_) && !fs::is_regular_file(old_)) refuse("it is not a regular file");
    if (path.empty()) refuse("the path is empty");
    partial_ = target_.string() + ".partial";
    file_ = open_locked(partial_);
    if (!file_) refuse(errno == ENOENT ? "its folder does not exist" : std::strerror(errno));
  }
  FileReplacement(const FileReplacement&) = delete;
  FileReplacement& operator=(const FileReplacement&) = delete;

  ~FileReplacement() {
    close_for_renaming(file_);
    if (!partial_.empty()) std::remove(partial_.c_str());
  }

  SVIP_COLD void commit(const std::string& bytes) {
    namespace fs = std::filesystem;
    std::error_code error;
    std::error_code ignored;  // not every file system has permissions
    // Private from the start, but writable until whole, so that the next save can take over after a crash.
    if (fs::exists(old_)) fs::permissions(partial_, old_.permissions() | fs::perms::owner_write, ignored);
    fs::resize_file(partial_, 0, error);
    if (error) refuse(error.message());
    if (std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size() || !sync_to_disk(file_.get()))
      refuse(std::strerror(errno));
    if (fs::exists(old_)) fs::permissions(partial_, old_.permissions(), ignored);
    close_for_renaming(file_);
    fs::rename(partial_, target_, error);
    if (error) refuse(error.message());
    partial_.clear();
    // The new name survives a power cut only once its folder is on disk.
    if (const File folder(std::fopen((target_.parent_path() / ".").string().c_str(), "r")); folder)
      sync_to_disk(folder.get());
  }

  [[noreturn]] void refuse(const std::string& cause) const {
    fail<std::runtime_error>("cannot save to ", name_, ": ", cause);
  }

 private:
  std::string name_;
  std::filesystem::path target_;
  std::filesystem::file_status old_;
  std::string partial_;
  File file_;
};

}  // namespace svip::detail

// A path for one test to write to.
#pragma once

#include <filesystem>
#include <fstream>
#include <random>
#include <string>

namespace test {

struct ScratchFile {
  std::string path =
      std::filesystem::temp_directory_path() / ("svip-test-" + std::to_string(std::random_device()()));

  ScratchFile() = default;
  ScratchFile(const ScratchFile&) = delete;
  ScratchFile& operator=(const ScratchFile&) = delete;
  ~ScratchFile() {
    std::error_code ignored;
    std::filesystem::remove(path, ignored);
    std::filesystem::remove(path + ".partial", ignored);
  }

  [[nodiscard]] std::string read() const {
    std::string bytes(std::filesystem::file_size(path), '\0');
    std::ifstream(path, std::ios::binary).read(bytes.data(), std::ssize(bytes));
    return bytes;
  }
  void write(const std::string& bytes) const { std::ofstream(path, std::ios::binary) << bytes; }
};

}  // namespace test

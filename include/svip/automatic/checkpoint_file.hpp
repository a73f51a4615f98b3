// The checkpoint file of a run of solve.
#pragma once

#include <svip/automatic/options.hpp>
#include <svip/core/checkpoint.hpp>
#include <svip/sampling/network.hpp>
#include <svip/sampling/stop_token.hpp>

namespace svip::detail {

/// Only the first process touches the file, but every process must make the same calls.
class CheckpointFile {
 public:
  /// All three must outlive this.
  CheckpointFile(const Options& options, const Network& network, StopToken& stop)
      : options_(&options), network_(&network), stop_(&stop) {}

  /// Why the latest save failed; empty if it did not.
  [[nodiscard]] const std::string& error() const { return error_; }

  /// Refuses a path that cannot be written. Nothing if there is no path or no file.
  SVIP_COLD std::optional<SavedState> read() {
    if (options_->checkpoint.empty()) return std::nullopt;
    stop_->await_progress();
    const std::string message = network_->lead([&]() -> std::string {
      const std::optional<SavedState> file = read_checkpoint(options_->checkpoint);
      const FileReplacement trial(options_->checkpoint);
      stamp_ = file ? file->stamp : "";
      return file ? encode(file->version, file->payload) : "";
    });
    if (message.empty()) return std::nullopt;
    SavedState saved;
    decode({message, Archive::Mode::resize}, saved.version, saved.payload);
    return saved;
  }

  [[nodiscard]] bool is_due() const {
    const auto due = [&] {
      return !begun_ || stop_->seconds() >= saved_at_ + options_->checkpoint_seconds ? "due" : "";
    };
    return !options_->checkpoint.empty() && !network_->lead(due).empty();
  }

  /// Only the first save throws if it fails, since later on the work done is worth more than the file. Nor
  /// does a `quiet` one, which precedes an exception that matters more.
  SVIP_COLD void write(const std::string& payload, bool quiet) {
    const bool first = !std::exchange(begun_, true);
    error_ = network_->lead([&]() -> std::string {
      try {
        stamp_ = write_checkpoint(options_->checkpoint, payload, stamp_);
      } catch (const std::runtime_error& error) {
        if (first && !quiet) throw;
        return error.what();
      }
      saved_at_ = stop_->seconds();
      return {};
    });
  }

 private:
  const Options* options_;
  const Network* network_;
  StopToken* stop_;
  std::string stamp_;  // of the file as this run last saw it
  std::string error_;
  double saved_at_ = 0;
  bool begun_ = false;
};

}  // namespace svip::detail

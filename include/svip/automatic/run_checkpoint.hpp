// When the checkpoint of a run of solve is read and written, and by which process.
#pragma once

#include <svip/core/checkpoint.hpp>
#include <svip/sampling/stream_pool.hpp>

namespace svip::detail {

/// Only the first process touches the file. Every process must make the same calls.
template <class T>
class Keeper {
 public:
  Keeper(Team<T>& team, const Options& options) : team_(&team), options_(&options) {}

  /// Why the latest save failed; empty if it did not.
  [[nodiscard]] const std::string& error() const { return error_; }

  /// The saved state, if there is one.
  [[gnu::cold]] std::optional<std::string> load() {
    const std::string saved = team_->lead([&] {
      const std::optional<std::string> payload = read_checkpoint(options_->checkpoint);
      return payload ? "+" + *payload : "";
    });
    return saved.empty() ? std::nullopt : std::optional(saved.substr(1));
  }

  /// Saves the first state, and later ones when they are due or wanted `now`. Only the first save throws if
  /// it fails, since later on the work done is worth more than the file.
  [[gnu::cold]] void save(const std::string& state, bool now) {
    const bool first = !std::exchange(begun_, true);
    error_ = team_->lead([&]() -> std::string {
      if (!first && !now && team_->seconds() < saved_at_ + options_->checkpoint_seconds) return error_;
      try {
        write_checkpoint(options_->checkpoint, state);
      } catch (const std::runtime_error& error) {
        if (first) throw;
        return error.what();
      }
      saved_at_ = team_->seconds();
      return {};
    });
  }

 private:
  Team<T>* team_;
  const Options* options_;
  std::string error_;
  double saved_at_ = 0;
  bool begun_ = false;
};

}  // namespace svip::detail

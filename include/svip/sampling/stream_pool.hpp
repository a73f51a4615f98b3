// The streams of a run, on threads and across processes.
#pragma once

#include <optional>
#include <svip/core/parallel.hpp>
#include <svip/sampling/network.hpp>
#include <svip/sampling/stream.hpp>

namespace svip::detail {

/// Every process must make the same calls. Each has a contiguous range of the streams.
template <class T>
class StreamPool {
 public:
  /// The network and the token must outlive the pool.
  SVIP_COLD StreamPool(const Source<T>& source, Index n, const StreamLayout& layout, const Network& network,
                       StopToken& stop)
      : network_(&network),
        stop_(&stop),
        workers_((std::min)(layout.threads, layout.streams)),
        total_(layout.streams),
        most_failures_(layout.failures) {
    if (total_ < network.ranks)
      fail("Options::streams must be at least the ", network.ranks, " ranks, but is ", total_);
    for (Index s = total_ * network.rank / network.ranks; s < total_ * (network.rank + 1) / network.ranks;
         ++s)
      streams_.emplace_back(source.make_sampler(total_), n, layout, s, stop, span_);
  }

  [[nodiscard]] Index streams() const { return total_; }
  [[nodiscard]] const Network& network() const { return *network_; }

  /// It acts on every value of F, and may be changed between tasks.
  RoundedSpan<T>& span() { return span_; }

  /// The oracle calls of all tasks so far.
  [[nodiscard]] std::int64_t calls() const { return calls_; }
  void set_calls(std::int64_t calls) { calls_ = calls; }
  /// The same with those that were taken back.
  [[nodiscard]] std::int64_t all_calls() const { return all_calls_; }
  /// No task takes calls() beyond this.
  void limit_calls(std::int64_t limit) { limit_ = limit; }

  /// The samples that were dropped. Each stream may drop all that were left when its task began, so they may
  /// be more than were allowed.
  [[nodiscard]] std::int64_t failures() const { return failures_; }

  /// Runs the task on every stream. If it is interrupted on any, every process throws Interrupted.
  void each(const std::function<void(Stream<T>&)>& task);

  /// The same, with every stream's report in order. A report lists its fields in `transfer`.
  template <class Report>
  std::vector<Report> collect(const std::function<Report(Stream<T>&)>& task) {
    std::vector<Report> reports(streams_.size());
    each([&](Stream<T>& stream) {
      reports[static_cast<std::size_t>(&stream - streams_.data())] = task(stream);
    });
    return from_all(std::move(reports));
  }

  /// The reports merged, always in the order of their streams.
  template <class Report>
  Report merged(const std::function<Report(Stream<T>&)>& task) {
    std::vector<Report> reports = collect(task);
    for (std::size_t i = 1; i < reports.size(); ++i) reports.front().merge(reports[i]);
    return std::move(reports.front());
  }

  /// Throws Interrupted on every process if any should stop.
  void check_stop() {
    each([this](Stream<T>& /*stream*/) { stop_->check(); });
  }

 private:
  struct Ending {
    std::int64_t calls = 0;
    std::int64_t failures = 0;  // of all tasks
    bool interrupted = false;
    StopReason stop = StopReason::budget;
    Signature signature;
    void transfer(Archive& archive) { archive(calls, failures, interrupted, stop, signature); }
  };

  template <class Item>
  std::vector<Item> from_all(std::vector<Item> own) const {
    if (network_->ranks == 1) return own;
    std::vector<Item> all;
    for (const std::string& message : network_->exchange(encode(own))) {
      decode({message, Archive::Mode::resize}, own);
      for (Item& item : own) all.push_back(std::move(item));
    }
    return all;
  }

  const Network* network_;
  StopToken* stop_;
  Workers workers_;
  Index total_;
  RoundedSpan<T> span_;
  std::vector<Stream<T>> streams_;
  std::int64_t calls_ = 0;
  std::int64_t all_calls_ = 0;
  std::int64_t limit_ = unlimited;
  std::int64_t most_failures_;
  std::int64_t failures_ = 0;
};

template <class T>
void StreamPool<T>::each(const std::function<void(Stream<T>&)>& task) {
  std::vector<Ending> endings(streams_.size());
  workers_.run(std::ssize(streams_), [&](Index i) {
    Stream<T>& stream = streams_[static_cast<std::size_t>(i)];
    std::optional<StopReason> stop;
    stream.begin_task(stream.share(limit_ - calls_), most_failures_ - failures_);
    try {
      task(stream);
    } catch (const Interrupted& interrupted) {
      stop = interrupted.reason;
    } catch (...) {
      stop_->abandon();
      throw;
    }
    endings[static_cast<std::size_t>(i)] = {stream.calls(), stream.failures(), stop.has_value(),
                                            stop.value_or(StopReason::budget), stream.take_signature()};
  });
  std::optional<StopReason> stop;
  failures_ = 0;
  std::vector<Signature> signatures;
  for (const Ending& ending : from_all(std::move(endings))) {
    calls_ += ending.calls;
    all_calls_ += ending.calls;
    failures_ += ending.failures;
    if (ending.interrupted) stop = (std::max)(stop.value_or(ending.stop), ending.stop);
    if (total_ > 1) signatures.push_back(ending.signature);
  }
  require_distinct(signatures);
  if (stop) throw Interrupted{*stop};
}

}  // namespace svip::detail

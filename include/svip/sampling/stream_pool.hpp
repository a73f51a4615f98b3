// The streams of a run, on threads and across processes.
#pragma once

#include <chrono>
#include <svip/automatic/options.hpp>
#include <svip/sampling/stream.hpp>

namespace svip::detail {

/// The processes that share a run. Each runs the same steps on the same merged tallies.
struct Network {
  Index rank = 0;
  Index ranks = 1;
  std::function<std::vector<std::string>(const std::string&)> exchange{};  // everyone's message, by rank
};

/// An error that every process has already been told of.
class SharedFailure : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Everyone's payload. If any process sent an error instead, all throw it.
inline std::vector<std::string> exchange_or_throw(const Network& network, bool failed,
                                                  const std::string& payload) {
  std::vector<std::string> messages = network.exchange((failed ? "!" : ".") + payload);
  for (std::size_t rank = 0; rank < messages.size(); ++rank) {
    if (messages[rank].starts_with('!'))
      fail<SharedFailure>("rank ", rank, " failed: ", messages[rank].substr(1));
    messages[rank].erase(0, 1);
  }
  return messages;
}

/// Thrown out of the warm-up when the run is cancelled or its time is up.
struct Interrupted {
  StopReason reason;
};

template <class T>
class Team {
 public:
  using Task = std::function<void(Stream<T>&, Tally<T>&)>;

  /// Each process takes a contiguous range of the streams.
  [[gnu::cold]] Team(const Source<T>& source, Index n, const Options& options, const Network& network)
      : options_(&options),
        network_(&network),
        workers_(options.streams > 0 ? (std::min)(options.threads, options.streams) : options.threads) {
    const Index total = options.streams > 0 ? options.streams : options.threads * network.ranks;
    if (total < network.ranks)
      fail("Options::streams must be at least the ", network.ranks, " ranks, but is ", total);
    setup_ = {n, total, (std::max<Index>)(128, options.dependent ? 8 * n + 8 : 0), [this] { return stop(); }};
    for (Index s = total * network.rank / network.ranks; s < total * (network.rank + 1) / network.ranks; ++s)
      streams_.emplace_back(source.make_sampler(total), options.seed, s, setup_);
  }
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  ~Team() = default;

  [[nodiscard]] Index streams() const { return setup_.streams; }
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

  /// Whether tasks heed cancellation and the time budget.
  bool stoppable = true;
  /// The oracle calls of all tasks so far.
  std::int64_t calls = 0;

  /// Runs the task on every stream, and adds up the tallies.
  Tally<T> gather(const Task& task);

  /// The same, for a task that is of no use unless it finishes.
  Tally<T> complete(const Task& task) {
    Tally<T> tally = gather(task);
    if (tally.stop != StopReason::budget) throw Interrupted{tally.stop};
    return tally;
  }

  /// Runs on the calling thread of the first process only. Everyone gets its text, or its exception.
  std::string lead(const std::function<std::string()>& task) {
    if (network_->ranks == 1) return task();
    return exchange_or_throw(*network_, false, network_->rank == 0 ? task() : "").front();
  }

 private:
  [[nodiscard]] StopReason stop() const {
    if (failed_ || (stoppable && options_->cancel != nullptr && *options_->cancel))
      return StopReason::cancelled;
    return stoppable && options_->seconds > 0 && seconds() >= options_->seconds ? StopReason::time
                                                                                : StopReason::budget;
  }

  /// Two streams that agree on varied values, in order, have the same samples.
  [[gnu::cold]] static bool repeats(const LinearModel<T>& a, const LinearModel<T>& b) {
    if (a.count == 0 || a.count != b.count || a.value != b.value || encode(a) != encode(b)) return false;
    const Mat<T> means = transposed(a.segments.batches(32).means);
    for (Index j = 0; j < a.value.size(); ++j) {
      Index changes = 0;
      for (Index i = 1; i < means.rows(); ++i) changes += means(i, j) != means(i - 1, j) ? 1 : 0;
      if (changes >= 20 && a.noise()(j) > T{1e-5} * a.terms()(j)) return true;
    }
    return false;
  }

  const Options* options_;
  const Network* network_;
  Workers workers_;
  typename Stream<T>::Setup setup_;
  std::vector<Stream<T>> streams_;
  std::atomic<bool> failed_ = false;  // so that the other threads give up too
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

template <class T>
Tally<T> Team<T>::gather(const Task& task) {
  std::vector<Tally<T>> tallies(streams_.size());
  workers_.run(std::ssize(streams_), [&](Index i) {
    try {
      Tally<T> own;  // on this thread's stack, away from the others' cache lines
      task(streams_[static_cast<std::size_t>(i)], own);
      tallies[static_cast<std::size_t>(i)] = std::move(own);
    } catch (...) {
      failed_ = true;
      throw;
    }
  });
  if (network_->ranks > 1) {
    const std::vector<std::string> messages = exchange_or_throw(*network_, false, encode(tallies));
    tallies.clear();
    for (const std::string& message : messages) {
      std::vector<Tally<T>> theirs;
      decode(message, Archive::Mode::resize, theirs);
      for (Tally<T>& tally : theirs) tallies.push_back(std::move(tally));
    }
  }
  if (tallies.size() > 1 && repeats(tallies[0].model, tallies[1].model))
    fail(
        "two streams drew the same samples. The oracle must take all its randomness from the Rng it is "
        "given");
  Tally<T> total = std::move(tallies.front());
  for (std::size_t i = 1; i < tallies.size(); ++i) {
    const Tally<T>& next = tallies[i];
    if (total.bad_sample == 0)
      total.bad_sample = next.bad_sample + (next.bad_sample > 0 ? total.model.count : 0);
    total.model.merge(next.model);
    total.sums += next.sums;
    total.notes.insert(total.notes.end(), next.notes.begin(), next.notes.end());
    total.calls += next.calls;
    total.stop = (std::max)(total.stop, next.stop);
    total.data_ended = total.data_ended || next.data_ended;
  }
  calls += total.calls;
  return total;
}

}  // namespace svip::detail

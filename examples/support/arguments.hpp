// Command lines: files, and options spelled --name VALUE or --name=VALUE.
#pragma once

#include <algorithm>
#include <functional>
#include <iostream>
#include <map>
#include <vector>

#include "text_file.hpp"

namespace example {

class Arguments {
 public:
  /// `options` take a value and `switches` do not. --help is always a switch.
  Arguments(int argc, char** argv, const std::vector<std::string>& options,
            const std::vector<std::string>& switches = {}) {
    const auto among = [](const std::vector<std::string>& names, const std::string& name) {
      return std::find(names.begin(), names.end(), name) != names.end();
    };
    for (int i = 1; i < argc; ++i) {
      const std::string word = std::string_view(argv[i]) == "-h" ? "--help" : argv[i];
      const std::string name = word.substr(0, word.find('='));
      if (!word.starts_with("--")) {
        files.push_back(word);
      } else if (word == "--help" || among(switches, word)) {
        values_[word].emplace_back();
      } else if (!among(options, name)) {
        refuse("there is no option ", excerpt(word), "; see --help");
      } else if (name == word && i + 1 == argc) {
        refuse(name, " needs a value");
      } else {
        values_[name].push_back(name == word ? argv[++i] : word.substr(name.size() + 1));
      }
    }
  }

  std::vector<std::string> files;

  [[nodiscard]] bool has(const std::string& name) const { return values_.contains(name); }

  /// Every value given, in order.
  [[nodiscard]] std::vector<std::string> all(const std::string& name) const {
    return has(name) ? values_.at(name) : std::vector<std::string>();
  }

  /// The same, split at commas.
  [[nodiscard]] std::vector<std::string> list(const std::string& name) const {
    std::vector<std::string> items;
    for (const std::string& value : all(name)) {
      std::istringstream in(value);
      for (std::string item; std::getline(in, item, ',');) items.emplace_back(trimmed(item));
    }
    return items;
  }

  /// The position of the value among the choices; the first is the default.
  [[nodiscard]] std::size_t choice(const std::string& name, const std::vector<std::string>& choices) const {
    if (!has(name)) return 0;
    const auto at = std::find(choices.begin(), choices.end(), values_.at(name).back());
    std::string allowed;
    for (const std::string& word : choices) allowed += ' ' + word;
    if (at == choices.end())
      refuse(name, " is ", excerpt(values_.at(name).back()), ", but must be one of:", allowed);
    return static_cast<std::size_t>(at - choices.begin());
  }

  [[nodiscard]] double number(const std::string& name, double otherwise) const {
    if (!has(name)) return otherwise;
    const std::optional<double> value = parse_number(values_.at(name).back());
    if (!value) refuse(name, " needs a number, but is ", excerpt(values_.at(name).back()));
    return *value;
  }

  [[nodiscard]] std::int64_t count(const std::string& name, std::int64_t otherwise) const {
    const double value = number(name, static_cast<double>(otherwise));
    if (value < 0 || value > 1e15 || value != std::floor(value))
      refuse(name, " needs a whole number from 0 to 10^15, but is ", value);
    return static_cast<std::int64_t>(value);
  }

 private:
  std::map<std::string, std::vector<std::string>> values_;
};

/// Runs a program. An exception, or output that cannot be written, gives a message and the exit status 1.
inline int run_program(const std::function<void()>& program) {
  try {
    program();
    if (!std::cout.flush()) refuse("cannot write the output");
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "error: " << error.what() << '\n';
    return 1;
  }
}

}  // namespace example

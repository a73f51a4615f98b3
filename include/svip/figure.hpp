// Line plots as SVG. Optional: svip.hpp does not include it.
#pragma once

#include <fstream>
#include <svip/core/error.hpp>
#include <vector>

namespace svip::svg {

/// A line through some points.
struct Curve {
  std::string label;        ///< For the legend; may be empty.
  std::string colour;       ///< As SVG spells it, such as "black" or "#0072b2".
  Eigen::Matrix2Xd points;  ///< One in each column. Those that are not finite lie beyond the axes.
  bool dashed = false;      ///< Whether the line is.
  bool framed = true;       ///< Whether the axes must take it in. If not, it is cut off at them.
};

/// Curves on one pair of axes.
struct Panel {
  std::string title;                 ///< Above it.
  std::string x_label;               ///< Below it.
  std::string y_label;               ///< Beside it.
  std::vector<Curve> curves;         ///< In the order they are drawn.
  std::vector<std::string> rows{};   ///< If given, the labels of y = 0, 1, 2, …, in place of numbers.
  std::vector<std::string> notes{};  ///< To the right of those rows.
};

/// Panels side by side on the same axes, with the first panel's labelled curves as a legend below them.
class Figure {
 public:
  /// Needs at least one panel.
  explicit Figure(std::vector<Panel> panels) : panels_(std::move(panels)) {
    if (panels_.empty()) detail::fail("a figure needs at least one panel");
    for (const Panel& panel : panels_) {
      for (const Curve& curve : panel.curves)
        for (const auto& point : curve.points.colwise())
          if (curve.framed) take_in(point);
      for (const std::string& label : panel.rows)
        left_ = (std::max)(left_, width_of(label) + (panel.y_label.empty() ? 15 : 2 * line));
      for (const std::string& note : panel.notes) right_ = (std::max)(right_, width_of(note) + 15);
      if (panel.rows.empty()) continue;
      const auto rows = static_cast<double>(panel.rows.size());
      height_ = std::clamp(3 * line * rows, 3 * line, (std::max)(side, line * rows));
      std::tie(low_(1), high_(1)) = std::pair(-0.5, rows - 0.5);
    }
    for (const Index axis : {0, 1}) {
      if (low_(axis) > high_(axis)) low_(axis) = high_(axis) = 0;
      const double size = (std::max)(std::abs(low_(axis)), std::abs(high_(axis)));
      const double range = high_(axis) - low_(axis);
      const double margin = range > least_range * size ? range / 25 : size > 0 ? size / 100 : 1;
      low_(axis) -= margin;
      high_(axis) += margin;
    }
    for (const auto& [value, label] : ticks(1)) left_ = (std::max)(left_, width_of(label) + 2 * line);
    // What is centred on the axes may reach beyond them.
    const auto make_room = [](const std::string& words, double length, double& before, double& after) {
      for (double* margin : {&before, &after})
        *margin = (std::max)(*margin, (width_of(words) - length) / 2 + letter);
    };
    for (const auto& [value, label] : ticks(0)) make_room(label, 0, left_, right_);
    for (const Panel& panel : panels_) {
      make_room(panel.title, side, left_, right_);
      make_room(panel.x_label, side, left_, right_);
      make_room(panel.y_label, height_, top_, below_);
    }
  }

  /// Writes the picture.
  void write(std::ostream& stream) const {
    std::ostringstream out;
    out.imbue(std::locale::classic());
    double legend_end = left_;
    for (const Curve& key : panels_.front().curves) legend_end += key_width(key);
    const double pitch = left_ + side + right_;
    const double bottom = top_ + height_ + below_;
    out << R"(<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" font-size="12" height=")"
        << bottom + line << "\" width=\""
        << (std::max)(pitch * static_cast<double>(panels_.size()), legend_end) << "\">\n"
        << R"(<rect width="100%" height="100%" fill="white"/>)" << '\n';
    for (double left = left_; const Panel& panel : panels_)
      draw(out, panel, std::exchange(left, left + pitch));
    for (double left = left_; Curve key : panels_.front().curves) {
      if (key.label.empty()) continue;
      key.points = Eigen::Matrix2d{{left, left + 24}, {bottom, bottom}};
      stroke(out, key);
      label(out, left + 30, bottom + 4, key.label, "start");
      left += key_width(key);
    }
    stream << out.str() << "</svg>\n";
  }

  /// The same to a file. Throws std::runtime_error if it cannot be written.
  void save(const std::string& path) const {
    std::ofstream out(path);
    write(out);
    if (!out.flush()) detail::fail<std::runtime_error>("cannot write ", printable(path));
  }

 private:
  // In pixels.
  static constexpr double side = 270;
  static constexpr double line = 18;
  static constexpr double letter = 7.7;        // a digit of the widest usual typeface
  static constexpr double least_range = 1e-9;  // of the values: less is drawn as a point

  static double width_of(const std::string& words) {
    constexpr double capital = 0.25;  // letters more, also for each byte of other alphabets
    constexpr double broad = 0.6;
    auto letters = static_cast<double>(display_width(words));
    for (const char c : words)
      letters += std::string_view("MWmw@%").find(c) != std::string_view::npos      ? broad
                 : (c >= 'A' && c <= 'Z') || static_cast<unsigned char>(c) >= 0x80 ? capital
                                                                                   : 0;
    return letter * letters;
  }
  static double key_width(const Curve& key) { return key.label.empty() ? 0 : 45 + width_of(key.label); }

  void take_in(const Eigen::Array2d& point) {
    low_ = point.isFinite().select(low_.cwiseMin(point), low_);
    high_ = point.isFinite().select(high_.cwiseMax(point), high_);
  }

  static void label(std::ostream& out, double x, double y, const std::string& words,
                    const char* anchor = "middle", int angle = 0) {
    out << "<text transform=\"translate(" << x << ' ' << y << ") rotate(" << angle << ")\" text-anchor=\""
        << anchor << "\">" << detail::xml_text(words) << "</text>\n";
  }

  static void stroke(std::ostream& out, const Curve& curve, double width = 1.8) {
    out << R"(<polyline fill="none" stroke-linecap="round" stroke=")" << detail::xml_text(curve.colour)
        << "\" stroke-width=\"" << width << (curve.dashed ? R"(" stroke-dasharray="5 5)" : "")
        << "\" points=\"";
    for (const auto& point : curve.points.colwise())
      out << std::round(10 * point(0)) / 10 << ',' << std::round(10 * point(1)) / 10 << ' ';
    out << "\"/>\n";
  }

  /// From the panel's upper left corner.
  [[nodiscard]] double pixel(Index axis, double value) const {
    constexpr double far = 1e3;  // panels
    const double part =
        std::isnan(value) ? far : std::clamp((value - low_(axis)) / (high_(axis) - low_(axis)), -far, far);
    return axis == 0 ? side * part : height_ * (1 - part);
  }

  /// Multiples of 1, 2 or 5 times a power of ten, as many as their labels leave room for.
  [[nodiscard]] std::vector<std::pair<double, std::string>> ticks(Index axis) const {
    std::vector<std::pair<double, std::string>> all;
    for (double count = 7; count >= 2; --count) {
      const double rough = (high_(axis) - low_(axis)) / count;
      const double decade = std::pow(10, std::floor(std::log10(rough)));
      const double spacing = decade * (rough > 5 * decade ? 10 : (rough > 2 * decade ? 5 : 2));
      double width = 0;
      all.clear();
      for (double i = std::ceil(low_(axis) / spacing); i * spacing <= high_(axis) && all.size() < 10; ++i) {
        std::ostringstream number;
        number.imbue(std::locale::classic());
        number.precision(12);
        number << i * spacing + 0.0;
        width += width_of(all.emplace_back(i * spacing, number.str()).second) + letter;
      }
      if (axis == 1 || width < side) break;
    }
    return all;
  }

  void draw(std::ostream& out, const Panel& panel, double left) const {
    const auto grid = [&](double x0, double x1, double y0, double y1) {
      stroke(out, {"", "#dddddd", Eigen::Matrix2d{{x0, x1}, {y0, y1}}}, 1);
    };
    for (const auto& [value, words] : ticks(0)) {
      const double x = left + pixel(0, value);
      grid(x, x, top_, top_ + height_);
      label(out, x, top_ + height_ + 16, words);
    }
    for (double row = 0; const std::string& words : panel.rows)
      label(out, left - 5, top_ + pixel(1, row++) + 4, words, "end");
    for (double row = 0; const std::string& note : panel.notes)
      label(out, left + side + 8, top_ + pixel(1, row++) + 4, note, "start");
    for (const auto& [value, words] : ticks(1)) {
      if (!panel.rows.empty()) break;
      const double y = top_ + pixel(1, value);
      grid(left, left + side, y, y);
      label(out, left - 5, y + 4, words, "end");
    }
    // An inner picture cuts off what lies outside it.
    out << "<svg x=\"" << left << "\" y=\"" << top_ << "\" width=\"" << side << "\" height=\"" << height_
        << "\">\n";
    for (Curve curve : panel.curves) {
      for (auto point : curve.points.colwise())
        point = Eigen::Vector2d(pixel(0, point(0)), pixel(1, point(1)));
      stroke(out, curve);
    }
    out << "</svg>\n";
    label(out, left + side / 2, top_ - 12, panel.title);
    label(out, left + side / 2, top_ + height_ + 36, panel.x_label);
    label(out, left - left_ + line, top_ + height_ / 2, panel.y_label, "middle", -90);
  }

  std::vector<Panel> panels_;
  Eigen::Array2d low_ = Eigen::Array2d::Constant(HUGE_VAL);
  Eigen::Array2d high_ = -low_;
  double left_ = 60;
  double right_ = 15;
  double top_ = 35;
  double below_ = 65;  // down to the legend
  double height_ = side;
};

}  // namespace svip::svg

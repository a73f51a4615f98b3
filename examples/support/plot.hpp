// Line plots as SVG.
#pragma once

#include <Eigen/Core>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace example {

struct Curve {
  std::string label;
  std::string colour;
  Eigen::Matrix2Xd points;
  bool dashed = false;
};

struct Panel {
  std::string title;
  std::string x_label;
  std::string y_label;
  std::vector<Curve> curves;
  std::vector<std::string> rows{};  // if given, the labels of y = 0, 1, 2, …
};

/// Makes text safe inside an XML element or attribute.
inline std::string escape_xml(const std::string& text) {
  std::string out;
  for (const char c : text) {
    switch (c) {
      case '&': out += "&amp;"; break;
      case '<': out += "&lt;"; break;
      case '>': out += "&gt;"; break;
      case '"': out += "&quot;"; break;
      default: out += static_cast<unsigned char>(c) < 0x20 ? ' ' : c;
    }
  }
  return out;
}

/// Panels side by side on the same axes, with the first panel's labelled curves as a legend below them.
class Figure {
 public:
  explicit Figure(std::vector<Panel> panels) : panels_(std::move(panels)) {
    for (const Panel& panel : panels_) {
      for (const Curve& curve : panel.curves) {
        low_ = low_.min(curve.points.array().rowwise().minCoeff());
        high_ = high_.max(curve.points.array().rowwise().maxCoeff());
      }
    }
    const Eigen::Array2d margin = (high_ > low_).select(0.04 * (high_ - low_), 1);
    low_ -= margin;
    high_ += margin;
  }

  void save(const std::filesystem::path& path) const {
    std::ofstream out(path);
    out << R"(<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" font-size="12" height="390" width=")"
        << std::max(pitch * static_cast<double>(panels_.size()), legend_end()) << "\">\n"
        << R"(<rect width="100%" height="100%" fill="white"/>)" << '\n';
    double left = 60;
    for (const Panel& panel : panels_) {
      draw(out, panel, left);
      left += pitch;
    }
    left = 60;
    for (Curve key : panels_.front().curves) {
      if (key.label.empty()) continue;
      key.points = Eigen::Matrix2d{{left, left + 24}, {370, 370}};
      stroke(out, key);
      write(out, left + 30, 374, key.label, "start");
      left += key_width(key);
    }
    out << "</svg>\n";
    if (!out.flush()) throw std::runtime_error("cannot write " + path.string());
  }

 private:
  static constexpr double side = 270;
  static constexpr double top = 35;
  static constexpr double pitch = 345;

  static double key_width(const Curve& key) {
    return key.label.empty() ? 0 : 45 + 6.2 * static_cast<double>(key.label.size());
  }

  [[nodiscard]] double legend_end() const {
    double end = 60;
    for (const Curve& key : panels_.front().curves) end += key_width(key);
    return end;
  }

  static void write(std::ostream& out, double x, double y, const std::string& text,
                    const char* anchor = "middle", int angle = 0) {
    out << "<text transform=\"translate(" << x << ' ' << y << ") rotate(" << angle << ")\" text-anchor=\""
        << anchor << "\">" << escape_xml(text) << "</text>\n";
  }

  static void stroke(std::ostream& out, const Curve& curve, double width = 1.8) {
    out << R"(<polyline fill="none" stroke=")" << escape_xml(curve.colour) << "\" stroke-width=\"" << width
        << (curve.dashed ? R"(" stroke-dasharray="5 4)" : "") << "\" points=\"";
    for (const auto& point : curve.points.colwise())
      out << std::round(10 * point(0)) / 10 << ',' << std::round(10 * point(1)) / 10 << ' ';
    out << "\"/>\n";
  }

  [[nodiscard]] double fraction(Eigen::Index axis, double value) const {
    return (value - low_(axis)) / (high_(axis) - low_(axis));
  }

  /// Multiples of 1, 2 or 5 times a power of ten.
  [[nodiscard]] std::vector<double> ticks(Eigen::Index axis) const {
    const double rough = (high_(axis) - low_(axis)) / 7;
    const double decade = std::pow(10, std::floor(std::log10(rough)));
    const double spacing = decade * (rough > 5 * decade ? 10 : (rough > 2 * decade ? 5 : 2));
    std::vector<double> values;
    for (long i = std::lround(std::ceil(low_(axis) / spacing));
         static_cast<double>(i) * spacing <= high_(axis); ++i)
      values.push_back(static_cast<double>(i) * spacing);
    return values;
  }

  void draw(std::ostream& out, const Panel& panel, double left) const {
    const auto number = [](double value) {
      std::ostringstream text;
      text << value;
      return text.str();
    };
    for (const double value : ticks(0)) {
      const double x = left + side * fraction(0, value);
      stroke(out, {"", "#dddddd", Eigen::Matrix2d{{x, x}, {top, top + side}}}, 1);
      write(out, x, top + side + 16, number(value));
    }
    for (double row = 0; const std::string& label : panel.rows)
      write(out, left - 5, top + side * (1 - fraction(1, row++)) + 4, label, "end");
    for (const double value : panel.rows.empty() ? ticks(1) : std::vector<double>()) {
      const double y = top + side * (1 - fraction(1, value));
      stroke(out, {"", "#dddddd", Eigen::Matrix2d{{left, left + side}, {y, y}}}, 1);
      write(out, left - 5, y + 4, number(value), "end");
    }
    for (Curve curve : panel.curves) {
      for (auto point : curve.points.colwise())
        point =
            Eigen::Vector2d(left + side * fraction(0, point(0)), top + side * (1 - fraction(1, point(1))));
      stroke(out, curve);
    }
    write(out, left + side / 2, top - 12, panel.title);
    write(out, left + side / 2, top + side + 36, panel.x_label);
    write(out, left - 42, top + side / 2, panel.y_label, "middle", -90);
  }

  std::vector<Panel> panels_;
  Eigen::Array2d low_ = Eigen::Array2d::Constant(HUGE_VAL);
  Eigen::Array2d high_ = -low_;
};

}  // namespace example

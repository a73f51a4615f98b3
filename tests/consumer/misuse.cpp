// A correct oracle, until FAULT names one of its members to leave out or mistype.
#include <svip/solve.hpp>

#ifndef FAULT
#define FAULT 0
#endif

struct Faulty {
  using Point = Eigen::Vector2d;
#if FAULT != 1
  using Vector = Point;
#endif
#if FAULT != 2
  using Sample = double;
#endif
#if FAULT == 3
  static double sample(int seed);
#else
  static double sample(svip::Rng& rng);
#endif
#if FAULT == 4
  static void map(const Point& x, double s, Point out);
#elif FAULT != 5
  static void map(const Point& x, double s, Point& out);
#endif
#if FAULT == 6
  static void jacobian(const Point& x, double s, Eigen::MatrixXf& out);
#endif
};

bool fit() { return svip::solve(Faulty{}, svip::Polyhedron<double>(2)).ok(); }

// The yardstick for compile time: five of Eigen's decompositions, and nothing else.
#include <Eigen/Dense>
#include <iostream>

int main() {
  using Eigen::MatrixXd;
  const MatrixXd a = MatrixXd::Random(5, 5);
  const MatrixXd s = a * a.transpose();
  std::cout << MatrixXd(a.partialPivLu().solve(s)) << MatrixXd(s.llt().matrixL())
            << MatrixXd(a.householderQr().householderQ())
            << Eigen::SelfAdjointEigenSolver<MatrixXd>(s).eigenvectors()
            << Eigen::RealSchur<MatrixXd>(a).matrixT() << '\n';
}

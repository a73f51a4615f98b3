# Finds Eigen, or explains why not in svip_EIGEN_PROBLEM. Used by the build and by the installed package.
# The lookup names no version, because asking for 3.4 would reject Eigen 5.
set(svip_EIGEN_PROBLEM "")
if(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 QUIET NO_MODULE)
  if(NOT Eigen3_FOUND)
    set(svip_EIGEN_PROBLEM "svip needs Eigen 3.4 or later. Install it (Debian: libeigen3-dev) or set Eigen3_DIR.")
  elseif(Eigen3_VERSION VERSION_LESS 3.4)
    set(svip_EIGEN_PROBLEM "svip needs Eigen 3.4 or later, but found ${Eigen3_VERSION} in ${Eigen3_DIR}.")
  endif()
endif()

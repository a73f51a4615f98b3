cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

if(WAY STREQUAL "find_package")
  find_package(svip 0.1 REQUIRED)
elseif(WAY STREQUAL "add_subdirectory")
  # An Eigen in the user's own tree, which nothing exports.
  add_library(eigen INTERFACE)
  add_library(Eigen3::Eigen ALIAS eigen)
  target_include_directories(eigen SYSTEM INTERFACE ${EIGEN})
  add_subdirectory(${SOURCE} svip)
else()
  include(FetchContent)
  FetchContent_Declare(svip GIT_REPOSITORY ${SOURCE} GIT_TAG main)
  FetchContent_MakeAvailable(svip)
endif()
if(TARGET svip_checked)
  message(FATAL_ERROR "svip's own programs leaked into its consumer")
endif()

add_executable(consumer main.cpp second.cpp)
target_link_libraries(consumer PRIVATE svip::svip)

# A flag of the target's own, which changes the layout of Eigen's types, must reach the compiled parts.
add_executable(compiled EXCLUDE_FROM_ALL portable.cpp)
target_link_libraries(compiled PRIVATE svip::compiled)
target_compile_definitions(compiled PRIVATE EIGEN_MAX_ALIGN_BYTES=64)

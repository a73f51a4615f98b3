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

# One set of compiled parts for two programs, in a unity build after a precompiled header. A flag that changes the
# layout of Eigen's types must reach them all.
svip_add_library(parts)
set_target_properties(parts PROPERTIES EXCLUDE_FROM_ALL ON UNITY_BUILD ON)
target_precompile_headers(parts PRIVATE <svip/svip.hpp>)
add_executable(compiled EXCLUDE_FROM_ALL portable.cpp)
add_executable(compiled_too EXCLUDE_FROM_ALL main.cpp second.cpp)
target_link_libraries(compiled PRIVATE parts)
target_link_libraries(compiled_too PRIVATE parts)
target_compile_definitions(parts PUBLIC EIGEN_MAX_ALIGN_BYTES=64)

cmake_minimum_required(VERSION 3.21)
project(svip VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "Stochastic variational inequalities over polyhedra, with confidence regions")

option(SVIP_BUILD_EXAMPLES "Build the example programs" ${PROJECT_IS_TOP_LEVEL})
option(SVIP_BUILD_TESTS "Build the tests, if Catch2 is installed" ${PROJECT_IS_TOP_LEVEL})
option(SVIP_BUILD_BENCHMARKS "Build the benchmarks" OFF)
option(SVIP_INSTALL "Generate install rules" ON)

include(GNUInstallDirs)
include(cmake/svipFindEigen.cmake)
if(svip_EIGEN_PROBLEM)
  message(FATAL_ERROR "${svip_EIGEN_PROBLEM}")
endif()

add_library(svip INTERFACE)
add_library(svip::svip ALIAS svip)
target_include_directories(svip INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                          $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(svip INTERFACE cxx_std_20)
find_package(Threads REQUIRED)
# The installed package links Eigen in its own config, so a vendored Eigen need not be exported.
target_link_libraries(svip INTERFACE $<BUILD_INTERFACE:Eigen3::Eigen> Threads::Threads)

# The slowest templates, as sources of whichever target links this. They then have exactly its flags, on which
# the layout of Eigen's types depends.
add_library(svip_compiled INTERFACE)
add_library(svip::compiled ALIAS svip_compiled)
set_target_properties(svip_compiled PROPERTIES EXPORT_NAME compiled)
target_link_libraries(svip_compiled INTERFACE svip)
target_compile_definitions(svip_compiled INTERFACE SVIP_COMPILED)
set(svip_parts solve sparse regress algebra) # the slowest to compile first
foreach(part IN LISTS svip_parts)
  target_sources(svip_compiled INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cmake/compiled/${part}.cpp>
                                         $<INSTALL_INTERFACE:${CMAKE_INSTALL_DATADIR}/svip/${part}.cpp>)
endforeach()
include(cmake/svipLibrary.cmake)
# Programs that call solve have more sections than the plain object files of Windows can hold.
target_compile_options(svip INTERFACE $<$<CXX_COMPILER_ID:MSVC>:/bigobj>
                       $<$<AND:$<PLATFORM_ID:Windows>,$<CXX_COMPILER_ID:GNU>>:-Wa,-mbig-obj>)

if(SVIP_INSTALL)
  include(cmake/Install.cmake)
endif()
if(SVIP_BUILD_EXAMPLES OR SVIP_BUILD_TESTS OR SVIP_BUILD_BENCHMARKS)
  include(cmake/Programs.cmake)
endif()
if(SVIP_BUILD_EXAMPLES)
  add_subdirectory(examples)
endif()
if(SVIP_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(SVIP_BUILD_BENCHMARKS)
  add_subdirectory(tests/bench)
endif()

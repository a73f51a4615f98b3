find_package(Catch2 QUIET)
if(NOT Catch2_FOUND)
  message(STATUS "Catch2 was not found, so svip's tests are not built")
  return()
endif()
option(SVIP_LONG_TESTS "Also run the long coverage studies" OFF)
set(SVIP_DATA_DIR "" CACHE PATH "Folder of outside data; the tests that read it are skipped without it")

add_library(svip_test_main OBJECT main.cpp)
target_link_libraries(svip_test_main PUBLIC Catch2::Catch2)
add_library(svip_test INTERFACE)
target_include_directories(svip_test INTERFACE .)
target_link_libraries(svip_test INTERFACE svip_program)
target_compile_definitions(svip_test_main PUBLIC SVIP_DATA_DIR="${SVIP_DATA_DIR}"
                                                 SVIP_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
# Eigen's own size and index checks stay on. -O1 builds much faster than -O3.
if(gnu_like)
  target_compile_options(svip_test INTERFACE -UNDEBUG $<$<CONFIG:Release>:-O1>)
  target_compile_options(svip_test_main PRIVATE -O0)
endif()

add_executable(svip_tests
  automatic/answers.cpp
  automatic/any_size.cpp
  automatic/budget.cpp
  automatic/convex.cpp
  automatic/differences.cpp
  automatic/failures.cpp
  automatic/fixtures.cpp
  automatic/jumps.cpp
  automatic/minimise.cpp
  automatic/mistakes.cpp
  automatic/parts.cpp
  automatic/refusals.cpp
  automatic/ridges.cpp
  automatic/solve.cpp
  automatic/sparse.cpp
  automatic/staircases.cpp
  automatic/stratified.cpp
  automatic/verdicts.cpp
  core/checkpoint.cpp
  core/random.cpp
  examples/readers.cpp
  examples/traffic.cpp
  geometry/affine_vi.cpp
  geometry/projector.cpp
  geometry/structure.cpp
  inference/estimators.cpp
  inference/linear_model.cpp
  inference/output.cpp
  inference/path_estimators.cpp
  inference/reference_problems.cpp
  inference/region.cpp
  linalg/linalg.cpp
  models/ordinary_data.cpp
  models/regression.cpp
  models/row_data.cpp
  solver/sda.cpp)
# A program of its own, so that ThreadSanitizer needs only this one.
add_executable(svip_control_tests automatic/control.cpp automatic/resuming.cpp)
foreach(program svip_tests svip_control_tests)
  target_link_libraries(${program} PRIVATE svip_test svip_test_main)
endforeach()
# Every source would otherwise compile the same templates of Eigen and of the shared headers again. Larger batches
# save nothing more, since g++ slows down with their size.
set_target_properties(svip_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 6)
set_target_properties(svip_control_tests PROPERTIES UNITY_BUILD ON)
if(SVIP_LONG_TESTS)
  # The long tests are shared between processes by their files.
  add_test(NAME long_others COMMAND svip_tests "-#"
           "[long]~[#answers]~[#jumps]~[#staircases]~[#any_size]~[#sparse]~[#convex]")
  add_test(NAME long_large COMMAND svip_tests "-#" "[long][#any_size],[long][#sparse],[long][#convex]")
  add_test(NAME long_answers COMMAND svip_tests "-#" "[long][#answers],[long][#jumps],[long][#staircases]")
endif()
foreach(tag data core examples geometry inference linalg minimise models simulators solve solver sparse)
  add_test(NAME ${tag} COMMAND svip_tests "[${tag}]")
endforeach()
add_test(NAME control COMMAND svip_control_tests)
if(NOT SVIP_DATA_DIR)
  set_tests_properties(data PROPERTIES SKIP_REGULAR_EXPRESSION "Skipped: SVIP_DATA_DIR")
endif()

# This one counts calls to malloc, which sanitizers replace.
if(CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT SVIP_SANITIZE)
  add_executable(allocation solver/allocation.cpp)
  target_link_libraries(allocation PRIVATE svip_test)
  target_link_options(allocation PRIVATE -static-libstdc++
    "LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=aligned_alloc")
  add_test(NAME allocation COMMAND allocation)
endif()

set(MPI_CXX_SKIP_MPICXX ON)
# FindMPI stops with an error if it meets MPI's programs without their headers.
find_program(MPI_CXX_COMPILER NAMES mpicxx mpic++ mpiCC)
set(mpi_broken 0)
if(MPI_CXX_COMPILER AND NOT CMAKE_REQUIRE_FIND_PACKAGE_MPI)
  file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/has_mpi.cpp "#include <mpi.h>\nint main() { return MPI_Finalize(); }\n")
  execute_process(COMMAND ${MPI_CXX_COMPILER} has_mpi.cpp -o has_mpi WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}
                  RESULT_VARIABLE mpi_broken OUTPUT_QUIET ERROR_QUIET)
endif()
if(mpi_broken)
  message(STATUS "${MPI_CXX_COMPILER} cannot build a program, so the MPI tests are skipped (Debian: libopenmpi-dev)")
else()
  find_package(MPI QUIET COMPONENTS CXX)
endif()
if(MPI_CXX_FOUND AND MPIEXEC_EXECUTABLE AND NOT mpi_broken)
  add_executable(mpi_ranks mpi.cpp)
  target_link_libraries(mpi_ranks PRIVATE svip_test MPI::MPI_CXX)
  add_test(NAME mpi COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} 2 $<TARGET_FILE:mpi_ranks>)
  add_test(NAME mpi_threads COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} 2 $<TARGET_FILE:mpi_ranks> threads)
  # Open MPI's switches for a container that runs as root, with two ranks in shared memory.
  set_tests_properties(mpi mpi_threads PROPERTIES TIMEOUT 120 PROCESSORS 2 ENVIRONMENT
    "OMPI_ALLOW_RUN_AS_ROOT=1;OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1;OMPI_MCA_rmaps_base_oversubscribe=1;OMPI_MCA_btl=self,vader;OMPI_MCA_btl_vader_single_copy_mechanism=none")
endif()

if(SVIP_BUILD_EXAMPLES)
  add_test(NAME programs COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/examples/programs $<TARGET_FILE_DIR:quickstart>
                                 ${CMAKE_CURRENT_BINARY_DIR}/programs "${SVIP_DATA_DIR}")
endif()

if(TARGET two_stage)
  add_test(NAME two_stage COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/examples/two_stage $<TARGET_FILE_DIR:two_stage>
                                  ${CMAKE_CURRENT_BINARY_DIR}/two_stage "${SVIP_DATA_DIR}")
endif()

# Every C++ block in the docs is a program, and all are joined into this one.
file(GLOB pages CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/docs/*.md)
add_custom_command(OUTPUT docs.cpp DEPENDS ${pages} docs/join.awk
                   COMMAND awk -f ${CMAKE_CURRENT_SOURCE_DIR}/docs/join.awk ${pages} > docs.cpp VERBATIM)
add_executable(docs docs.cpp)
target_link_libraries(docs PRIVATE svip_test)
add_test(NAME docs COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/docs/check $<TARGET_FILE:docs>
                           $<$<BOOL:${SVIP_BUILD_EXAMPLES}>:${PROJECT_BINARY_DIR}/examples/quickstart>)

# Never built: it gives clang-tidy the flags for the sources that consumer/check compiles.
add_library(consumer_sources OBJECT EXCLUDE_FROM_ALL
  consumer/branches.cpp consumer/hostile.cpp consumer/main.cpp consumer/misuse.cpp
  consumer/portable.cpp consumer/second.cpp)
target_link_libraries(consumer_sources PRIVATE svip_checked)
target_compile_definitions(consumer_sources PRIVATE SVIP_COMPILED)
if(gnu_like)
  target_compile_options(consumer_sources PRIVATE "SHELL:-include svip/precompiled.hpp")
endif()

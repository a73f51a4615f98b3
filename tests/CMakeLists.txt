find_package(Catch2 QUIET)
if(NOT Catch2_FOUND)
  message(STATUS "Catch2 was not found, so svip's tests are not built")
  return()
endif()
set(SVIP_DATA_DIR "" CACHE PATH "Folder of outside data; the tests that read it are skipped without it")

add_executable(svip_tests
  main.cpp
  geometry/projector.cpp
  inference/estimators.cpp
  inference/reference_problems.cpp
  inference/region.cpp
  linalg/linalg.cpp
  solve.cpp
  solve_parts.cpp
  solver/sda.cpp)
target_include_directories(svip_tests PRIVATE .)
target_link_libraries(svip_tests PRIVATE svip_checked Catch2::Catch2)
target_compile_definitions(svip_tests PRIVATE SVIP_DATA_DIR="${SVIP_DATA_DIR}")
# Eigen's own size and index checks stay on. -O1 builds much faster than -O3.
if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  target_compile_options(svip_tests PRIVATE -UNDEBUG $<$<CONFIG:Release>:-O1>)
  set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)
endif()
foreach(tag geometry inference linalg solve solver long data)
  add_test(NAME ${tag} COMMAND svip_tests "[${tag}]")
endforeach()
if(NOT SVIP_DATA_DIR)
  set_tests_properties(data PROPERTIES SKIP_REGULAR_EXPRESSION "Skipped: SVIP_DATA_DIR")
endif()

# This one counts calls to malloc, which sanitizers replace.
if(CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT SVIP_SANITIZE)
  add_executable(allocation solver/allocation.cpp)
  target_include_directories(allocation PRIVATE .)
  target_link_libraries(allocation PRIVATE svip_tuned)
  target_link_options(allocation PRIVATE -static-libstdc++
    "LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=aligned_alloc")
  add_test(NAME allocation COMMAND allocation)
endif()

if(SVIP_BUILD_EXAMPLES)
  add_test(NAME complementarity COMMAND complementarity ${CMAKE_CURRENT_BINARY_DIR}/figures)
  foreach(name cournot portfolio quickstart)
    add_test(NAME ${name} COMMAND ${name})
  endforeach()
endif()

foreach(way headers readme find_package add_subdirectory fetch_content include_path)
  add_test(NAME consumer_${way}
           COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/consumer/check ${way} ${CMAKE_CURRENT_BINARY_DIR}/consumer/${way}
                   ${CMAKE_CXX_COMPILER} "$<TARGET_PROPERTY:Eigen3::Eigen,INTERFACE_INCLUDE_DIRECTORIES>")
  set_tests_properties(consumer_${way} PROPERTIES ENVIRONMENT Eigen3_DIR=${Eigen3_DIR})
endforeach()

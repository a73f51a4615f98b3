# How the project's own programs are built. None of this reaches users of svip::svip.
option(SVIP_NATIVE "Tune the project's programs for this processor" ON)
option(SVIP_QUICK_BUILD "Optimise lightly what is seldom hot, so that the build ends sooner" OFF)
option(SVIP_WERROR "Treat warnings as errors" OFF)
set(SVIP_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined or thread")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(gnu_like FALSE)
if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  set(gnu_like TRUE)
endif()

# svip_checked: the headers alone, with strict warnings.
add_library(svip_checked INTERFACE)
target_link_libraries(svip_checked INTERFACE svip::svip)
target_include_directories(svip_checked INTERFACE ${PROJECT_SOURCE_DIR}/examples)
if(gnu_like)
  target_compile_options(svip_checked INTERFACE -Wall -Wextra -Wpedantic -Wconversion -Wshadow
                                                $<$<BOOL:${SVIP_WERROR}>:-Werror>)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION MATCHES "^12")
  # g++ 12 sees a use after free in Eigen's own allocator, where AddressSanitizer finds none.
  target_compile_options(svip_checked INTERFACE -Wno-use-after-free)
endif()
if(SVIP_SANITIZE)
  target_compile_options(svip_checked INTERFACE -fsanitize=${SVIP_SANITIZE} -fno-sanitize-recover=all
    $<$<CXX_COMPILER_ID:Clang>:-fsanitize-ignorelist=${CMAKE_CURRENT_LIST_DIR}/sanitizer_ignore.txt>)
  target_link_options(svip_checked INTERFACE -fsanitize=${SVIP_SANITIZE})
endif()
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-march=native SVIP_HAS_MARCH_NATIVE)
if(SVIP_NATIVE AND SVIP_HAS_MARCH_NATIVE)
  # g++ 12 reports false positives inside its own AVX-512 intrinsics.
  target_compile_options(svip_checked INTERFACE -march=native
    "$<$<CXX_COMPILER_ID:GNU>:-Wno-uninitialized;-Wno-maybe-uninitialized;-Wno-array-bounds>")
endif()

# svip_algebra, svip_solve, svip_sparse and svip_regress: the parts of svip::compiled, built once for all
# programs. Each links those that it calls, so that an example builds only what it needs.
foreach(part IN LISTS svip_parts)
  add_library(svip_${part} STATIC EXCLUDE_FROM_ALL cmake/compiled/${part}.cpp)
  target_link_libraries(svip_${part} PUBLIC svip_checked)
  target_compile_definitions(svip_${part} PUBLIC SVIP_COMPILED)
endforeach()
target_link_libraries(svip_solve INTERFACE svip_algebra)
target_link_libraries(svip_sparse INTERFACE svip_solve)
target_link_libraries(svip_regress INTERFACE svip_solve)
if(SVIP_QUICK_BUILD AND gnu_like)
  # A run spends most of its time in the loops over samples, which are compiled with the oracle.
  target_compile_options(svip_solve PRIVATE $<$<CONFIG:Release>:-O1>)
  target_compile_options(svip_algebra PRIVATE $<$<CONFIG:Release>:-O1>)
endif()

# svip_program: all of them, for sources that may include single headers.
add_library(svip_program INTERFACE)
target_link_libraries(svip_program INTERFACE svip_sparse svip_regress)
if(gnu_like)
  target_compile_options(svip_program INTERFACE "SHELL:-include svip/precompiled.hpp")
endif()

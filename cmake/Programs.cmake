# Flags for the project's own programs. None of them reaches users of svip::svip.
option(SVIP_NATIVE "Tune examples and benchmarks for this processor" ON)
option(SVIP_WERROR "Treat warnings as errors" OFF)
option(SVIP_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)

add_library(svip_checked INTERFACE)
target_link_libraries(svip_checked INTERFACE svip::svip)
target_include_directories(svip_checked INTERFACE ${PROJECT_SOURCE_DIR}/examples)
if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  target_compile_options(svip_checked INTERFACE -Wall -Wextra -Wpedantic -Wconversion -Wshadow
                                                $<$<BOOL:${SVIP_WERROR}>:-Werror>)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION MATCHES "^12")
  # g++ 12 sees a use after free in Eigen's own allocator, where AddressSanitizer finds none.
  target_compile_options(svip_checked INTERFACE -Wno-use-after-free)
endif()
if(SVIP_SANITIZE)
  target_compile_options(svip_checked INTERFACE -fsanitize=address,undefined -fno-sanitize-recover=all
    $<$<CXX_COMPILER_ID:Clang>:-fsanitize-ignorelist=${CMAKE_CURRENT_LIST_DIR}/sanitizer_ignore.txt>)
  target_link_options(svip_checked INTERFACE -fsanitize=address,undefined)
endif()

add_library(svip_tuned INTERFACE)
target_link_libraries(svip_tuned INTERFACE svip_checked)
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-march=native SVIP_HAS_MARCH_NATIVE)
if(SVIP_NATIVE AND SVIP_HAS_MARCH_NATIVE)
  # g++ 12 reports false positives inside its own AVX-512 intrinsics. The tests keep these warnings.
  target_compile_options(svip_tuned INTERFACE -march=native
    "$<$<CXX_COMPILER_ID:GNU>:-Wno-uninitialized;-Wno-maybe-uninitialized;-Wno-array-bounds>")
endif()

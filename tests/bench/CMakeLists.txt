foreach(name coverage estimators generated projection regression scale sda)
  add_executable(bench_${name} ${name}.cpp)
  target_include_directories(bench_${name} PRIVATE ..)
  target_link_libraries(bench_${name} PRIVATE svip_program)
endforeach()

add_executable(bare_eigen EXCLUDE_FROM_ALL bare_eigen.cpp)
target_link_libraries(bare_eigen PRIVATE svip_checked)

# DAQP joins the comparison where it is already installed; CMAKE_PREFIX_PATH says where.
find_path(DAQP_INCLUDE_DIR daqp/api.h)
find_library(DAQP_LIBRARY NAMES daqpstat daqp)
if(DAQP_INCLUDE_DIR AND DAQP_LIBRARY)
  target_compile_definitions(bench_projection PRIVATE SVIP_HAVE_DAQP)
  target_include_directories(bench_projection SYSTEM PRIVATE ${DAQP_INCLUDE_DIR})
  target_link_libraries(bench_projection PRIVATE ${DAQP_LIBRARY})
endif()

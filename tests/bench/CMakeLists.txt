foreach(name coverage dense estimators generated large networks programs projection qp regression scale sda
             simulators tables)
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
  foreach(program bench_projection bench_qp)
    target_compile_definitions(${program} PRIVATE SVIP_HAVE_DAQP)
    target_include_directories(${program} SYSTEM PRIVATE ${DAQP_INCLUDE_DIR})
    target_link_libraries(${program} PRIVATE ${DAQP_LIBRARY})
  endforeach()
endif()

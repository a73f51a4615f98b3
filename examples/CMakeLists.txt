foreach(name complementarity cournot portfolio quickstart)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE svip_tuned)
endforeach()

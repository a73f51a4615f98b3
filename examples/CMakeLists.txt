foreach(name complementarity cournot economy farmer lasso newsvendor portfolio quickstart regression traffic)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE svip_program)
endforeach()

# svip_add_library(NAME) builds the sources of svip::compiled once, for all targets that link NAME. Flags that
# change the layout of Eigen's types, such as -march, belong on NAME as PUBLIC ones.
function(svip_add_library name)
  add_library(${name} STATIC)
  target_link_libraries(${name} PRIVATE svip::compiled PUBLIC svip::svip)
  target_compile_definitions(${name} INTERFACE SVIP_COMPILED)
endfunction()

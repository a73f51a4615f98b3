# A relocatable package: headers, and CMake and pkg-config files that hold only relative paths.
include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_DATADIR}/cmake/svip)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/svipConfigVersion.cmake
                                 COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(TARGETS svip svip_compiled EXPORT svipTargets)
install(EXPORT svipTargets NAMESPACE svip:: DESTINATION ${package_dir})
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES cmake/svipConfig.cmake cmake/svipFindEigen.cmake cmake/svipLibrary.cmake
              ${PROJECT_BINARY_DIR}/svipConfigVersion.cmake DESTINATION ${package_dir})
install(DIRECTORY cmake/compiled/ DESTINATION ${CMAKE_INSTALL_DATADIR}/svip)
file(RELATIVE_PATH svip_headers ${CMAKE_INSTALL_FULL_DATADIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/svip.pc.in svip.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/svip.pc DESTINATION ${CMAKE_INSTALL_DATADIR}/pkgconfig)
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/svip)

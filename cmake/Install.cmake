# A relocatable package: headers, and CMake files that hold only relative paths.
include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_DATADIR}/cmake/svip)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/svipConfigVersion.cmake
                                 COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(TARGETS svip EXPORT svipTargets)
install(EXPORT svipTargets NAMESPACE svip:: DESTINATION ${package_dir})
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES cmake/svipConfig.cmake cmake/svipFindEigen.cmake ${PROJECT_BINARY_DIR}/svipConfigVersion.cmake
        DESTINATION ${package_dir})
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/svip)

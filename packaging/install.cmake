# What `cmake --install` and CPack deliver.

include(CMakePackageConfigHelpers)

set(data "${CMAKE_INSTALL_DATADIR}")
install(TARGETS flakerec)

# Debian has Zydis only as a shared library, which other systems lack, so it goes with the program.
if(zydis_LIBRARY MATCHES "\\.so$")
  set_target_properties(flakerec PROPERTIES INSTALL_RPATH "$ORIGIN/../lib/flakerec")
  file(GLOB zydis_names "${zydis_LIBRARY}.*")
  install(FILES ${zydis_names} DESTINATION lib/flakerec)
endif()
include(packaging/licences.cmake)

install(DIRECTORY gtest_plugin DESTINATION "${data}/flakerec"
        FILES_MATCHING PATTERN "*.cc" PATTERN "*.h")
install(FILES traces_schema/manifest.schema.json traces_schema/index.schema.json
              traces_schema/trace.proto recorder/gdb/embedded/flakerec_gdb.py
        DESTINATION "${data}/flakerec")
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
install(FILES packaging/flakerec.1 DESTINATION "${CMAKE_INSTALL_MANDIR}/man1")
install(FILES packaging/completion.bash DESTINATION "${data}/bash-completion/completions"
        RENAME flakerec)
install(FILES packaging/completion.zsh DESTINATION "${data}/zsh/vendor-completions"
        RENAME _flakerec)

set(package_folder "${data}/cmake/flakerec")
configure_package_config_file(ctest_wrapper/flakerecConfig.cmake.in flakerecConfig.cmake
  INSTALL_DESTINATION "${package_folder}" PATH_VARS CMAKE_INSTALL_BINDIR CMAKE_INSTALL_DATADIR)
write_basic_package_version_file(flakerecConfigVersion.cmake
  COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(FILES "${PROJECT_BINARY_DIR}/flakerecConfig.cmake"
              "${PROJECT_BINARY_DIR}/flakerecConfigVersion.cmake"
              ctest_wrapper/record_tests.cmake ctest_wrapper/embedded/hooks.cmake
        DESTINATION "${package_folder}")

# What the release archive has besides. It makes the folder a Bazel repository with the checkout's
# public labels, and `wrap` is too common a name for a system's PATH.
set(archive_only COMPONENT archive EXCLUDE_FROM_ALL)
install(TARGETS wrap ${archive_only})
install(FILES MODULE.bazel WORKSPACE WORKSPACE.bzlmod .bazelignore DESTINATION . ${archive_only})
install(FILES packaging/root.BUILD DESTINATION . RENAME BUILD.bazel ${archive_only})
install(FILES packaging/recorder.BUILD DESTINATION recorder RENAME BUILD.bazel ${archive_only})
install(FILES tools/BUILD.bazel DESTINATION tools ${archive_only})
install(DIRECTORY tools/bazel DESTINATION tools USE_SOURCE_PERMISSIONS ${archive_only})
install(DIRECTORY gtest_plugin third_party DESTINATION . USE_SOURCE_PERMISSIONS ${archive_only}
        PATTERN "*.cmake" EXCLUDE)

set(CPACK_GENERATOR DEB TGZ)
set(CPACK_PACKAGE_CONTACT "The flakerec project")
set(CPACK_PACKAGE_VENDOR "The flakerec project")
set(CPACK_PACKAGE_DESCRIPTION "It wraps every test under Bazel or CTest, and keeps a recording of each\nfailure. It needs no root and no hardware counters.")
set(CPACK_PACKAGE_FILE_NAME "flakerec-${PROJECT_VERSION}-linux-x86_64")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_ARCHITECTURE amd64)
if(NOT FLAKEREC_STATIC)
  # The oldest C library that has the symbols which the program uses.
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
endif()
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "cmake, gdb")
include(CPack)

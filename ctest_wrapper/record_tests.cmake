# flakerec_record_tests() has plain `ctest` record the tests of this folder and those below it.

include_guard(GLOBAL)

function(_flakerec_hook_folder folder script)
  # First, since the other files there add the tests that were discovered.
  get_property(files DIRECTORY "${folder}" PROPERTY TEST_INCLUDE_FILES)
  set_property(DIRECTORY "${folder}" PROPERTY TEST_INCLUDE_FILES "${script}" ${files})
  get_property(children DIRECTORY "${folder}" PROPERTY SUBDIRECTORIES)
  foreach(child IN LISTS children)
    _flakerec_hook_folder("${child}" "${script}")
  endforeach()
endfunction()

function(flakerec_record_tests)
  if(CMAKE_VERSION VERSION_LESS 3.21)
    message(FATAL_ERROR "flakerec_record_tests() needs CMake 3.21 or later")
  endif()
  get_target_property(program flakerec::flakerec IMPORTED_LOCATION)
  if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.29)
    set(CMAKE_TEST_LAUNCHER "${program}" ctest-launcher -- ${CMAKE_TEST_LAUNCHER} PARENT_SCOPE)
  endif()

  # CMAKE_TEST_LAUNCHER reaches only tests that name a target, and tells the launcher nothing of
  # them. The hooks reach the rest, and all tests on older versions.
  set(script "${CMAKE_BINARY_DIR}/CMakeFiles/flakerec_hooks.cmake")
  set(hooks "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/hooks.cmake")
  string(HEX "${CMAKE_BINARY_DIR}" build_folder)
  file(CONFIGURE OUTPUT "${script}" @ONLY CONTENT [===[
if(NOT COMMAND _flakerec_tell)
  set(_flakerec_program [==[@program@]==])
  file(READ /proc/sys/kernel/random/uuid _flakerec_invocation LIMIT 18 HEX)
  set(ENV{FLAKEREC_CTEST_0_INVOCATION} ${_flakerec_invocation})
  set(ENV{FLAKEREC_CTEST_0_BUILD_FOLDER} @build_folder@)
  include([==[@hooks@]==])
endif()

# Once for each folder that has called flakerec_record_tests(). CTest reads those below it next.
file(READ_SYMLINK /proc/self/cwd _flakerec_folder)
string(FIND "${_flakerec_folder}/" "${_flakerec_checked_folder}/" _flakerec_position)
if(NOT DEFINED _flakerec_checked_folder OR NOT _flakerec_position EQUAL 0)
  set(_flakerec_checked_folder "${_flakerec_folder}")
  execute_process(COMMAND "${_flakerec_program}" ctest-check "${CTEST_CONFIGURATION_TYPE}"
                  RESULT_VARIABLE _flakerec_status)
  if(_flakerec_status EQUAL 125)
    message(SEND_ERROR "FLAKEREC_REQUIRE is set, and not every test can be recorded")
  endif()
endif()
]===])
  cmake_language(EVAL CODE
    "cmake_language(DEFER CALL _flakerec_hook_folder [==[${CMAKE_CURRENT_SOURCE_DIR}]==] [==[${script}]==])")
endfunction()

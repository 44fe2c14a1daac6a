file(GLOB headers CONFIGURE_DEPENDS support/*.h)
set(binaries)
file(MAKE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/programs" "${CMAKE_CURRENT_BINARY_DIR}/subjects")

foreach(folder programs subjects)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  foreach(source ${sources})
    cmake_path(GET source STEM name)
    set(binary "${CMAKE_CURRENT_BINARY_DIR}/${folder}/${name}")
    add_custom_command(
      OUTPUT "${binary}"
      COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/build_program.sh" "${CMAKE_CXX_COMPILER}" "${source}"
              "${binary}" ${werror}
      DEPENDS "${source}" ${headers} build_program.sh
      COMMAND_EXPAND_LISTS VERBATIM)
    list(APPEND binaries "${binary}")
    if(folder STREQUAL programs)
      add_test(NAME ${name} COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/run_programs.py"
               --flakerec $<TARGET_FILE:flakerec> --built "${CMAKE_CURRENT_BINARY_DIR}" ${name})
    endif()
  endforeach()
endforeach()

file(GLOB bugs CONFIGURE_DEPENDS ../bench/bugs/*)
file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/bench")
foreach(level O0 O2)
  set(binary "${PROJECT_BINARY_DIR}/bench/bugs_${level}")
  add_custom_command(
    OUTPUT "${binary}"
    COMMAND bench/build_bugs.sh "${CMAKE_CXX_COMPILER}" -${level} "${binary}"
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    DEPENDS ${bugs}
    VERBATIM)
  list(APPEND binaries "${binary}")
endforeach()
add_custom_target(test_programs ALL DEPENDS ${binaries})

file(GLOB plugin CONFIGURE_DEPENDS ../gtest_plugin/*.cc)
add_library(plugin OBJECT ${plugin})
target_link_libraries(plugin PRIVATE GTest::gtest)
add_library(cases OBJECT plugin/cases.cc)
target_link_libraries(cases PUBLIC GTest::gtest_main)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/plugin")
add_executable(without_plugin)
add_executable(with_plugin)
add_executable(own_main plugin/own_main.cc)
add_executable(ordered_cases plugin/ordered_cases.cc)
target_link_libraries(ordered_cases PRIVATE GTest::gtest_main)
target_link_libraries(without_plugin PRIVATE cases)
target_link_libraries(with_plugin PRIVATE cases plugin)
target_link_libraries(own_main PRIVATE cases plugin)

file(GLOB scenarios CONFIGURE_DEPENDS scenarios/*_test.py)
foreach(scenario ${scenarios})
  cmake_path(GET scenario STEM name)
  add_test(NAME scenarios.${name} COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/run_scenarios.py"
           --flakerec $<TARGET_FILE:flakerec> --built "${CMAKE_CURRENT_BINARY_DIR}" ${name})
endforeach()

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
add_custom_target(test_programs ALL DEPENDS ${binaries})

file(GLOB scenarios CONFIGURE_DEPENDS scenarios/*_test.py)
foreach(scenario ${scenarios})
  cmake_path(GET scenario STEM name)
  add_test(NAME scenarios.${name} COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/run_scenarios.py"
           --flakerec $<TARGET_FILE:flakerec> --built "${CMAKE_CURRENT_BINARY_DIR}" ${name})
endforeach()

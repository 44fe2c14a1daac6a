cmake_minimum_required(VERSION 3.20)
file(STRINGS recorder/capture/version.h version_line REGEX kVersion)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(flakerec VERSION ${version} LANGUAGES CXX
        DESCRIPTION "Records flaky tests, and replays their failures exactly")

option(BUILD_TESTING "Build the tests" ON)
option(FLAKEREC_FUZZ "Build the fuzzers, with Clang" OFF)
option(FLAKEREC_STATIC "Link no shared library; needs a static Zydis, which tools/release builds" OFF)
option(FLAKEREC_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
# As under Bazel. At -O3, GCC 12 warns of overflows in std::string that cannot happen.
string(REPLACE -O3 -O2 CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")

set(werror $<$<BOOL:${FLAKEREC_WERROR}>:-Werror>)
add_compile_options(-Wall -Wextra ${werror} -ffunction-sections -fdata-sections)
include_directories("${PROJECT_SOURCE_DIR}")

if(FLAKEREC_FUZZ)
  set(sanitizers -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=undefined)
  add_compile_options(-O1 -g1 ${sanitizers})
  add_link_options(${sanitizers})
endif()

include(GNUInstallDirs)
include(third_party/libraries.cmake)
if(BUILD_TESTING)
  enable_testing()
  find_package(GTest CONFIG REQUIRED)
endif()

# A script with fixed flags builds the image: no flag of the user's may reach freestanding code.
file(GLOB image_inputs CONFIGURE_DEPENDS preload/* recorder/syscalls/*.h gtest_plugin/protocol.h)
add_custom_command(
  OUTPUT image_bytes.cc
  COMMAND "${PROJECT_SOURCE_DIR}/preload/build_image.sh" "${CMAKE_CXX_COMPILER}"
          "${PROJECT_SOURCE_DIR}" "${PROJECT_BINARY_DIR}/image_bytes.cc"
  DEPENDS ${image_inputs}
  VERBATIM)
add_library(image STATIC image_bytes.cc)

# Parsing the standard library is most of the cost of compiling a small file.
file(CONFIGURE OUTPUT standard_headers.cc CONTENT "")
add_library(standard_headers OBJECT "${PROJECT_BINARY_DIR}/standard_headers.cc")
target_precompile_headers(standard_headers PRIVATE
  <algorithm> <array> <chrono> <filesystem> <functional> <map> <memory> <optional> <set> <span>
  <string> <system_error> <unordered_map> <variant> <vector>)

# Makes a library of a folder's sources, and one test of its *_test.cc files. The other arguments
# are the parts below it. The library is one translation unit, as under Bazel.
function(add_folder folder)
  string(REGEX REPLACE "^recorder/" "" name ${folder})
  string(REPLACE / _ name ${name})
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  set(tests ${sources})
  list(FILTER tests INCLUDE REGEX "_test\\.cc$")
  list(FILTER sources EXCLUDE REGEX "_(test|main)\\.cc$")
  file(GLOB embedded CONFIGURE_DEPENDS ${folder}/embedded/*)
  foreach(file ${embedded})
    cmake_path(GET file FILENAME file_name)
    add_custom_command(
      OUTPUT ${file_name}.cc
      COMMAND "${PROJECT_SOURCE_DIR}/tools/embed_text.sh" "${file}" ${file_name}.cc
      DEPENDS "${file}" tools/embed_text.sh
      VERBATIM)
    list(APPEND sources ${file_name}.cc)
  endforeach()
  add_library(${name} STATIC ${sources})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_link_libraries(${name} PUBLIC ${ARGN})
  target_precompile_headers(${name} REUSE_FROM standard_headers)
  if(BUILD_TESTING AND tests)
    add_executable(${name}_test ${tests})
    target_link_libraries(${name}_test PRIVATE $<1:${name}> GTest::gmock GTest::gtest_main)
    add_test(NAME ${name}_test COMMAND ${name}_test)
  endif()
endfunction()

add_folder(traces_schema third_party::xxhash third_party::zlib third_party::zstd)
add_folder(recorder/os traces_schema)
add_folder(recorder/x86 os third_party::zydis)
add_folder(recorder/symbols os)
add_folder(recorder/syscalls traces_schema)
add_folder(recorder/tracee x86 syscalls image)
add_folder(recorder/point tracee)
add_folder(recorder/probe tracee)
add_folder(recorder/schedule os)
add_folder(recorder/record/model point schedule)
add_folder(recorder/record/intercept record_model)
add_folder(recorder/record/patch record_intercept)
add_folder(recorder/record/memory record_patch)
add_folder(recorder/record/position record_memory)
add_folder(recorder/record/signals record_position)
add_folder(recorder/record/time record_model)
add_folder(recorder/record/syscalls record_signals record_time)
add_folder(recorder/record/lifecycle record_syscalls)
add_folder(recorder/record/detach record_lifecycle)
add_folder(recorder/record/schedule record_signals record_time probe)
add_folder(recorder/record/chaos record_schedule)
add_folder(recorder/record/fork record_chaos record_lifecycle)
add_folder(recorder/record record_detach record_fork)
add_folder(recorder/replay point)
add_folder(recorder/capture record symbols third_party::minizip)
add_folder(recorder/debug replay symbols)
add_library(recorder::debug ALIAS debug)  # The bare name is a keyword in a list of libraries.
add_folder(recorder/gdb recorder::debug)
add_folder(recorder/report capture recorder::debug)
add_folder(ctest_wrapper capture)
add_folder(recorder/history recorder::debug)
add_folder(recorder/cause history)
add_folder(recorder/explain cause report third_party::libdw)
add_folder(recorder/hunt report)
add_folder(recorder/verify explain hunt)
add_folder(recorder/cli ctest_wrapper gdb verify)

foreach(program flakerec wrap)
  add_executable(${program} recorder/cli/${program}_main.cc)
  target_link_libraries(${program} PRIVATE cli Threads::Threads)
  target_link_options(${program} PRIVATE LINKER:--as-needed LINKER:--gc-sections)
  if(FLAKEREC_STATIC)
    target_sources(${program} PRIVATE packaging/refuse_dlopen.cc)
    target_link_options(${program} PRIVATE -static-pie LINKER:--wrap=dlopen)
  else()
    # Each shared library adds to the start-up of every wrapped test.
    target_link_options(${program} PRIVATE -static-libstdc++ -static-libgcc)
  endif()
endforeach()
include(packaging/install.cmake)

if(BUILD_TESTING)
  add_subdirectory(tests)
endif()

# It runs `flakerec` as a process, so it needs neither Clang nor libFuzzer.
file(GLOB sources CONFIGURE_DEPENDS tests/fuzz/replayer/*.cc)
add_executable(fuzz_replayer EXCLUDE_FROM_ALL ${sources})
target_link_libraries(fuzz_replayer PRIVATE tracee Threads::Threads)

if(FLAKEREC_FUZZ)
  add_custom_target(fuzzers)
  add_dependencies(fuzzers fuzz_replayer)
  file(GLOB sources CONFIGURE_DEPENDS tests/fuzz/*.cc)
  foreach(source ${sources})
    cmake_path(GET source STEM name)
    add_executable(fuzz_${name} "${source}")
    target_link_libraries(fuzz_${name} PRIVATE cli -fsanitize=fuzzer)
    add_dependencies(fuzzers fuzz_${name})
  endforeach()
endif()

cmake_minimum_required(VERSION 3.21...3.31)
project(consumer CXX)
enable_testing()

find_package(flakerec REQUIRED)
flakerec_record_tests()

find_package(GTest REQUIRED)
add_executable(queue_test queue_test.cc)
target_link_libraries(queue_test PRIVATE GTest::gtest_main flakerec::gtest_plugin)
include(GoogleTest)
gtest_discover_tests(queue_test PROPERTIES TIMEOUT 2)

add_test(NAME inverted COMMAND queue_test --gtest_filter=Queue.Fails)
set_tests_properties(inverted PROPERTIES WILL_FAIL ON)
add_subdirectory(scripts)

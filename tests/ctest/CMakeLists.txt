# A test for each of CTest's ways to a verdict. Those that it fails have names that start with "bad".
cmake_minimum_required(VERSION 3.21)
project(verdicts NONE)
include(CTest)

function(shell_test name script)
  add_test(NAME "${name}" COMMAND sh -c "${script}")
  if(ARGN)
    set_tests_properties("${name}" PROPERTIES ${ARGN})
  endif()
endfunction()

shell_test(passes "exit 0" LABELS quick)
shell_test(bad_exit "echo some output && exit 3" LABELS quick)
shell_test(bad_crash "kill -SEGV $$")
shell_test("bad name: <\"odd\">" "exit 1")

shell_test(will_fail "exit 1" WILL_FAIL true)
shell_test(will_not_fail "exit 0" WILL_FAIL OFF)
shell_test(bad_will_fail "exit 0" WILL_FAIL ON)
shell_test(bad_will_fail_crash "kill -ABRT $$" WILL_FAIL ON)

shell_test(pass_expression "echo one && echo two >&2 && exit 1" PASS_REGULAR_EXPRESSION "^one.two.$")
shell_test(second_expression "printf 'b\\r\\n' && exit 1")
set_tests_properties(second_expression PROPERTIES PASS_REGULAR_EXPRESSION "a;b\n")
shell_test(bad_pass_expression "echo one" PASS_REGULAR_EXPRESSION "two")
shell_test(bad_fail_expression "echo ERROR" FAIL_REGULAR_EXPRESSION "ERR(OR)?")
shell_test(inverted_expression "echo ERROR" FAIL_REGULAR_EXPRESSION ERROR WILL_FAIL ON)
shell_test(skip_code "exit 77" SKIP_RETURN_CODE 77)
shell_test(skip_expression "echo skip && exit 1" SKIP_REGULAR_EXPRESSION skip)
# The wrapper's own lines would match these.
shell_test(bad_despite_our_lines "exit 1" PASS_REGULAR_EXPRESSION capture)
shell_test(bad_and_not_skipped "exit 1" SKIP_REGULAR_EXPRESSION flakerec)

shell_test(set_up "cp /bin/true built_late" FIXTURES_SETUP program)
shell_test(clean_up "rm built_late" FIXTURES_CLEANUP program)
add_test(NAME needs_fixture COMMAND ./built_late)
set_tests_properties(needs_fixture PROPERTIES FIXTURES_REQUIRED program)

shell_test(own_environment "test $OWN = 1 && ! env | grep FLAKEREC" ENVIRONMENT OWN=1
           FAIL_REGULAR_EXPRESSION .)
add_test(NAME odd_arguments COMMAND sh -c [[test "$#:$1:$2" = "2::a;b"]] sh "" "a;b")
add_test(old_style true)

add_test(NAME missing COMMAND no_such_program)
add_test(NAME missing_path COMMAND /no/such/program)
add_test(NAME not_executable COMMAND "${CMAKE_CURRENT_LIST_FILE}")
set_tests_properties(missing missing_path not_executable PROPERTIES WILL_FAIL ON)
shell_test(disabled "exit 1" DISABLED ON)

add_subdirectory(inner)

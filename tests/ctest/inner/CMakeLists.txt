file(MAKE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/work/Debug")
file(CREATE_LINK /bin/false "${CMAKE_CURRENT_BINARY_DIR}/work/Debug/bare" SYMBOLIC)
add_test(NAME bad_bare_name COMMAND bare WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/work")

shell_test(own_folder "test -d work")

# The licences of what the programs hold, as Debian states them, and where its sources are.

set(packages libbz2-dev libcli11-dev libdw-dev libelf-dev liblzma-dev libminizip-dev
             libprotozero-dev libxxhash-dev libzstd-dev libzycore-dev libzydis-dev
             nlohmann-json3-dev zlib1g-dev libgcc-s1)
if(FLAKEREC_STATIC)
  list(APPEND packages libc6-dev)
endif()

set(folder "${CMAKE_INSTALL_DOCDIR}/third_party")
set(sources "Each file here has the licence of one package. These are their source packages in Debian.\n\n")
foreach(package ${packages})
  if(NOT EXISTS /usr/share/doc/${package}/copyright)
    if(FLAKEREC_STATIC)
      message(FATAL_ERROR "A release needs /usr/share/doc/${package}/copyright")
    endif()
    continue()
  endif()
  file(REAL_PATH /usr/share/doc/${package}/copyright notice)
  install(FILES "${notice}" DESTINATION "${folder}" RENAME ${package})
  execute_process(
    COMMAND dpkg-query --show "--showformat=\${source:Package} \${source:Version}" ${package}:*
    OUTPUT_VARIABLE source)
  string(APPEND sources "${package}: ${source}\n")

  # A notice gives only the path of a common licence.
  file(READ "${notice}" text)
  string(REGEX MATCHALL "/usr/share/common-licenses/[A-Za-z0-9.-]*[A-Za-z0-9]" names "${text}")
  list(APPEND common ${names})
endforeach()

list(REMOVE_DUPLICATES common)
foreach(licence ${common})
  cmake_path(GET licence FILENAME name)
  if(EXISTS ${licence})
    file(REAL_PATH ${licence} licence)
    install(FILES ${licence} DESTINATION "${folder}/common-licenses" RENAME ${name})
  endif()
endforeach()
file(WRITE "${PROJECT_BINARY_DIR}/SOURCES" "${sources}")
install(FILES "${PROJECT_BINARY_DIR}/SOURCES" DESTINATION "${folder}")

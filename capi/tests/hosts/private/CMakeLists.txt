# Libraries that link splitblas PRIVATE, under programs that have never heard of it. With policies
# this old, CMake does not pass link options through a static library.
cmake_minimum_required(VERSION 3.10)
project(private C)

find_package(splitblas REQUIRED)
find_package(LAPACK REQUIRED)

# The libraries hold `main` itself.
file(WRITE "${CMAKE_BINARY_DIR}/empty.c" "")
foreach(kind STATIC SHARED)
  foreach(ours splitblas static)
    add_library(${kind}-${ours} ${kind} "${EXAMPLE}")
    target_link_libraries(${kind}-${ours} PRIVATE splitblas::${ours} ${LAPACK_LIBRARIES})
    add_executable(over-${kind}-${ours} "${CMAKE_BINARY_DIR}/empty.c")
    target_link_libraries(over-${kind}-${ours} PRIVATE ${kind}-${ours})
  endforeach()
endforeach()

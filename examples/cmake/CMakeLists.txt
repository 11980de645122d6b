# cmake -B build -DCMAKE_PREFIX_PATH=/opt/splitblas && cmake --build build
cmake_minimum_required(VERSION 3.18)
project(invert C)

find_package(splitblas 0.1 REQUIRED)
find_package(LAPACK REQUIRED)

add_executable(invert invert.c)
target_link_libraries(invert PRIVATE splitblas::splitblas LAPACK::LAPACK)

add_executable(invert-static invert.c)
target_link_libraries(invert-static PRIVATE splitblas::static LAPACK::LAPACK)

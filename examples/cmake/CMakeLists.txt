# cmake -B build -DCMAKE_PREFIX_PATH=/opt/splitblas && cmake --build build
cmake_minimum_required(VERSION 3.18)
project(cholesky C)

find_package(splitblas 0.1 REQUIRED)
find_package(LAPACK REQUIRED)

add_executable(cholesky cholesky.c)
target_link_libraries(cholesky PRIVATE splitblas::splitblas LAPACK::LAPACK)

add_executable(cholesky-static cholesky.c)
target_link_libraries(cholesky-static PRIVATE splitblas::static LAPACK::LAPACK)

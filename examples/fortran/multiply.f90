! Calls SGEMM as any Fortran program does, after choosing a mode through the module.
!
!   gfortran multiply.f90 -I"$(pkg-config --variable=includedir splitblas)" \
!     $(pkg-config --libs splitblas) -o multiply
program multiply
  use splitblas
  implicit none
  external :: sgemm
  integer, parameter :: n = 200
  real, allocatable :: a(:, :), b(:, :), c(:, :)
  double precision, allocatable :: exact(:, :)
  character(16) :: mode, kernel

  allocate (a(n, n), b(n, n), c(n, n), exact(n, n))
  call random_number(a)
  call random_number(b)

  if (splitblas_set_mode('bf16x3_6') /= 0) error stop 'mode refused'
  if (splitblas_set_num_threads(2) /= 0) error stop 'thread count refused'
  call sgemm('N', 'N', n, n, n, 1.0, a, n, b, n, 0.0, c, n)

  call splitblas_get_mode(mode)
  call splitblas_get_kernel(kernel)
  exact(:, :) = matmul(dble(a), dble(b))
  print '(5a, i0, a, es7.1)', 'mode ', trim(mode), ', kernels up to ', trim(kernel), ', threads ', &
    splitblas_get_num_threads(), ', error ', maxval(abs(c - exact) / exact)
  if (.not. all(abs(c - exact) <= 1.02 * (n + 4) * 2d0**(-24) * exact)) error stop 'inaccurate'
end program

! Built with -ffpe-trap=invalid,zero,overflow: ordinary data must raise none of them, even beside
! signalling NaNs in the elements that a routine does not own.
program traps
  use, intrinsic :: ieee_exceptions
  use splitblas
  implicit none
  integer, parameter :: sizes(*) = [1, 3, 7, 17, 33, 100, 257]
  real, parameter :: scales(*) = [1.0, 1e-25, 1e15, 0.0]
  real, parameter :: signalling = transfer(int(z'7FA00000'), 1.0)
  logical :: halting(size(ieee_usual))
  character(16) :: mode
  integer :: i, j

  ! This covers the parts of the module that the example leaves out.
  if (splitblas_set_thread_mode('BF16X1   ') /= 0) error stop 'thread mode refused'
  call splitblas_get_thread_mode(mode)
  if (mode /= 'bf16x1') error stop 'thread mode lost'
  if (splitblas_set_thread_mode('') /= 0) error stop 'thread mode kept'
  if (splitblas_set_kernel('amx') /= 0) error stop 'kernel refused'
  if (splitblas_set_threading('own') /= 0) error stop 'threading refused'
  call splitblas_get_threading(mode)
  if (mode /= 'own') error stop 'threading lost'
  if (splitblas_set_tuning('crossover=100') /= 0) error stop 'tuning refused'
  call splitblas_get_tuning(mode)
  if (mode /= 'crossover=100') error stop 'tuning lost'
  if (splitblas_set_verbose(0) /= 0) error stop 'verbose refused'
  if (splitblas_get_verbose() /= 0) error stop 'verbose lost'
  if (splitblas_set_num_threads(3) /= 0) error stop 'thread count refused'

  do i = 1, size(sizes)
    do j = 1, size(scales)
      call exercise(sizes(i), scales(j))
    end do
  end do
  call ieee_get_halting_mode(ieee_usual, halting)
  if (.not. all(halting)) error stop 'a trap is off'

contains

  subroutine exercise(n, scale)
    integer, intent(in) :: n
    real, intent(in) :: scale
    real, allocatable :: a(:, :), t(:, :), c(:, :)
    complex, allocatable :: x(:, :), z(:, :)
    integer :: ld, l
    ld = n + 3
    allocate (a(ld, n), t(ld, n), c(ld, n), source=signalling)
    call random_number(a(:n, :))
    do l = 1, n
      t(l:n, l) = [real(n), a(l + 1:n, l)]
    end do
    a(:n, :) = scale * a(:n, :)
    x = cmplx(a(:n, :), -a(:n, :))
    allocate (z, mold=x)

    call sgemm('N', 'T', n, n, n, 1.0, a, ld, a, ld, 0.0, c, ld)
    call sgemm('T', 'N', n, n, n, 0.5, a, ld, a, ld, 0.5, c, ld)
    call sgemmt('U', 'N', 'N', n, n, 1.0, a, ld, a, ld, 1.0, c, ld)
    call ssyrk('L', 'N', n, n, 1.0, a, ld, 1.0, c, ld)
    call ssyr2k('U', 'T', n, n, 1.0, a, ld, a, ld, 1.0, c, ld)
    call ssymm('R', 'L', n, n, 1.0, t, ld, a, ld, 1.0, c, ld)
    call strsm('L', 'L', 'N', 'N', n, n, 1.0, t, ld, c, ld)
    call strmm('R', 'L', 'T', 'N', n, n, 1.0, t, ld, c, ld)
    call strsm('R', 'L', 'T', 'N', n, n, 1.0, t, ld, c, ld)
    call cgemm('C', 'N', n, n, n, (1.0, 1.0), x, n, x, n, (0.0, 0.0), z, n)
    if (.not. all(abs(c(:n, :)) <= huge(c) .and. abs(z) <= huge(c))) error stop 'not finite'
  end subroutine
end program

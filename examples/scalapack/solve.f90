! Forms B = A X with PSGEMM, solves A X = B with PSGESV, and checks both. The source knows nothing
! of splitblas: it is linked ahead of ScaLAPACK's BLAS.
!
!   mpif90 solve.f90 -Wl,--no-as-needed $(pkg-config --libs splitblas scalapack-openmpi) -o solve
!   mpirun -np 4 -x SPLITBLAS_NUM_THREADS=1 ./solve
program solve
  implicit none
  integer, external :: numroc, indxl2g
  real, external :: pslange
  integer, parameter :: n = 1000, nrhs = 100, nb = 64
  real, parameter :: unit_roundoff = epsilon(1.0) / 2
  integer :: rank, ranks, grid, grid_rows, grid_cols, my_row, my_col, info, i, j, l
  integer :: desc_a(9), desc_b(9)
  integer, allocatable :: rows(:), a_cols(:), b_cols(:), pivots(:)
  real, allocatable :: a(:, :), lu(:, :), b(:, :), x(:, :), work(:)
  double precision :: terms(n)
  real :: residual

  call blacs_pinfo(rank, ranks)
  grid_rows = maxval([(i, i=1, ranks)], mask=[(mod(ranks, i) == 0 .and. i <= ranks / i, i=1, ranks)])
  call blacs_get(-1, 0, grid)
  call blacs_gridinit(grid, 'Row', grid_rows, ranks / grid_rows)
  call blacs_gridinfo(grid, grid_rows, grid_cols, my_row, my_col)

  rows = owned(n, my_row, grid_rows)
  a_cols = owned(n, my_col, grid_cols)
  b_cols = owned(nrhs, my_col, grid_cols)
  call descinit(desc_a, n, n, nb, nb, 0, 0, grid, max(1, size(rows)), info)
  call descinit(desc_b, n, nrhs, nb, nb, 0, 0, grid, max(1, size(rows)), info)
  a = reshape([((element(rows(i), a_cols(j)), i=1, size(rows)), j=1, size(a_cols))], [size(rows), size(a_cols)])
  x = reshape([((element(rows(i), n + b_cols(j)), i=1, size(rows)), j=1, size(b_cols))], [size(rows), size(b_cols)])
  allocate (b, mold=x)
  allocate (pivots(size(rows) + nb), work(n))

  call psgemm('N', 'N', n, nrhs, n, 1.0, a, 1, 1, desc_a, x, 1, 1, desc_b, 0.0, b, 1, 1, desc_b)
  ! Each rank checks a diagonal of its part of B in FP64, against SGEMM's error bound.
  do i = 1, min(size(rows), size(b_cols))
    terms = [(dble(element(rows(i), l)) * element(l, n + b_cols(i)), l=1, n)]
    if (.not. abs(b(i, i) - sum(terms)) <= 1.02 * (n + 4) * unit_roundoff * sum(abs(terms))) then
      error stop 'PSGEMM is inaccurate'
    end if
  end do

  lu = a
  x = b
  call psgesv(n, nrhs, lu, 1, 1, desc_a, pivots, x, 1, 1, desc_b, info)
  if (info /= 0) error stop 'PSGESV failed'

  call psgemm('N', 'N', n, nrhs, n, -1.0, a, 1, 1, desc_a, x, 1, 1, desc_b, 1.0, b, 1, 1, desc_b)
  if (.not. all(abs(b) <= huge(b))) error stop 'the residual is not finite'
  residual = norm(b, desc_b) / (norm(a, desc_a) * norm(x, desc_b) * n * unit_roundoff)
  if (rank == 0) print '(a, es8.2)', '|B - A X| / (|A| |X| n eps) = ', residual
  ! The threshold of ScaLAPACK's own LU tests.
  if (.not. residual <= 1) error stop 'the residual is too large'

  call blacs_gridexit(grid)
  call blacs_exit(0)

contains

  ! The global indices, out of `total`, that fall to process `me` of `processes`.
  function owned(total, me, processes) result(indices)
    integer, intent(in) :: total, me, processes
    integer, allocatable :: indices(:)
    integer :: local
    indices = [(indxl2g(local, nb, me, 0, processes), local=1, numroc(total, nb, me, 0, processes))]
  end function

  ! A value in [-0.5, 0.5) that looks random, and that any rank can compute.
  pure real function element(row, col)
    integer, intent(in) :: row, col
    element = real(modulo(1d5 * sin(row + 1009d0 * col), 1d0) - 0.5d0)
  end function

  real function norm(matrix, desc)
    real, intent(in) :: matrix(:, :)
    integer, intent(in) :: desc(9)
    norm = pslange('I', desc(3), desc(4), matrix, 1, 1, desc, work)
  end function
end program

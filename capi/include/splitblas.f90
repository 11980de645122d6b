! The settings of splitblas, as splitblas.h describes them. SPDX-License-Identifier: MIT OR Apache-2.0
!
! A setter returns 0, or -1 for a bad value. A blank name withdraws the override. Sixteen characters
! hold any name, and 512 any tuning. The module has interfaces only: there is no object file to link.
module splitblas
  use, intrinsic :: iso_c_binding, only: c_int
  implicit none
  private :: c_int

  interface
    integer(c_int) function splitblas_set_mode(name)
      import :: c_int
      character(*), intent(in) :: name
    end function

    subroutine splitblas_get_mode(name)
      character(*), intent(out) :: name
    end subroutine

    integer(c_int) function splitblas_set_thread_mode(name)
      import :: c_int
      character(*), intent(in) :: name
    end function

    subroutine splitblas_get_thread_mode(name)
      character(*), intent(out) :: name
    end subroutine

    integer(c_int) function splitblas_set_kernel(name)
      import :: c_int
      character(*), intent(in) :: name
    end function

    subroutine splitblas_get_kernel(name)
      character(*), intent(out) :: name
    end subroutine

    integer(c_int) function splitblas_set_num_threads(count) bind(c)
      import :: c_int
      integer(c_int), value :: count
    end function

    integer(c_int) function splitblas_get_num_threads() bind(c)
      import :: c_int
    end function

    integer(c_int) function splitblas_set_threading(name)
      import :: c_int
      character(*), intent(in) :: name
    end function

    subroutine splitblas_get_threading(name)
      character(*), intent(out) :: name
    end subroutine

    integer(c_int) function splitblas_set_tuning(corrections)
      import :: c_int
      character(*), intent(in) :: corrections
    end function

    subroutine splitblas_get_tuning(corrections)
      character(*), intent(out) :: corrections
    end subroutine

    integer(c_int) function splitblas_set_verbose(verbose) bind(c)
      import :: c_int
      integer(c_int), value :: verbose
    end function

    integer(c_int) function splitblas_get_verbose() bind(c)
      import :: c_int
    end function
  end interface
end module splitblas

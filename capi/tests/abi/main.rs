//! Tests of the real shared library, each in a process of its own.
//!
//! What takes a C or Fortran compiler (a host's `xerbla_`, OpenMP, gfortran's traps, the header) is
//! tested by `.ci/hosts` and `.ci/threads`.
#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

mod cholesky;
#[cfg(target_arch = "x86_64")]
mod floating_point;
mod limits;
mod loading;
mod memory;
mod packed;
mod routines;
mod settings;
mod solvers;
mod support;
mod threads;

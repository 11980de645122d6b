//! Turns raw Fortran and CBLAS arguments into checked Rust values.

use std::ffi::c_int;

use splitblas::{Complex32, Conj, Diag, MatMut, MatRef, Order, Side, Uplo};

use crate::host;

/// The name of the parameter whose value is illegal.
#[derive(Clone, Copy, PartialEq)]
pub struct Invalid(pub &'static str);

/// A parameter type, and how each convention passes it when its integers have the type `I`.
pub trait Argument<I>: Sized {
    type Fortran;
    type Cblas;

    /// # Safety
    /// An argument passed by reference must be readable.
    unsafe fn from_fortran(raw: Self::Fortran, name: &'static str) -> Result<Self, Invalid>;

    /// # Safety
    /// An argument passed by reference must be readable.
    unsafe fn from_cblas(raw: Self::Cblas, name: &'static str) -> Result<Self, Invalid>;
}

/// Implements [`Argument`] for a number that Fortran passes by reference and CBLAS by value.
macro_rules! number {
    ($type:ty, |$raw:ident: $cblas:ty, $name:pat_param| $decode:expr) => {
        impl<I: Copy + Into<i64>> Argument<I> for $type {
            type Fortran = *const $cblas;
            type Cblas = $cblas;

            #[inline]
            unsafe fn from_fortran(
                raw: *const $cblas,
                name: &'static str,
            ) -> Result<Self, Invalid> {
                // SAFETY: the caller guarantees that `raw` is readable.
                unsafe { <Self as Argument<I>>::from_cblas(*raw, name) }
            }

            #[inline]
            unsafe fn from_cblas($raw: $cblas, $name: &'static str) -> Result<Self, Invalid> {
                $decode
            }
        }
    };
}

number!(f32, |raw: f32, _| Ok(raw));
number!(usize, |raw: I, name| size(raw.into(), name));
number!(Lead, |raw: I, name| Ok(Lead::new(raw.into(), name)));

/// Checks a dimension, a count or a stride.
#[inline]
pub fn size(raw: i64, name: &'static str) -> Result<usize, Invalid> {
    usize::try_from(raw).map_err(|_| Invalid(name))
}

/// Implements [`Argument`] for a type that both conventions pass as the same pointer.
macro_rules! pointer {
    ([$($generic:ident)?] $type:ty, |$raw:ident: $pointer:ty| $decode:expr) => {
        impl<I, $($generic)?> Argument<I> for $type {
            type Fortran = $pointer;
            type Cblas = $pointer;

            #[inline]
            unsafe fn from_fortran($raw: $pointer, _: &'static str) -> Result<Self, Invalid> {
                Ok($decode)
            }

            #[inline]
            unsafe fn from_cblas($raw: $pointer, _: &'static str) -> Result<Self, Invalid> {
                Ok($decode)
            }
        }
    };
}

pointer!([T] *const T, |raw: *const T| raw);
pointer!([T] *mut T, |raw: *mut T| raw);
pointer!([] Complex32, |raw: *const Complex32| {
    // SAFETY: the caller guarantees that `raw` is readable.
    unsafe { *raw }
});

/// An option that Fortran spells with a letter and CBLAS with an enumerator.
pub trait Flag: Copy + 'static {
    const SPELLINGS: &[(u8, c_int, Self)];
    /// A search would show in the time of the smallest calls.
    const BY_LETTER: [Option<Self>; 256] = {
        let (mut table, mut index) = ([None; 256], 0);
        while index < Self::SPELLINGS.len() {
            let (letter, _, flag) = Self::SPELLINGS[index];
            table[letter as usize] = Some(flag);
            table[letter.to_ascii_lowercase() as usize] = Some(flag);
            index += 1;
        }
        table
    };

    #[inline]
    fn from_code(code: c_int, name: &'static str) -> Result<Self, Invalid> {
        let spelling = Self::SPELLINGS.iter().find(|spelling| spelling.1 == code);
        spelling.map(|spelling| spelling.2).ok_or(Invalid(name))
    }
}

impl<I, F: Flag> Argument<I> for F {
    type Fortran = *const u8;
    type Cblas = c_int;

    #[inline]
    unsafe fn from_fortran(raw: *const u8, name: &'static str) -> Result<Self, Invalid> {
        // SAFETY: the caller guarantees that `raw` is readable.
        let letter = unsafe { *raw };
        F::BY_LETTER[usize::from(letter)].ok_or(Invalid(name))
    }

    #[inline]
    unsafe fn from_cblas(raw: c_int, name: &'static str) -> Result<Self, Invalid> {
        F::from_code(raw, name)
    }
}

impl Flag for Order {
    const SPELLINGS: &[(u8, c_int, Self)] =
        &[(b'R', 101, Self::RowMajor), (b'C', 102, Self::ColMajor)];
}

impl Flag for Op {
    const SPELLINGS: &[(u8, c_int, Self)] = &[
        (b'N', 111, Self::new(false, Conj::No)),
        (b'T', 112, Self::new(true, Conj::No)),
        (b'C', 113, Self::new(true, Conj::Yes)),
        // An extension that programs written for OpenBLAS use.
        (b'R', 114, Self::new(false, Conj::Yes)),
    ];
}

impl Flag for Uplo {
    const SPELLINGS: &[(u8, c_int, Self)] = &[(b'U', 121, Self::Upper), (b'L', 122, Self::Lower)];
}

impl Flag for Diag {
    const SPELLINGS: &[(u8, c_int, Self)] = &[(b'N', 131, Self::NonUnit), (b'U', 132, Self::Unit)];
}

impl Flag for Side {
    const SPELLINGS: &[(u8, c_int, Self)] = &[(b'L', 141, Self::Left), (b'R', 142, Self::Right)];
}

/// What a `trans` argument does to the stored matrix.
#[derive(Clone, Copy)]
pub struct Op {
    transposed: bool,
    pub conj: Conj,
}

impl Op {
    const fn new(transposed: bool, conj: Conj) -> Self {
        Self { transposed, conj }
    }

    /// The storage order of op(X) when X is stored in `order`.
    #[inline]
    pub fn order(self, order: Order) -> Order {
        match (self.transposed, order) {
            (false, _) => order,
            (true, Order::ColMajor) => Order::RowMajor,
            (true, Order::RowMajor) => Order::ColMajor,
        }
    }

    /// The triangle of op(X) that holds the triangle `uplo` of X.
    #[inline]
    pub fn uplo(self, uplo: Uplo) -> Uplo {
        if self.transposed { uplo.flip() } else { uplo }
    }
}

/// A leading dimension, checked once the shape of its matrix is known.
#[derive(Clone, Copy)]
pub struct Lead {
    value: i64,
    name: &'static str,
    is_lenient: bool,
}

impl Lead {
    #[inline]
    pub fn new(value: i64, name: &'static str) -> Self {
        Self { value, name, is_lenient: false }
    }

    /// Accepts 0 for an empty matrix in GEMM, as OpenBLAS and BLIS do. We cannot always forward such
    /// a call, since the linker drops them from a program that calls nothing else of theirs.
    #[inline]
    pub fn lenient(self) -> Self {
        Self { is_lenient: true, ..self }
    }

    #[inline]
    fn strides(self, order: Order, rows: usize, cols: usize) -> Result<(usize, usize), Invalid> {
        let least = if order == Order::ColMajor { rows } else { cols }.max(1);
        let lead = match size(self.value, self.name) {
            Ok(lead) if lead >= least => lead,
            _ => {
                std::hint::cold_path();
                let is_excused = self.is_lenient && self.value == 0 && rows.min(cols) == 0;
                if !is_excused || !host::has_no_blas_or_handler() {
                    return Err(Invalid(self.name));
                }
                least
            }
        };
        Ok(if order == Order::ColMajor { (1, lead) } else { (lead, 1) })
    }

    /// # Safety
    /// The elements that the routine reads must be readable, and unchanged, for `'a`.
    #[inline]
    pub unsafe fn input<'a, T>(
        self,
        data: *const T,
        order: Order,
        rows: usize,
        cols: usize,
    ) -> Result<MatRef<'a, T>, Invalid> {
        let (row_stride, col_stride) = self.strides(order, rows, cols)?;
        // SAFETY: guaranteed by the caller.
        Ok(unsafe { MatRef::from_raw_parts(data, rows, cols, row_stride, col_stride) })
    }

    /// # Safety
    /// The elements that the routine writes must be writable, and its alone, for `'a`.
    #[inline]
    pub unsafe fn output<'a, T>(
        self,
        data: *mut T,
        order: Order,
        rows: usize,
        cols: usize,
    ) -> Result<MatMut<'a, T>, Invalid> {
        let (row_stride, col_stride) = self.strides(order, rows, cols)?;
        // SAFETY: guaranteed by the caller; a checked leading dimension keeps elements apart.
        Ok(unsafe { MatMut::from_raw_parts(data, rows, cols, row_stride, col_stride) })
    }
}

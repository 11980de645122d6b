//! A peer's SGEMM, through the Fortran or the C interface.

use std::ffi::c_int;

use anyhow::{Context, Result, ensure};

use super::protocol::Product;
use crate::blas::Library;

/// A symbol's name does not tell whether its integers have 32 or 64 bits. On a little-endian CPU,
/// a pointer to 64 bits serves both. The last two arguments are the lengths of the character flags.
#[rustfmt::skip]
type FortranSgemm = unsafe extern "C" fn(
    &u8, &u8, &i64, &i64, &i64, &f32, *const f32, &i64, *const f32, &i64, &f32, *mut f32, &i64,
    usize, usize,
);

#[rustfmt::skip]
type CblasSgemm = unsafe extern "C" fn(
    c_int, c_int, c_int, c_int, c_int, c_int, f32, *const f32, c_int, *const f32, c_int, f32,
    *mut f32, c_int,
);

pub enum Sgemm {
    Fortran(FortranSgemm),
    Cblas(CblasSgemm),
}

impl Sgemm {
    /// Also returns the name of the symbol.
    pub fn find(library: &Library) -> Result<(String, Self)> {
        // SAFETY: the signatures are those of the BLAS standard.
        let (fortran, cblas) = unsafe {
            (
                library.find("sgemm_").or_else(|| library.exact("sgemm")),
                library.exact("cblas_sgemm"),
            )
        };
        let fortran = fortran.map(|(name, sgemm)| (name, Self::Fortran(sgemm)));
        fortran.or(cblas.map(|(name, sgemm)| (name, Self::Cblas(sgemm)))).context(
            "it has no sgemm: none of sgemm_, sgemm_64_, scipy_sgemm_, scipy_sgemm_64_, sgemm and \
             cblas_sgemm is among its symbols",
        )
    }

    pub fn multiply(&self, product: &Product, a: &[f32], b: &[f32], c: &mut [f32]) -> Result<()> {
        const COL_MAJOR: c_int = 102;
        const NO_TRANS: c_int = 111;
        const TRANS: c_int = 112;
        let Product { m, n, k, transposed: [trans_a, trans_b] } = *product;
        let lengths = [a.len(), b.len(), c.len()];
        ensure!(lengths == product.lengths(), "the matrices do not have the product's shape");
        let (lda, ldb) = (if trans_a { k } else { m }, if trans_b { n } else { k });
        let (a, b, c) = (a.as_ptr(), b.as_ptr(), c.as_mut_ptr());
        match *self {
            Self::Fortran(sgemm) => {
                let [ta, tb] = &[trans_a, trans_b].map(|trans| if trans { b'T' } else { b'N' });
                let [m, n, k, lda, ldb] = &[m, n, k, lda, ldb].map(i64::from);
                // SAFETY: the matrices are dense and have the sizes given.
                unsafe { sgemm(ta, tb, m, n, k, &1.0, a, lda, b, ldb, &0.0, c, m, 1, 1) }
            }
            Self::Cblas(sgemm) => {
                let [ta, tb] = [trans_a, trans_b].map(|trans| if trans { TRANS } else { NO_TRANS });
                // SAFETY: as above.
                unsafe { sgemm(COL_MAJOR, ta, tb, m, n, k, 1.0, a, lda, b, ldb, 0.0, c, m) }
            }
        }
        Ok(())
    }
}

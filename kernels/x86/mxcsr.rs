//! The floating-point control register.

/// Holds this thread in a known floating-point mode, and restores the host's when dropped.
///
/// A host may flush subnormals, round upwards or trap. Workers do not inherit its changes, so without this
/// the result would depend on which thread took a tile.
pub(crate) struct FloatEnvironment {
    restore: Option<u32>,
}

/// Every exception masked, rounding to nearest, subnormals kept.
const STANDARD: u32 = 0x1F80;
const STATUS_FLAGS: u32 = 0x3F;
const INVALID: u32 = 1;
/// Also division by zero and overflow.
const ERRORS: u32 = 0b1101;

impl FloatEnvironment {
    #[inline(always)]
    pub fn standard() -> Self {
        let found = read();
        let restore = (found & !STATUS_FLAGS != STANDARD).then(|| {
            write(STANDARD | found & STATUS_FLAGS);
            found
        });
        Self { restore }
    }

    /// Like `standard`, for a thread that is not the caller. It gets its status flags back too.
    #[inline(always)]
    pub fn borrowed() -> Self {
        let found = read();
        write(STANDARD);
        Self { restore: Some(found) }
    }
}

impl Drop for FloatEnvironment {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(found) = self.restore {
            write(found);
        }
    }
}

/// Clears some status flags when dropped, unless they were raised before. For arithmetic that is ours and
/// not the caller's, and that writes its results to memory.
pub(crate) struct KeptFlags<const FLAGS: u32> {
    before: u32,
}

/// As for Inf − Inf in a split.
pub(crate) type InvalidFlag = KeptFlags<INVALID>;
/// As for a solver's error estimates, and for factors that it abandons.
pub(crate) type ErrorFlags = KeptFlags<ERRORS>;

impl<const FLAGS: u32> KeptFlags<FLAGS> {
    #[inline(always)]
    pub fn keep() -> Self {
        Self { before: read() }
    }
}

impl<const FLAGS: u32> Drop for KeptFlags<FLAGS> {
    #[inline(always)]
    fn drop(&mut self) {
        let after = read();
        let raised = after & !self.before & FLAGS;
        if raised != 0 {
            write(after & !raised);
        }
    }
}

#[inline(always)]
fn read() -> u32 {
    cfg_select! {
        x86_kernels => {
            let mut value = 0;
            // SAFETY: this stores four bytes to `value`.
            unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut value, options(nostack, preserves_flags)) };
            value
        }
        _ => { STANDARD }
    }
}

#[inline(always)]
fn write(value: u32) {
    #[cfg(x86_kernels)]
    // SAFETY: no reserved bit is set. The block may touch memory as far as the compiler knows, so
    // the loads and stores of the arithmetic that it governs stay on their side of it.
    unsafe {
        std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const value, options(nostack));
    }
    let _ = value;
}

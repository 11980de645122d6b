//! Dying as hardware would.

use std::fmt::Display;

/// An exception, with its cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// #UD, which Linux delivers as SIGILL.
    Undefined(&'static str),
    /// #GP, which Linux delivers as SIGSEGV.
    Protection(&'static str),
}

pub type Outcome = Result<(), Fault>;

impl Fault {
    /// Prints the cause and kills the process. Nothing else in the handler may allocate.
    #[cold]
    pub fn raise(self, place: impl Display) -> ! {
        let (signal, cause) = match self {
            Self::Undefined(cause) => (libc::SIGILL, cause),
            Self::Protection(cause) => (libc::SIGSEGV, cause),
        };
        // `eprintln!` would go to the test harness's capture buffer, which dies with the process.
        let line = format!("splitblas-emulator: {place}: {cause}\n");
        // SAFETY: the buffer and the signal set are live locals.
        unsafe {
            libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len());
            libc::signal(signal, libc::SIG_DFL);
            let mut none = std::mem::zeroed();
            libc::sigemptyset(&mut none);
            libc::pthread_sigmask(libc::SIG_SETMASK, &none, std::ptr::null_mut());
            libc::raise(signal);
        }
        std::process::abort()
    }
}

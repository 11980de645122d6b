//! What hosting a peer needs of the operating system.

pub use system::{become_host, set_running};

#[cfg(unix)]
mod system {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsFd;
    use std::process::Child;

    use rustix::process::{Pid, Signal, kill_process};

    /// Takes standard output for the host's replies. What a library prints goes to standard error.
    pub fn become_host() -> io::Result<File> {
        // Die with the parent: a stopped process would not notice that its input has ended.
        #[cfg(target_os = "linux")]
        rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?;
        let replies = io::stdout().as_fd().try_clone_to_owned()?;
        rustix::stdio::dup2_stdout(io::stderr())?;
        Ok(replies.into())
    }

    /// Stops or resumes every thread of a child that has not been waited for.
    pub fn set_running(child: &Child, running: bool) -> io::Result<()> {
        let signal = if running { Signal::CONT } else { Signal::STOP };
        Ok(kill_process(Pid::from_child(child), signal)?)
    }
}

#[cfg(not(unix))]
mod system {
    use std::fs::File;
    use std::io::{Error, ErrorKind, Result};
    use std::process::Child;

    pub fn become_host() -> Result<File> {
        Err(Error::new(ErrorKind::Unsupported, "racing another library needs a Unix system"))
    }

    pub fn set_running(_: &Child, _: bool) -> Result<()> {
        Ok(())
    }
}

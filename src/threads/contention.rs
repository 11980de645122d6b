//! When other threads want our cores: a pure function of the times that jobs and calls took.
//!
//! A thread that loses its core in a job costs the caller a whole time slice, which is the gain of dozens
//! of short jobs. So gains are saved up as credit. A loss that the credit does not cover is a debt, and
//! short calls run on one thread until they have taken several times as long.

use std::time::Duration;

/// A loss of this much means that a thread was descheduled.
const STALL: Duration = Duration::from_micros(500);
/// The most credit: enough for a hypervisor's pauses, and soon spent if contention begins.
const MAX_CREDIT: Duration = Duration::from_millis(20);
/// The serial time for each unit of debt. It grows while trying threads again does not pay.
const BACK_OFFS: [u32; 3] = [4, 16, 32];
/// A debt is forgotten after this long, so that a program with few calls tries threads again.
const MEMORY: Duration = Duration::from_secs(8);
/// After a stall, our idle workers leave the cores to others for this long.
const QUIET: Duration = Duration::from_millis(500);

/// What threads did for one job.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct JobTimes {
    /// The work that other threads took off the caller.
    pub gained: Duration,
    /// The time that the caller waited for them, or for its own core.
    pub lost: Duration,
}

/// Times are from any fixed start.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Contention {
    credit: Duration,
    /// The time that serial calls have yet to take.
    serial: Duration,
    /// The debts since the credit was last full.
    debts: usize,
    stalled_at: Option<Duration>,
}

impl Contention {
    pub fn after_job(mut self, now: Duration, JobTimes { gained, lost }: JobTimes) -> Self {
        let funds = self.credit + gained;
        self.credit = funds.saturating_sub(lost).min(MAX_CREDIT);
        if self.credit == MAX_CREDIT {
            self.debts = 0;
        }
        if lost >= STALL && lost > gained {
            self.stalled_at = Some(now);
            if lost > funds {
                self.serial = (lost - funds) * BACK_OFFS[self.debts.min(BACK_OFFS.len() - 1)];
                self.debts += 1;
            }
        }
        self
    }

    /// For a call that took so long on one thread, because threads were not [allowed](Self::allows_threads).
    pub fn after_serial_call(self, time: Duration) -> Self {
        Self { serial: self.serial.saturating_sub(time), ..self }
    }

    fn has_stalled_within(&self, now: Duration, span: Duration) -> bool {
        self.stalled_at.is_some_and(|then| now.saturating_sub(then) < span)
    }

    pub fn allows_threads(&self, now: Duration) -> bool {
        self.serial.is_zero() || !self.has_stalled_within(now, MEMORY)
    }

    /// Whether our idle workers may spin. Under contention they would push others onto the caller's core.
    pub fn allows_spinning(&self, now: Duration) -> bool {
        !self.has_stalled_within(now, QUIET)
    }
}

#[cfg(test)]
mod tests;

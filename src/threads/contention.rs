//! When other threads want our cores: a pure function of the times that jobs and calls took.
//!
//! A thread that loses its core in a job costs the caller a whole time slice, which is the gain of dozens
//! of short jobs. So gains are saved up as credit. When a loss exceeds that, short calls run on one
//! thread until they have taken several times as long as was lost. Our workers fall asleep meanwhile.

use std::time::Duration;

/// The credit at first, which pays for starting threads, and after a back-off, for waking them.
const FIRST_CREDIT: Duration = Duration::from_millis(2);
const TRIAL_CREDIT: Duration = Duration::from_micros(200);
/// The most credit: enough for a hypervisor's pauses, and soon spent if contention begins.
const MAX_CREDIT: Duration = Duration::from_millis(20);
/// The most that one unanswered job is charged. It costs the call nothing, but shows that a worker waits
/// for a core. Spinning there crowds the caller's own work, and a stall is sure to come.
const ABSENCE: Duration = Duration::from_micros(500);
/// The serial time for each unit lost. It grows while trying threads again does not pay.
const BACK_OFFS: [u32; 3] = [4, 16, 32];
/// A back-off ends after this long in any case, so that a program with few calls tries threads again.
const MAX_BACK_OFF: Duration = Duration::from_secs(8);

/// What threads did for one job.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct JobTimes {
    /// The work that other threads took off the caller.
    pub gained: Duration,
    /// The time that the caller waited for them, or for its own core.
    pub lost: Duration,
    /// Whether workers were awake, and yet none came.
    pub is_unanswered: bool,
}

/// Times are from any fixed start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Contention {
    credit: Duration,
    last_job: Duration,
    /// The time that serial calls have yet to take.
    serial: Duration,
    /// The back-offs since threads last earned [`FIRST_CREDIT`].
    back_offs: usize,
}

impl Default for Contention {
    fn default() -> Self {
        Self {
            credit: FIRST_CREDIT,
            last_job: Duration::ZERO,
            serial: Duration::ZERO,
            back_offs: 0,
        }
    }
}

impl Contention {
    #[inline]
    pub fn after_job(self, now: Duration, job: JobTimes) -> Self {
        let away = now.saturating_sub(self.last_job).min(ABSENCE);
        let (funds, lost) = (self.credit + job.gained, job.lost + away * job.is_unanswered.into());
        match funds.checked_sub(lost) {
            Some(credit) => Self {
                credit: credit.min(MAX_CREDIT),
                last_job: now,
                serial: Duration::ZERO,
                back_offs: if credit >= FIRST_CREDIT { 0 } else { self.back_offs },
            },
            None => Self {
                credit: TRIAL_CREDIT,
                last_job: now,
                serial: (lost - funds + TRIAL_CREDIT) * BACK_OFFS[self.back_offs],
                back_offs: (self.back_offs + 1).min(BACK_OFFS.len() - 1),
            },
        }
    }

    /// For a call that took so long on one thread, because threads were not [allowed](Self::allows_threads).
    pub fn after_serial_call(self, time: Duration) -> Self {
        Self { serial: self.serial.saturating_sub(time), ..self }
    }

    #[inline]
    pub fn allows_threads(&self, now: Duration) -> bool {
        self.serial.is_zero() || now.saturating_sub(self.last_job) >= MAX_BACK_OFF
    }
}

#[cfg(test)]
mod tests;

//! The policy on recorded histories, from two virtual Zen 5 cores with calls 3 ms apart.

use super::*;

/// Microseconds gained and lost, and whether the job went unanswered.
type Record = (u64, u64, u8);

/// n = 260 on our own team, while another process kept a core busy. One thread took 190 µs.
#[rustfmt::skip]
const BUSY: &[Record] = &[
    (111, 4673, 0), (119, 4825, 0), (123, 4825, 0), (102, 4886, 0), (129, 29, 0),
    (120, 36, 0), (114, 48, 0), (127, 30, 0), (109, 4662, 0), (0, 4, 1), (0, 2, 1),
    (0, 1, 1), (0, 1, 1), (108, 56, 0), (0, 1, 1), (102, 57, 0), (0, 1, 1), (0, 1, 1),
    (111, 56, 0), (0, 1, 1), (0, 1, 1), (0, 6, 1), (0, 1, 1), (0, 1, 1), (0, 1, 1),
    (0, 1, 1), (0, 1, 1), (0, 1, 1), (0, 1, 1), (0, 1, 1), (0, 1, 1), (0, 2, 1),
    (0, 1, 1), (0, 3, 1), (0, 4, 1), (0, 1, 1), (0, 1, 1), (0, 3, 1), (0, 3, 1),
    (3, 2, 0),
];

/// n = 170 with nothing else running, from the start of the process. One thread took 55 µs.
#[rustfmt::skip]
const IDLE: &[Record] = &[
    (7, 316, 0), (46, 77, 0), (2, 72, 0), (2, 65, 0), (38, 2, 0), (31, 3, 0),
    (28, 2, 0), (31, 2, 0), (26, 3, 0), (32, 2, 0), (33, 2, 0), (31, 2, 0), (26, 2, 0),
    (26, 2, 0), (26, 2, 0), (27, 2, 0), (27, 2, 0), (26, 2, 0), (25, 3, 0), (26, 2, 0),
    (25, 2, 0), (25, 2, 0), (26, 2, 0), (25, 2, 0), (29, 2, 0), (26, 2, 0), (27, 2, 0),
    (28, 2, 0), (26, 2, 0), (35, 2, 0), (33, 2, 0), (38, 3, 0), (35, 2, 0), (28, 2, 0),
    (26, 2, 0), (32, 2, 0), (0, 2, 1), (38, 9, 0), (28, 2, 0), (39, 4, 0),
];

const PAUSE: Duration = Duration::from_millis(3);

#[derive(Default)]
struct Replay {
    contention: Contention,
    now: Duration,
}

impl Replay {
    /// Makes calls that take `serial` microseconds on one thread, and on more go as the history says,
    /// over and over. Returns their speed over one thread's, and the share that used threads.
    fn run(&mut self, calls: u32, serial: u64, history: &[Record]) -> (f64, f64) {
        let (serial, mut history) = (Duration::from_micros(serial), history.iter().cycle());
        let (mut total, mut threaded) = (Duration::ZERO, 0);
        for _ in 0..calls {
            self.now += PAUSE;
            let mut time = serial;
            if self.contention.allows_threads(self.now) {
                let &(gained, lost, is_unanswered) = history.next().unwrap();
                let [gained, lost] = [gained, lost].map(Duration::from_micros);
                let job = JobTimes { gained, lost, is_unanswered: is_unanswered == 1 };
                (time, threaded) = ((serial + lost).saturating_sub(gained), threaded + 1);
                self.contention = self.contention.after_job(self.now + time, job);
            } else {
                self.contention = self.contention.after_serial_call(time);
            }
            (total, self.now) = (total + time, self.now + time);
        }
        ((serial * calls).div_duration_f64(total), f64::from(threaded) / f64::from(calls))
    }
}

#[test]
fn a_busy_core_costs_little_more_than_one_thread() {
    let net_loss: i64 = BUSY.iter().map(|&(gained, lost, _)| lost as i64 - gained as i64).sum();
    assert!(net_loss > 190 * BUSY.len() as i64 / 2, "threads should not pay in this history");
    assert!(Replay::default().run(2000, 190, BUSY).0 > 0.85);
}

#[test]
fn so_does_a_stall_in_every_job() {
    assert!(Replay::default().run(10_000, 50, &[(25, 3000, 0)]).0 > 0.85);
}

#[test]
fn idle_cores_are_always_used() {
    assert_eq!(Replay::default().run(2000, 55, IDLE).1, 1.0);
}

#[test]
fn a_rare_pause_of_the_hypervisor_changes_nothing() {
    let mut history = vec![(500, 5, 0); 200];
    history.push((500, 15_000, 0));
    assert_eq!(Replay::default().run(2000, 1000, &history).1, 1.0);
}

#[test]
fn workers_that_wait_for_a_core_are_left_to_sleep() {
    assert!(Replay::default().run(2000, 55, &[(0, 1, 1)]).1 < 0.02);
}

#[test]
fn threads_return_when_contention_ends() {
    let mut replay = Replay::default();
    replay.run(2000, 190, BUSY);
    replay.now += MAX_BACK_OFF;
    assert_eq!(replay.run(2000, 55, &IDLE[1..]).1, 1.0);
}

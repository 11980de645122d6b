//! Aligned buffers for packed panels, reused from call to call.
//!
//! There is one large buffer for the process, a small one for each concurrent caller, and a static
//! reserve for when no memory is to be had.

use crate::exclusive::{Exclusive, Held};
use crate::os;
use aligned_vec::{AVec, RuntimeAlign};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

const HUGE_PAGE: usize = 2 << 20;
/// The sizes of a small buffer and of the reserve, in 32-bit words.
pub(crate) const SMALL_WORDS: usize = 1 << 20;
pub(crate) const RESERVE_WORDS: usize = 5 << 17;

type Buffer = AVec<f32, RuntimeAlign>;

#[repr(align(64))]
struct Reserve([f32; RESERVE_WORDS]);

static LARGE: Exclusive<Buffer> = Exclusive::new();
static SMALL: [Exclusive<Buffer>; 1024] = [const { Exclusive::new() }; 1024];
static RESERVE_LOCK: Exclusive<Buffer> = Exclusive::new();
static mut RESERVE: Reserve = Reserve([0.0; RESERVE_WORDS]);

/// The small buffer that is likeliest to be in a thread's cache, found by the address of its stack.
/// In a library loaded by `dlopen`, a thread-local would allocate on first use, or abort.
static LAST_USED: [AtomicU16; 1021] = [const { AtomicU16::new(0) }; 1021];

/// Uninitialised memory, aligned to a cache line and held until dropped.
pub(crate) struct Workspace {
    start: *mut f32,
    words: usize,
    _held: Held<'static, Buffer>,
}

impl Workspace {
    /// At least `words`, unless memory has run out or another call has the large buffer.
    pub fn new(words: usize) -> Option<Self> {
        Self::for_role(0, words)
    }

    /// The same, for memory that is held around another workspace. Each then finds its own buffer
    /// again in the next call.
    pub fn outer(words: usize) -> Option<Self> {
        Self::for_role(LAST_USED.len() / 2, words)
    }

    fn for_role(role: usize, words: usize) -> Option<Self> {
        let mut held = if words > SMALL_WORDS { LARGE.try_hold()? } else { hold_small(role)? };
        if held.as_ref().is_none_or(|buffer| buffer.capacity() < words) {
            // Freed first, so that the old and the new never count against the limit together.
            *held = None;
            *held = allocate(words);
        }
        Some(Self { start: held.as_mut()?.as_mut_ptr(), words, _held: held })
    }

    /// The `RESERVE_WORDS` that are always there. Waits for any other user.
    pub fn reserve() -> Self {
        loop {
            if let Some(held) = RESERVE_LOCK.try_hold() {
                // SAFETY: this takes an address only, and the lock guards its use.
                let start = unsafe { &raw mut RESERVE.0 }.cast();
                return Self { start, words: RESERVE_WORDS, _held: held };
            }
            std::thread::yield_now();
        }
    }

    /// Its first `words`, cleared.
    pub fn zeroed(&mut self, words: usize) -> &mut [f32] {
        assert!(words <= self.words);
        // SAFETY: the memory is held, that long, and initialised before it is lent.
        unsafe {
            self.start.write_bytes(0, words);
            std::slice::from_raw_parts_mut(self.start, words)
        }
    }

    pub fn start(&self) -> *mut f32 {
        self.start
    }
}

fn hold_small(role: usize) -> Option<Held<'static, Buffer>> {
    let on_stack = 0_u8;
    let last_used = &LAST_USED[(((&raw const on_stack).addr() >> 20) + role) % LAST_USED.len()];
    let hold = |index: usize| SMALL[index].try_hold();
    let hold_and_note = |index| hold(index).inspect(|_| last_used.store(index as u16, Relaxed));
    hold(last_used.load(Relaxed).into()).or_else(|| (0..SMALL.len()).find_map(hold_and_note))
}

fn allocate(words: usize) -> Option<Buffer> {
    // Huge pages spread a packed block evenly over the L2 sets, and spare the TLB.
    let bytes = (words.max(1) * size_of::<f32>()).next_multiple_of(HUGE_PAGE);
    let mut buffer = Buffer::new(HUGE_PAGE);
    buffer.try_reserve_exact(bytes / size_of::<f32>()).ok()?;
    os::advise_huge_pages(buffer.as_mut_ptr().cast(), bytes);
    Some(buffer)
}

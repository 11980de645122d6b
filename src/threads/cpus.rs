//! CPU affinity masks. They are read and set only on Linux.

const WORDS: usize = 16;
const BITS: usize = u64::BITS as usize;

/// Any of the first 1024 CPUs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CpuSet([u64; WORDS]);

impl CpuSet {
    pub const CAPACITY: usize = WORDS * BITS;

    pub const EMPTY: Self = Self([0; _]);

    /// Reads a list such as "0-3,8".
    pub fn parse(list: &str) -> Option<Self> {
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            Some(first.parse().ok()?..=last.parse::<usize>().ok()?.min(Self::CAPACITY))
        };
        let ranges: Option<Vec<_>> = list.trim().split(',').map(range).collect();
        Some(ranges?.into_iter().flatten().collect())
    }

    /// The calling thread's affinity mask.
    pub fn of_this_thread() -> Option<Self> {
        cfg_select! {
            target_os = "linux" => {
                let mut set = Self::default();
                // SAFETY: the set has the size given, and the layout of a `cpu_set_t`.
                let status = unsafe { libc::sched_getaffinity(0, size_of::<Self>(), set.0.as_mut_ptr().cast()) };
                (status == 0).then_some(set)
            }
            _ => { None }
        }
    }

    /// Sets the affinity of one of our threads, or with 0 of the calling one. Failure is ignored.
    pub fn bind(&self, _thread: u32) {
        #[cfg(target_os = "linux")]
        // SAFETY: the set has the size given, and the layout of a `cpu_set_t`.
        unsafe {
            libc::sched_setaffinity(_thread as _, size_of::<Self>(), self.0.as_ptr().cast());
        }
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn contains(&self, cpu: usize) -> bool {
        self.0.get(cpu / BITS).is_some_and(|word| word >> (cpu % BITS) & 1 == 1)
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..Self::CAPACITY).filter(|&cpu| self.contains(cpu))
    }

    pub fn and(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }

    pub fn without(mut self, cpu: usize) -> Self {
        self.0.get_mut(cpu / BITS).into_iter().for_each(|word| *word &= !(1 << (cpu % BITS)));
        self
    }
}

impl FromIterator<usize> for CpuSet {
    fn from_iter<I: IntoIterator<Item = usize>>(cpus: I) -> Self {
        let mut set = Self::default();
        for cpu in cpus.into_iter().filter(|&cpu| cpu < Self::CAPACITY) {
            set.0[cpu / BITS] |= 1 << (cpu % BITS);
        }
        set
    }
}

/// The CPU on which the calling thread is running.
pub(crate) fn current() -> Option<usize> {
    cfg_select! {
        // SAFETY: it takes no arguments.
        target_os = "linux" => { usize::try_from(unsafe { libc::sched_getcpu() }).ok() }
        _ => { None }
    }
}

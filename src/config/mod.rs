//! What a call is told: its options, the environment, and the table of CPUs.

pub(crate) mod environment;
pub(crate) mod isa;
pub(crate) mod mode;
pub(crate) mod options;
pub(crate) mod profile;
pub(crate) mod threading;
pub(crate) mod tuning;

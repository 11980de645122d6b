mod call;
mod child;
mod lapack;
pub mod library;
mod mapping;
mod problem;
pub mod process;
mod product;
mod stored;

pub use common::{matrix::Matrix, process::not_run};
pub use {
    call::*, child::*, lapack::*, library::*, mapping::*, problem::*, process::*, product::*,
};

/// Shared with the library's own tests.
#[allow(dead_code, reason = "each test program uses a part")]
#[path = "../../../../tests/support"]
mod common {
    pub mod matrix;
    pub mod process;
    pub mod systems;
}

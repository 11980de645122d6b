pub mod call;
pub mod child;
pub mod library;
pub mod mapping;
pub mod problem;
pub mod process;
pub mod product;
pub mod stored;

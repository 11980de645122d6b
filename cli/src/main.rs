//! The `splitblas` command.

fn main() -> std::process::ExitCode {
    splitblas_cli::main()
}

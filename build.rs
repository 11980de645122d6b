//! Decides which kernels the target can hold. Which of them run is decided on the user's CPU.

fn main() {
    let target = |key: &str| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(x86_kernels, emulated)");
    if target("ARCH") == "x86_64" {
        println!("cargo::rustc-cfg=x86_kernels");
        if target("OS") == "linux" {
            // Unit tests can run missing instructions in the emulator here.
            println!("cargo::rustc-cfg=emulated");
        }
    }
}

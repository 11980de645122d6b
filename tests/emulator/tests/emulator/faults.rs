//! Each test runs itself again in a child process, which must die as it would on hardware.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use libc::{SIGILL, SIGSEGV};

use crate::{configuration, edge_of_memory, install, run};

const CHILD: &str = "SPLITBLAS_EMULATOR_TEST_CHILD";

fn assert_dies(test: &str, signal: i32, cause: &str, work: fn()) {
    require!(install());
    if std::env::var_os(CHILD).is_some() {
        // SAFETY: only turns off core dumps.
        unsafe { libc::prctl(libc::PR_SET_DUMPABLE, 0) };
        return work();
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output =
        child.args(["--exact", &format!("faults::{test}")]).env(CHILD, "1").output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.signal(), Some(signal), "{stderr}");
    let is_real = !splitblas_emulator::emulates_tiles()
        || cause.contains("aligned") && is_x86_feature_detected!("avx512f");
    assert!(is_real || stderr.contains(cause), "`{cause}` is not in: {stderr}");
}

macro_rules! dies {
    ($($test:ident: $work:expr => $signal:ident $cause:literal;)+) => {$(
        #[test]
        fn $test() {
            assert_dies(stringify!($test), $signal, $cause, || $work);
        }
    )+};
}

macro_rules! with_tiles {
    ($configuration:expr, $instructions:literal) => {
        run!(
            "ldtilecfg [rax]", $instructions;
            in("rax") &$configuration, in("rdi") edge_of_memory().sub(64), in("rcx") 0u64
        )
    };
}

fn full() -> [u8; 64] {
    configuration(&[(16, 64); 3])
}

fn full_with(offset: usize, value: u8) -> [u8; 64] {
    let mut bytes = full();
    bytes[offset] = value;
    bytes
}

dies! {
    no_configuration: run!("tilezero tmm0";) => SIGILL "no tile configuration";
    released: with_tiles!(full(), "tilerelease; tileloadd tmm0, [rdi + rcx]")
        => SIGILL "no tile configuration";
    palette_zero: with_tiles!(full_with(0, 0), "tdpbf16ps tmm0, tmm1, tmm2")
        => SIGILL "no tile configuration";
    palette_two: with_tiles!(full_with(0, 2), "") => SIGSEGV "palette";
    reserved_header: with_tiles!(full_with(2, 1), "") => SIGSEGV "reserved";
    reserved_width: with_tiles!(full_with(32, 4), "") => SIGSEGV "reserved";
    reserved_rows: with_tiles!(full_with(63, 1), "") => SIGSEGV "reserved";
    too_many_rows: with_tiles!(full_with(48, 17), "") => SIGSEGV "larger";
    too_wide: with_tiles!(full_with(16, 68), "") => SIGSEGV "larger";
    too_wide_in_the_high_byte: with_tiles!(full_with(17, 1), "") => SIGSEGV "larger";
    rows_without_width: with_tiles!(full_with(16, 0), "") => SIGSEGV "no width";
    width_without_rows: with_tiles!(full_with(48, 0), "") => SIGSEGV "no rows";
    unused_tile: with_tiles!(full(), "tilestored [rdi + rcx], tmm3") => SIGILL "unused";
    ragged_width: with_tiles!(full_with(16, 62), "tileloadd tmm0, [rdi + rcx]")
        => SIGILL "multiple of 4";
    late_start_row: with_tiles!(full_with(1, 16), "tileloadd tmm0, [rdi + rcx]")
        => SIGILL "start row";
    rows_of_c_and_a: with_tiles!(full_with(48, 8), "tdpbf16ps tmm0, tmm1, tmm2") => SIGILL "shapes";
    widths_of_c_and_b: with_tiles!(full_with(16, 32), "tdpbf16ps tmm0, tmm1, tmm2")
        => SIGILL "shapes";
    depths_of_a_and_b: with_tiles!(full_with(50, 8), "tdpbf16ps tmm0, tmm1, tmm2")
        => SIGILL "shapes";
    // The assembler refuses these three products.
    c_is_a: with_tiles!(full(), ".byte 0xc4, 0xe2, 0x6a, 0x5c, 0xc0") => SIGILL "must differ";
    c_is_b: with_tiles!(full(), ".byte 0xc4, 0xe2, 0x7a, 0x5c, 0xc1") => SIGILL "must differ";
    a_is_b: with_tiles!(full(), ".byte 0xc4, 0xe2, 0x72, 0x5c, 0xc1") => SIGILL "must differ";
    tile_past_the_page: with_tiles!(full(), "inc ecx; tileloadd tmm0, [rdi + rcx]") => SIGSEGV "";

    misaligned_load: run!("vmovaps zmm0, [rdi - 96]"; in("rdi") edge_of_memory())
        => SIGSEGV "not aligned";
    misaligned_store: run!("vmovdqa64 [rdi - 48], ymm16"; in("rdi") edge_of_memory())
        => SIGSEGV "not aligned";
    load_past_the_page: run!("vmovups zmm0, [rdi - 63]"; in("rdi") edge_of_memory()) => SIGSEGV "";
    active_lane_past_the_page:
        run!("kxnorw k1, k1, k1", "vmovups [rdi - 60] {{k1}}, zmm0"; in("rdi") edge_of_memory())
        => SIGSEGV "";
    masked_permutation_past_the_page:
        run!("kxorw k1, k1, k1", "vpermps zmm0 {{k1}}, zmm1, [rdi]"; in("rdi") edge_of_memory())
        => SIGSEGV "";

    trap: run!("ud2";) => SIGILL "`ud2`";
    // Only the Xeon Phi had this instruction.
    unknown: run!("vexp2ps zmm1, zmm2";) => SIGILL "`vexp2ps zmm1,zmm2`";
    unknown_while_emulating: run!("vpternlogd zmm0, zmm0, zmm0, 0xff", "vexp2ps zmm1, zmm2";)
        => SIGILL "`vexp2ps";
}

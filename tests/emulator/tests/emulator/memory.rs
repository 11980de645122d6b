//! Addressing, and masks that keep an access away from memory.

use crate::{edge_of_memory, install, run};

#[test]
fn masked_off_memory_is_not_touched() {
    require!(install());
    let last_three = edge_of_memory().cast::<[f32; 3]>().wrapping_sub(1);
    let mut loaded = [9f32; 16];
    // SAFETY: the last twelve bytes of the page.
    unsafe { last_three.write([1.0, 2.0, 3.0]) };
    run!(
        "kmovw k1, eax",
        "kxorw k2, k2, k2",
        "vmovups zmm0 {{k1}}{{z}}, [rdi]",
        "vaddps zmm0 {{k1}}, zmm0, [rdi]",
        "vaddps zmm0 {{k2}}, zmm0, dword ptr [rdi + 12]{{1to16}}",
        "vbroadcastss zmm0 {{k2}}, [rdi + 12]",
        "vmovss xmm1 {{k2}}, [rdi + 12]",
        "vpmovzxwd zmm1 {{k1}}, [rdi + 6]",
        "vcvtps2pd zmm1 {{k1}}, [rdi]",
        "vcmpeqps k3 {{k1}}, zmm0, [rdi]",
        "vmovdqu16 [rdi + 12] {{k2}}, zmm0",
        "vpmovdw [rdi + 6] {{k1}}, zmm0",
        "vmovups [rdi] {{k1}}, zmm0",
        "vmovups [rsi], zmm0";
        in("eax") 0b111, in("rdi") last_three, in("rsi") &mut loaded
    );
    // SAFETY: as above.
    assert_eq!(unsafe { last_three.read() }, [2.0, 4.0, 6.0]);
    assert_eq!((&loaded[..3], &loaded[3..]), (&[2.0, 4.0, 6.0][..], &[0.0; 13][..]));
}

#[test]
fn addresses_scale_their_index_and_short_displacement() {
    static TABLE: [u32; 64] = {
        let mut table = [0; 64];
        table[17] = 1000;
        table
    };
    require!(install());
    let source: [u32; 64] = std::array::from_fn(|index| index as u32);
    let mut sums = [0u32; 16];
    run!(
        "vmovdqu32 zmm20, [r9 + 8 * r10 + 128]",
        "vpaddd zmm20, zmm20, dword ptr [rip + {table} + 68]{{1to16}}",
        "vmovdqu32 [rsi], zmm20";
        table = sym TABLE, in("r9") &source, in("r10") -3i64, in("rsi") &mut sums
    );
    assert_eq!(sums, std::array::from_fn(|lane| 1026 + lane as u32));
}

/// Gathers the active lanes from the middle of a table, and scatters them to the same places of an
/// empty one.
macro_rules! gather_and_scatter {
    ($element:ty, $index:ty, $scale:literal: $gather:literal $scatter:literal
     $data:literal $indices:literal $lanes:literal) => {{
        const MASK: u32 = 0xb6ed;
        let is_active = |lane: &usize| MASK >> lane & 1 == 1;
        let table: [$element; 64] = std::array::from_fn(|index| 100 + index as $element);
        // A masked-off lane points far outside the table.
        let indices: [$index; 16] = std::array::from_fn(|lane| {
            if is_active(&lane) { 20 - 3 * lane as $index } else { 1 << 30 }
        });
        let (mut gathered, mut scattered, masks): ([$element; 16], [$element; 64], u32);
        (gathered, scattered) = ([0; 16], [0; 64]);
        run!(
            "vmovups zmm17, [rdx]",
            "vpternlogd zmm1, zmm1, zmm1, 0xff",
            "kmovw k1, eax",
            "kmovw k2, eax",
            concat!($gather, " ", $data, "1 {{k1}}, [rsi + ", $scale, " * ", $indices, "17]"),
            concat!($scatter, " [rdi + ", $scale, " * ", $indices, "17] {{k2}}, ", $data, "1"),
            "vmovups [rcx], zmm1",
            "korw k1, k1, k2",
            "kmovw eax, k1";
            inout("eax") MASK => masks, in("rdx") &indices, in("rcx") &mut gathered,
            in("rsi") table.as_ptr().add(32), in("rdi") scattered.as_mut_ptr().add(32)
        );
        let (mut expected_lanes, mut expected_table) = ([0; 16], [0; 64]);
        expected_lanes[..$lanes].fill(!0);
        for lane in (0..$lanes).filter(is_active) {
            let place = 52 - 3 * lane;
            (expected_lanes[lane], expected_table[place]) = (table[place], table[place]);
        }
        assert_eq!((gathered, scattered, masks), (expected_lanes, expected_table, 0), $gather);
    }};
}

#[test]
fn gathers_and_scatters_follow_signed_indices() {
    require!(install());
    gather_and_scatter!(u32, i32, 4: "vgatherdps" "vscatterdps" "zmm" "zmm" 16);
    gather_and_scatter!(u32, i32, 4: "vpgatherdd" "vpscatterdd" "ymm" "ymm" 8);
    gather_and_scatter!(u32, i64, 4: "vgatherqps" "vscatterqps" "ymm" "zmm" 8);
    gather_and_scatter!(u32, i64, 4: "vpgatherqd" "vpscatterqd" "xmm" "xmm" 2);
    gather_and_scatter!(u64, i32, 8: "vgatherdpd" "vscatterdpd" "zmm" "ymm" 8);
    gather_and_scatter!(u64, i32, 8: "vpgatherdq" "vpscatterdq" "xmm" "xmm" 2);
    gather_and_scatter!(u64, i64, 8: "vgatherqpd" "vscatterqpd" "zmm" "zmm" 8);
    gather_and_scatter!(u64, i64, 8: "vpgatherqq" "vpscatterqq" "ymm" "ymm" 4);
}

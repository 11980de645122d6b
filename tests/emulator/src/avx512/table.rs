//! The list of emulated vector and mask instructions.

use iced_x86::{EncodingKind, Instruction, Mnemonic};

use super::integer::{
    self, binary, left, right, right_signed, rotate_left, rotate_right, shift_all, test, unary,
};
use super::{float, masks, moves, permute, twin};
use crate::cpu::signed;
use crate::operation::Handler;

pub struct Entry {
    pub run: Handler,
    /// The bytes in a lane of the result, and in a lane of the sources.
    pub lane: usize,
    pub source_lane: usize,
    /// The write mask governs lane 0 alone.
    pub scalar: bool,
    pub has_twin: bool,
}

/// Each row gives a handler its mnemonics, grouped by the bytes in a lane. `4 to 8` widens 4-byte
/// lanes to 8.
macro_rules! rows {
    ($mnemonic:expr; $(
        $run:expr => $($source:literal $(to $result:literal)? [$($name:ident)+])+;
    )+) => {
        match $mnemonic {
            $($($(Mnemonic::$name)|+ => {
                Some(($run as Handler, ($source, [$($result,)? $source][0])))
            })+)+
            _ => None,
        }
    };
}

type Row = Option<(Handler, (usize, usize))>;

pub fn look_up(instruction: &Instruction) -> Option<Entry> {
    let mnemonic = instruction.mnemonic();
    let entry = |row: Row, scalar, has_twin| {
        row.map(|(run, (source_lane, lane))| Entry { run, lane, source_lane, scalar, has_twin })
    };
    if instruction.encoding() != EncodingKind::EVEX {
        return entry(on_masks(mnemonic), true, false);
    }
    entry(packed_twins(mnemonic), false, true)
        .or(entry(scalar_twins(mnemonic), true, true))
        .or(entry(packed(mnemonic), false, false))
        .or(entry(scalar(mnemonic), true, false))
}

fn packed_twins(mnemonic: Mnemonic) -> Row {
    rows! { mnemonic;
        twin::lanewise =>
            1 [Vpaddb Vpsubb Vpaddusb Vpsubusb Vpminub Vpmaxub Vpminsb Vpmaxsb Vpabsb]
            2 [Vpaddw Vpsubw Vpaddusw Vpsubusw Vpminuw Vpmaxuw Vpminsw Vpmaxsw Vpabsw
               Vpmullw Vpmulhuw Vpavgw]
            4 [Vpaddd Vpsubd Vpminud Vpmaxud Vpminsd Vpmaxsd Vpabsd Vpmulld Vpsllvd Vpsrlvd Vpsravd
               Vpandd Vpandnd Vpord Vpxord Vandps Vandnps Vorps Vxorps
               Vaddps Vsubps Vmulps Vdivps Vsqrtps Vminps Vmaxps Vcvtdq2ps Vcvtps2dq Vcvttps2dq
               Vfmadd132ps Vfmadd213ps Vfmadd231ps Vfnmadd132ps Vfnmadd213ps Vfnmadd231ps
               Vfmsub132ps Vfmsub213ps Vfmsub231ps Vfnmsub132ps Vfnmsub213ps Vfnmsub231ps
               Vfmaddsub132ps Vfmaddsub213ps Vfmaddsub231ps
               Vfmsubadd132ps Vfmsubadd213ps Vfmsubadd231ps]
            8 [Vpaddq Vpsubq Vpmuludq Vpmuldq Vpsllvq Vpsrlvq
               Vpandq Vpandnq Vporq Vpxorq Vandpd Vandnpd Vorpd Vxorpd
               Vaddpd Vsubpd Vmulpd Vdivpd Vsqrtpd Vminpd Vmaxpd
               Vfmadd132pd Vfmadd213pd Vfmadd231pd Vfnmadd132pd Vfnmadd213pd Vfnmadd231pd
               Vfmsub132pd Vfmsub213pd Vfmsub231pd Vfnmsub132pd Vfnmsub213pd Vfnmsub231pd];
        twin::shuffle =>
            1 [Vpshufb Vpalignr Vpunpcklbw Vpunpckhbw Vpackuswb Vpacksswb]
            2 [Vpshuflw Vpshufhw Vpunpcklwd Vpunpckhwd Vpackusdw Vpackssdw]
            4 [Vpshufd Vshufps Vpermilps Vpunpckldq Vpunpckhdq Vunpcklps Vunpckhps
               Vmovsldup Vmovshdup Vinsertps]
            8 [Vpunpcklqdq Vpunpckhqdq Vunpcklpd Vunpckhpd Vmovddup Vmovlhps Vmovhlps];
        twin::compare => 4 [Vcmpps] 8 [Vcmppd];
    }
}

fn scalar_twins(mnemonic: Mnemonic) -> Row {
    rows! { mnemonic;
        twin::lanewise =>
            4 [Vaddss Vsubss Vmulss Vdivss Vsqrtss Vminss Vmaxss
               Vfmadd132ss Vfmadd213ss Vfmadd231ss Vfnmadd132ss Vfnmadd213ss Vfnmadd231ss
               Vfmsub132ss Vfmsub213ss Vfmsub231ss Vfnmsub132ss Vfnmsub213ss Vfnmsub231ss]
            8 [Vaddsd Vsubsd Vmulsd Vdivsd Vsqrtsd Vminsd Vmaxsd
               Vfmadd132sd Vfmadd213sd Vfmadd231sd Vfnmadd132sd Vfnmadd213sd Vfnmadd231sd
               Vfmsub132sd Vfmsub213sd Vfmsub231sd Vfnmsub132sd Vfnmsub213sd Vfnmsub231sd]
            4 to 8 [Vcvtss2sd] 8 to 4 [Vcvtsd2ss];
        twin::compare => 4 [Vcmpss] 8 [Vcmpsd];
    }
}

fn packed(mnemonic: Mnemonic) -> Row {
    rows! { mnemonic;
        moves::unaligned => 1 [Vmovdqu8] 2 [Vmovdqu16] 4 [Vmovdqu32 Vmovups] 8 [Vmovdqu64 Vmovupd];
        moves::aligned =>
            4 [Vmovdqa32 Vmovaps Vmovntps Vmovntdq Vmovntdqa] 8 [Vmovdqa64 Vmovapd Vmovntpd];
        moves::broadcast::<1> =>
            1 [Vpbroadcastb] 2 [Vpbroadcastw]
            4 [Vpbroadcastd Vbroadcastss] 8 [Vpbroadcastq Vbroadcastsd];
        moves::broadcast::<2> =>
            4 [Vbroadcastf32x2 Vbroadcasti32x2] 8 [Vbroadcastf64x2 Vbroadcasti64x2];
        moves::broadcast::<4> =>
            4 [Vbroadcastf32x4 Vbroadcasti32x4] 8 [Vbroadcastf64x4 Vbroadcasti64x4];
        moves::broadcast::<8> => 4 [Vbroadcastf32x8 Vbroadcasti32x8];
        moves::insert::<16> => 4 [Vinsertf32x4 Vinserti32x4] 8 [Vinsertf64x2 Vinserti64x2];
        moves::insert::<32> => 4 [Vinsertf32x8 Vinserti32x8] 8 [Vinsertf64x4 Vinserti64x4];
        moves::extract::<16> => 4 [Vextractf32x4 Vextracti32x4] 8 [Vextractf64x2 Vextracti64x2];
        moves::extract::<32> => 4 [Vextractf32x8 Vextracti32x8] 8 [Vextractf64x4 Vextracti64x4];
        moves::mask_to_lanes => 1 [Vpmovm2b] 2 [Vpmovm2w] 4 [Vpmovm2d] 8 [Vpmovm2q];
        moves::signs_to_mask => 1 [Vpmovb2m] 2 [Vpmovw2m] 4 [Vpmovd2m] 8 [Vpmovq2m];
        moves::gather =>
            4 [Vgatherdps Vpgatherdd] 8 [Vgatherqpd Vpgatherqq]
            8 to 4 [Vgatherqps Vpgatherqd] 4 to 8 [Vgatherdpd Vpgatherdq];
        moves::scatter =>
            4 [Vscatterdps Vpscatterdd] 8 [Vscatterqpd Vpscatterqq]
            8 to 4 [Vscatterqps Vpscatterqd] 4 to 8 [Vscatterdpd Vpscatterdq];

        permute::one_table => 2 [Vpermw] 4 [Vpermd Vpermps] 8 [Vpermq Vpermpd];
        permute::over_table => 2 [Vpermt2w] 4 [Vpermt2d Vpermt2ps] 8 [Vpermt2q Vpermt2pd];
        permute::over_indices => 2 [Vpermi2w] 4 [Vpermi2d Vpermi2ps] 8 [Vpermi2q Vpermi2pd];
        permute::align => 4 [Valignd] 8 [Valignq];
        permute::blocks => 4 [Vshuff32x4 Vshufi32x4] 8 [Vshuff64x2 Vshufi64x2];
        permute::shuffle_pairs => 8 [Vshufpd];
        permute::within_pairs => 8 [Vpermilpd];
        permute::shift_bytes::<true> => 1 [Vpslldq];
        permute::shift_bytes::<false> => 1 [Vpsrldq];

        float::widen => 4 to 8 [Vcvtps2pd];
        float::narrow => 8 to 4 [Vcvtpd2ps];
        float::classify => 4 [Vfpclassps] 8 [Vfpclasspd];
        float::dot_bf16 => 4 [Vdpbf16ps];
        float::one_to_bf16 => 4 to 2 [Vcvtneps2bf16];
        float::two_to_bf16 => 2 [Vcvtne2ps2bf16];

        integer::ternary_logic => 4 [Vpternlogd] 8 [Vpternlogq];
        integer::blend =>
            1 [Vpblendmb] 2 [Vpblendmw] 4 [Vpblendmd Vblendmps] 8 [Vpblendmq Vblendmpd];
        integer::compare::<true> => 1 [Vpcmpb] 2 [Vpcmpw] 4 [Vpcmpd] 8 [Vpcmpq];
        integer::compare::<false> => 1 [Vpcmpub] 2 [Vpcmpuw] 4 [Vpcmpud] 8 [Vpcmpuq];
        (|cpu, op| test(cpu, op, |a, b| a == b)) =>
            1 [Vpcmpeqb] 2 [Vpcmpeqw] 4 [Vpcmpeqd] 8 [Vpcmpeqq];
        (|cpu, op| test(cpu, op, |a, b| signed(a, op.lane) > signed(b, op.lane))) =>
            1 [Vpcmpgtb] 2 [Vpcmpgtw] 4 [Vpcmpgtd] 8 [Vpcmpgtq];
        (|cpu, op| test(cpu, op, |a, b| a & b != 0)) =>
            1 [Vptestmb] 2 [Vptestmw] 4 [Vptestmd] 8 [Vptestmq];
        (|cpu, op| test(cpu, op, |a, b| a & b == 0)) =>
            1 [Vptestnmb] 2 [Vptestnmw] 4 [Vptestnmd] 8 [Vptestnmq];

        (|cpu, op| shift_all(cpu, op, left)) => 2 [Vpsllw] 4 [Vpslld] 8 [Vpsllq];
        (|cpu, op| shift_all(cpu, op, right)) => 2 [Vpsrlw] 4 [Vpsrld] 8 [Vpsrlq];
        (|cpu, op| shift_all(cpu, op, right_signed)) => 2 [Vpsraw] 4 [Vpsrad] 8 [Vpsraq];
        (|cpu, op| shift_all(cpu, op, rotate_left)) => 4 [Vprold] 8 [Vprolq];
        (|cpu, op| shift_all(cpu, op, rotate_right)) => 4 [Vprord] 8 [Vprorq];
        (|cpu, op| binary(cpu, op, |a, b| left(a, b, op.lane))) => 2 [Vpsllvw];
        (|cpu, op| binary(cpu, op, |a, b| right(a, b, op.lane))) => 2 [Vpsrlvw];
        (|cpu, op| binary(cpu, op, |a, b| right_signed(a, b, op.lane))) => 2 [Vpsravw] 8 [Vpsravq];
        (|cpu, op| binary(cpu, op, u64::wrapping_mul)) => 8 [Vpmullq];
        (|cpu, op| binary(cpu, op, u64::min)) => 8 [Vpminuq];
        (|cpu, op| binary(cpu, op, u64::max)) => 8 [Vpmaxuq];
        (|cpu, op| binary(cpu, op, |a, b| (a as i64).min(b as i64) as u64)) => 8 [Vpminsq];
        (|cpu, op| binary(cpu, op, |a, b| (a as i64).max(b as i64) as u64)) => 8 [Vpmaxsq];
        (|cpu, op| unary(cpu, op, |a| (a as i64).unsigned_abs())) => 8 [Vpabsq];
        (|cpu, op| unary(cpu, op, |a| a)) =>
            1 to 2 [Vpmovzxbw] 1 to 4 [Vpmovzxbd] 1 to 8 [Vpmovzxbq]
            2 to 4 [Vpmovzxwd] 2 to 8 [Vpmovzxwq] 4 to 8 [Vpmovzxdq]
            2 to 1 [Vpmovwb] 4 to 1 [Vpmovdb] 8 to 1 [Vpmovqb]
            4 to 2 [Vpmovdw] 8 to 2 [Vpmovqw] 8 to 4 [Vpmovqd];
        (|cpu, op| unary(cpu, op, |a| signed(a, op.source_lane) as u64)) =>
            1 to 2 [Vpmovsxbw] 1 to 4 [Vpmovsxbd] 1 to 8 [Vpmovsxbq]
            2 to 4 [Vpmovsxwd] 2 to 8 [Vpmovsxwq] 4 to 8 [Vpmovsxdq];
    }
}

fn scalar(mnemonic: Mnemonic) -> Row {
    rows! { mnemonic;
        moves::scalar => 4 [Vmovd Vmovss] 8 [Vmovq Vmovsd];
        moves::half::<0> => 8 [Vmovlps Vmovlpd];
        moves::half::<1> => 8 [Vmovhps Vmovhpd];
        moves::insert::<1> => 1 [Vpinsrb];
        moves::insert::<2> => 2 [Vpinsrw];
        moves::insert::<4> => 4 [Vpinsrd];
        moves::insert::<8> => 8 [Vpinsrq];
        moves::extract::<1> => 1 [Vpextrb];
        moves::extract::<2> => 2 [Vpextrw];
        moves::extract::<4> => 4 [Vpextrd Vextractps];
        moves::extract::<8> => 8 [Vpextrq];
        float::compare_to_flags => 4 [Vucomiss] 8 [Vucomisd];
        float::classify => 4 [Vfpclassss] 8 [Vfpclasssd];
    }
}

fn on_masks(mnemonic: Mnemonic) -> Row {
    use masks::{compute, test};
    rows! { mnemonic;
        (|cpu, op| compute(cpu, op, |a, _| a)) => 1 [Kmovb] 2 [Kmovw] 4 [Kmovd] 8 [Kmovq];
        (|cpu, op| compute(cpu, op, |a, _| !a)) => 1 [Knotb] 2 [Knotw] 4 [Knotd] 8 [Knotq];
        (|cpu, op| compute(cpu, op, |a, b| a & b)) => 1 [Kandb] 2 [Kandw] 4 [Kandd] 8 [Kandq];
        (|cpu, op| compute(cpu, op, |a, b| !a & b)) => 1 [Kandnb] 2 [Kandnw] 4 [Kandnd] 8 [Kandnq];
        (|cpu, op| compute(cpu, op, |a, b| a | b)) => 1 [Korb] 2 [Korw] 4 [Kord] 8 [Korq];
        (|cpu, op| compute(cpu, op, |a, b| a ^ b)) => 1 [Kxorb] 2 [Kxorw] 4 [Kxord] 8 [Kxorq];
        (|cpu, op| compute(cpu, op, |a, b| !(a ^ b))) =>
            1 [Kxnorb] 2 [Kxnorw] 4 [Kxnord] 8 [Kxnorq];
        (|cpu, op| compute(cpu, op, u64::wrapping_add)) => 1 [Kaddb] 2 [Kaddw] 4 [Kaddd] 8 [Kaddq];
        (|cpu, op| compute(cpu, op, |a, b| left(a, b, 8))) =>
            1 [Kshiftlb] 2 [Kshiftlw] 4 [Kshiftld] 8 [Kshiftlq];
        (|cpu, op| compute(cpu, op, |a, b| right(a, b, 8))) =>
            1 [Kshiftrb] 2 [Kshiftrw] 4 [Kshiftrd] 8 [Kshiftrq];
        (|cpu, op| test(cpu, op, |a, b| [a | b, !(a | b)])) =>
            1 [Kortestb] 2 [Kortestw] 4 [Kortestd] 8 [Kortestq];
        (|cpu, op| test(cpu, op, |a, b| [a & b, !a & b])) =>
            1 [Ktestb] 2 [Ktestw] 4 [Ktestd] 8 [Ktestq];
        masks::unpack => 2 [Kunpckbw] 4 [Kunpckwd] 8 [Kunpckdq];
    }
}

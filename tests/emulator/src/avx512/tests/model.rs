//! Scalar definitions of the instructions that cannot be checked against an XMM twin.

use crate::bf16::tests::{convert, dot_pair};

/// The values of an instruction's operands before it runs. Each has the size of its register or
/// memory.
pub struct Inputs {
    pub name: String,
    pub operands: Vec<Vec<u8>>,
    pub immediate: Option<u8>,
}

fn size(letter: u8) -> usize {
    1 << b"bwdq"
        .iter()
        .position(|&known| known == letter)
        .unwrap_or_else(|| panic!("no size `{}`", letter as char))
}

pub fn lanes(bytes: &[u8], lane: usize) -> Vec<u64> {
    bytes
        .chunks_exact(lane)
        .map(|lane| lane.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)))
        .collect()
}

impl Inputs {
    pub fn is(&self, prefixes: &str) -> bool {
        prefixes.split(' ').any(|prefix| self.name.starts_with(prefix))
    }

    /// The bytes in a lane of the result, from the instruction's name.
    pub fn lane(&self) -> usize {
        let name = self.name.as_str();
        let ends = |suffixes: &str| suffixes.split(' ').any(|suffix| name.ends_with(suffix));
        match name {
            "vpalignr" | "vpslldq" | "vpsrldq" | "vpunpcklbw" | "vpunpckhbw" | "vmovdqu8" => 1,
            "vpunpcklwd" | "vpunpckhwd" => 2,
            "vpunpckldq" | "vpunpckhdq" | "vmovsldup" | "vmovshdup" | "vpminsd" | "vpmaxsd"
            | "vpabsd" => 4,
            "vpcmpd" | "vmovntdq" | "vmovntdqa" => 4,
            "vmovddup" => 8,
            _ if ends("16") => 2,
            _ if ends("ps ss 32 32x2 32x4 32x8 2dq") => 4,
            _ if ends("pd sd 64 64x2 64x4") => 8,
            _ => size(*name.trim_end_matches("2m").as_bytes().last().unwrap()),
        }
    }

    /// The lanes of the result before masking, or `None` if the twin is the reference.
    pub fn model(&self) -> Option<Vec<u64>> {
        let lane = self.lane();
        let operand =
            |index: usize| self.operands.get(index).map_or(Vec::new(), |bytes| lanes(bytes, lane));
        let (old, a, b) = (operand(0), operand(1), operand(2));
        let immediate = usize::from(self.immediate.unwrap_or(0));
        let (n, bits) = (old.len(), 8 * lane as u32);
        let each = |f: &dyn Fn(usize) -> u64| Some((0..n).map(f).collect());
        let each_bit =
            |f: &dyn Fn(usize) -> bool| Some((0..a.len()).map(|i| f(i).into()).collect());
        let signed =
            |value: u64, bits: u32| i128::from(value) - (i128::from(value >> (bits - 1)) << bits);
        let floats =
            |index: usize| lanes(&self.operands[index], 4).into_iter().map(|bits| bits as u32);
        let stem = &self.name[..self.name.len() - 1];
        let count = |i: usize| match self.immediate {
            Some(count) => count.into(),
            None => b[if stem.ends_with('v') { i } else { 0 }].min(64) as u32,
        };
        match (self.name.as_str(), stem) {
            _ if self.is("vmovdq vmovap vmovup vmovnt") => Some(a),
            _ if self.is("vbroadcast vpbroadcast") => {
                let period =
                    self.name.split_once('x').map_or(1, |(_, count)| count.parse().unwrap());
                each(&|i| a[i % period])
            }
            _ if self.is("vinsertf vinserti") => each(&|i| {
                if i / b.len() == immediate % (n / b.len()) { b[i % b.len()] } else { a[i] }
            }),
            _ if self.is("vextractf vextracti") => each(&|i| a[immediate % (a.len() / n) * n + i]),
            (_, "vpmovm2") => {
                each(&|i| if self.operands[1][i / 8] >> (i % 8) & 1 == 1 { u64::MAX } else { 0 })
            }
            (name, _) if name.ends_with("2m") => each_bit(&|i| signed(a[i], bits) < 0),
            _ if self.is("vpmov") => {
                let from = size(*stem.as_bytes().last().unwrap());
                let extend = |value| {
                    if self.is("vpmovsx") { signed(value, 8 * from as u32) as u64 } else { value }
                };
                Some(lanes(&self.operands[1], from).into_iter().map(extend).take(n).collect())
            }

            _ if self.is("vpermt2") => each(&|i| [&old[..], &b].concat()[a[i] as usize % (2 * n)]),
            _ if self.is("vpermi2") => each(&|i| [&a[..], &b].concat()[old[i] as usize % (2 * n)]),
            ("vpermq" | "vpermpd", _) if b.is_empty() => {
                each(&|i| a[i / 4 * 4 + (immediate >> (2 * (i % 4))) % 4])
            }
            (_, "vperm" | "vpermp") => each(&|i| b[a[i] as usize % n]),
            (_, "valign") => each(&|i| [&b[..], &a].concat()[i + immediate % n]),
            _ if self.is("vshuff vshufi") => each(&|i| {
                let (block, per_block) = (i * lane / 16, 16 / lane);
                let choice = if n * lane == 64 {
                    (immediate >> (2 * block)) % 4
                } else {
                    (immediate >> block) % 2
                };
                (if i < n / 2 { &a } else { &b })[choice * per_block + i % per_block]
            }),

            ("vcvtps2pd", _) => Some(
                floats(1).take(n).map(|bits| f64::from(f32::from_bits(bits)).to_bits()).collect(),
            ),
            ("vcvtpd2ps", _) => {
                let narrow = |bits| (f64::from_bits(bits) as f32).to_bits().into();
                Some(lanes(&self.operands[1], 8).into_iter().map(narrow).collect())
            }
            ("vcvtneps2bf16", _) => Some(floats(1).map(|bits| convert(bits).into()).collect()),
            ("vcvtne2ps2bf16", _) => {
                Some(floats(2).chain(floats(1)).map(|bits| convert(bits).into()).collect())
            }
            ("vdpbf16ps", _) => each(&|i| dot_pair(old[i] as u32, a[i] as u32, b[i] as u32).into()),
            _ if self.is("vfpclass") => each_bit(&|i| {
                use std::num::FpCategory::*;
                let class = if lane == 4 {
                    f32::from_bits(a[i] as u32).classify()
                } else {
                    f64::from_bits(a[i]).classify()
                };
                let (negative, quiet) =
                    (signed(a[i], bits) < 0, a[i] >> if lane == 4 { 22 } else { 51 } & 1 == 1);
                let tests = [
                    class == Nan && quiet,
                    class == Zero && !negative,
                    class == Zero && negative,
                    class == Infinite && !negative,
                    class == Infinite && negative,
                    class == Subnormal,
                    matches!(class, Normal | Subnormal) && negative,
                    class == Nan && !quiet,
                ];
                (0..8).any(|bit| immediate >> bit & 1 == 1 && tests[bit])
            }),

            (_, "vpternlog") => each(&|i| {
                let row = |bit| 4 * (old[i] >> bit & 1) + 2 * (a[i] >> bit & 1) + (b[i] >> bit & 1);
                (0..bits).map(|bit| (immediate as u64 >> row(bit) & 1) << bit).sum()
            }),
            _ if self.is("vpblendm vblendm") => Some(b),
            (_, "vpcmp" | "vpcmpu") => each_bit(&|i| {
                let [x, y] = [a[i], b[i]]
                    .map(|value| if stem == "vpcmp" { signed(value, bits) } else { value.into() });
                [x == y, x < y, x <= y, false, x != y, x >= y, x > y, true][immediate % 8]
            }),
            (_, "vptestm") => each_bit(&|i| a[i] & b[i] != 0),
            (_, "vptestnm") => each_bit(&|i| a[i] & b[i] == 0),
            ("vprold", _) => each(&|i| (a[i] as u32).rotate_left(count(i)).into()),
            ("vprord", _) => each(&|i| (a[i] as u32).rotate_right(count(i)).into()),
            ("vprolq", _) => each(&|i| a[i].rotate_left(count(i))),
            ("vprorq", _) => each(&|i| a[i].rotate_right(count(i))),
            ("vpsllvw", _) => each(&|i| if count(i) < 16 { a[i] << count(i) } else { 0 }),
            ("vpsrlvw", _) => each(&|i| if count(i) < 16 { a[i] >> count(i) } else { 0 }),
            ("vpsravw" | "vpsravq" | "vpsraq", _) => {
                each(&|i| (signed(a[i], bits) >> count(i).min(64)) as u64)
            }
            ("vpmullq", _) => each(&|i| (u128::from(a[i]) * u128::from(b[i])) as u64),
            ("vpminuq", _) => each(&|i| if a[i] < b[i] { a[i] } else { b[i] }),
            ("vpmaxuq", _) => each(&|i| if a[i] > b[i] { a[i] } else { b[i] }),
            ("vpminsq", _) => each(&|i| signed(a[i], 64).min(signed(b[i], 64)) as u64),
            ("vpmaxsq", _) => each(&|i| signed(a[i], 64).max(signed(b[i], 64)) as u64),
            ("vpabsq", _) => each(&|i| signed(a[i], 64).unsigned_abs() as u64),
            _ => None,
        }
    }

    /// The result of an instruction on masks, or the flags if it sets them.
    pub fn mask_model(&self) -> u64 {
        let width = 8 * self.lane();
        let bits = |index: usize| {
            (0..width).map(move |bit| self.operands[index][bit / 8] >> (bit % 8) & 1 == 1)
        };
        let pairs = |first: usize| bits(first).zip(bits(first + 1));
        let shift = usize::from(self.immediate.unwrap_or(0));
        let flags = |zero: bool, carry: bool| 0x40 * u64::from(zero) + u64::from(carry);
        let result: Vec<bool> = match &self.name[..self.name.len() - 1] {
            "kmov" => bits(1).collect(),
            "knot" => bits(1).map(|a| !a).collect(),
            "kand" => pairs(1).map(|(a, b)| a && b).collect(),
            "kandn" => pairs(1).map(|(a, b)| !a && b).collect(),
            "kor" => pairs(1).map(|(a, b)| a || b).collect(),
            "kxor" => pairs(1).map(|(a, b)| a != b).collect(),
            "kxnor" => pairs(1).map(|(a, b)| a == b).collect(),
            "kadd" => pairs(1)
                .scan(false, |carry, (a, b)| {
                    Some(a ^ b ^ std::mem::replace(carry, a & b | *carry & (a | b)))
                })
                .collect(),
            "kshiftl" => std::iter::repeat_n(false, shift).chain(bits(1)).take(width).collect(),
            "kshiftr" => bits(1).skip(shift).collect(),
            "kortest" => {
                return flags(pairs(0).all(|(a, b)| !a && !b), pairs(0).all(|(a, b)| a || b));
            }
            "ktest" => {
                return flags(pairs(0).all(|(a, b)| !(a && b)), pairs(0).all(|(a, b)| a || !b));
            }
            "kunpckb" | "kunpckw" | "kunpckd" => {
                bits(2).take(width / 2).chain(bits(1).take(width / 2)).collect()
            }
            _ => panic!("no model of {}", self.name),
        };
        result.into_iter().rfold(0, |value, bit| value << 1 | u64::from(bit))
    }
}

//! The inner loops, for each instruction set.
//!
//! The lanes of a vector are consecutive slots of one replication. Every kernel works in integers and
//! has a scalar twin with the same output, so results do not depend on the instruction set.

pub(super) mod grid;
pub(super) mod lindley;
pub(super) mod lookup;
pub(super) mod prefix;
#[cfg(target_arch = "x86_64")]
mod scans;
pub(super) mod two_step;
pub(super) mod xoshiro;

use crate::Error;

/// The instruction set of the simulator's kernels. It changes the speed, never the rows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Simd {
    /// The widest that this processor has.
    #[default]
    Auto,
    /// AVX-512.
    Avx512,
    /// AVX2.
    Avx2,
    /// Portable code.
    Scalar,
}

/// An instruction set that this processor is known to have. The kernels' safety rests on that, so
/// only [`InstructionSet::detect`] makes one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct InstructionSet(Simd);

impl std::fmt::Display for InstructionSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?}", self.0)
    }
}

impl InstructionSet {
    pub fn detect(wanted: Simd) -> Result<Self, Error> {
        Self::available().find(|set| wanted == Simd::Auto || set.0 == wanted).ok_or_else(|| {
            Error::refused(
                format!("this processor has no {wanted:?} instructions"),
                "use `--simd auto`; the rows are the same",
            )
        })
    }

    /// Does `work`, which the compiler may vectorise with AVX2 as far as it is inlined.
    #[inline(always)]
    pub fn vectorised<T>(self, work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        if self.0 != Simd::Scalar {
            #[target_feature(enable = "avx2")]
            fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            // SAFETY: every set but the portable one includes AVX2.
            return unsafe { with_avx2(work) };
        }
        work()
    }

    /// Widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let (avx2, avx512) = {
            let avx2 = is_x86_feature_detected!("avx2");
            (
                avx2,
                avx2 && is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw"),
            )
        };
        #[cfg(not(target_arch = "x86_64"))]
        let (avx2, avx512) = (false, false);
        [(Simd::Avx512, avx512), (Simd::Avx2, avx2), (Simd::Scalar, true)]
            .into_iter()
            .filter(|(_, present)| *present)
            .map(|(simd, _)| Self(simd))
    }
}

/// Calls the one of three kernels that fits the instruction set.
macro_rules! dispatch {
    ($set:expr, $avx512:ident | $avx2:ident | $scalar:ident, ($($argument:expr),*)) => {
        match $set.0 {
            // SAFETY: an `InstructionSet` only names features that the processor has.
            #[cfg(target_arch = "x86_64")]
            super::Simd::Avx512 => unsafe { x86::$avx512($($argument),*) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            super::Simd::Avx2 => unsafe { x86::$avx2($($argument),*) },
            _ => $scalar($($argument),*),
        }
    };
}
use dispatch;

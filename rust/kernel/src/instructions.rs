//! The choice of an instruction set at run time.

use tokenpf_base::{Error, Result};

const VARIABLE: &str = "TOKENPF_SIMD";

#[derive(Clone, Copy, Debug)]
pub enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Scalar,
}

/// Evaluates `$body` with `$simd` bound to the token of the instruction set.
macro_rules! dispatch {
    ($instructions:expr, $simd:ident => $body:expr) => {
        match $instructions {
            #[cfg(target_arch = "x86_64")]
            $crate::instructions::Instructions::Avx512($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::instructions::Instructions::Avx2($simd) => $body,
            #[cfg(target_arch = "aarch64")]
            $crate::instructions::Instructions::Neon($simd) => $body,
            $crate::instructions::Instructions::Scalar => {
                let $simd = pulp::Scalar;
                $body
            }
        }
    };
}
pub(crate) use dispatch;

impl Instructions {
    /// Those of this processor, best first.
    fn available() -> impl Iterator<Item = (&'static str, Self)> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            ("avx512", pulp::x86::V4::try_new().map(Self::Avx512)),
            #[cfg(target_arch = "x86_64")]
            ("avx2", pulp::x86::V3::try_new().map(Self::Avx2)),
            #[cfg(target_arch = "aarch64")]
            ("neon", pulp::aarch64::Neon::try_new().map(Self::Neon)),
            ("scalar", Some(Self::Scalar)),
        ];
        candidates.into_iter().filter_map(|(name, found)| Some((name, found?)))
    }

    fn best() -> (&'static str, Self) {
        Self::available().next().unwrap_or(("scalar", Self::Scalar))
    }

    pub fn named(wanted: &str) -> Result<(&'static str, Self)> {
        Self::available().find(|(name, _)| *name == wanted).ok_or_else(|| {
            let names = Self::available().map(|(name, _)| name).collect::<Vec<_>>().join(", ");
            Error::NoSuchInstructions { variable: VARIABLE, wanted: wanted.into(), offered: names }
        })
    }

    pub fn from_environment() -> Result<(&'static str, Self)> {
        match std::env::var_os(VARIABLE).filter(|value| !value.is_empty()) {
            Some(value) => Self::named(&value.to_string_lossy()),
            None => Ok(Self::best()),
        }
    }
}

/// The instruction set in use: "avx512", "avx2", "neon" or "scalar".
///
/// It is the one that `TOKENPF_SIMD` names if that is available, and otherwise the processor's best.
pub fn instruction_set() -> &'static str {
    Instructions::from_environment().unwrap_or_else(|_| Instructions::best()).0
}

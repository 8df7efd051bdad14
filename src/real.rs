//! The scalar type, as a run-time choice and as a type parameter.

use spinodal_kernels::Number;

/// The type of the state and of the arithmetic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Precision {
    #[default]
    F32,
    F64,
}

impl Precision {
    pub fn name(self) -> &'static str {
        match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }

    pub fn bytes(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    /// The smallest positive number that no device flushes to zero.
    pub fn tiny(self) -> f64 {
        match self {
            Self::F32 => f32::MIN_POSITIVE.into(),
            Self::F64 => f64::MIN_POSITIVE,
        }
    }

    pub fn epsilon(self) -> f64 {
        match self {
            Self::F32 => f32::EPSILON.into(),
            Self::F64 => f64::EPSILON,
        }
    }

    /// Whether `value` is still finite once rounded to this precision.
    pub fn holds(self, value: f64) -> bool {
        match self {
            Self::F32 => (value as f32).is_finite(),
            Self::F64 => value.is_finite(),
        }
    }
}

/// The value of `compute.precision`. `Mixed` computes in f32, and stores work arrays in f16.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum PrecisionMode {
    #[default]
    F32,
    F64,
    Mixed,
}

impl PrecisionMode {
    pub fn precision(self) -> Precision {
        if self == Self::F64 { Precision::F64 } else { Precision::F32 }
    }

    pub fn name(self) -> &'static str {
        if self == Self::Mixed { "mixed" } else { self.precision().name() }
    }
}

/// `f32` or `f64`, for code that is generic over the precision.
pub(crate) trait Real: Number {
    const PRECISION: Precision;

    fn round_to_even(self) -> Self;
}

impl Real for f32 {
    const PRECISION: Precision = Precision::F32;

    #[inline(always)]
    fn round_to_even(self) -> Self {
        self.round_ties_even()
    }
}

impl Real for f64 {
    const PRECISION: Precision = Precision::F64;

    #[inline(always)]
    fn round_to_even(self) -> Self {
        self.round_ties_even()
    }
}

/// A run of numbers in either precision, on its way to or from a back end.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Samples {
    F32(Vec<f32>),
    F64(Vec<f64>),
}

const _: () = assert!(cfg!(target_endian = "little"), "files and devices are little-endian");

impl Samples {
    pub fn zeros(precision: Precision, count: usize) -> Self {
        match precision {
            Precision::F32 => Self::F32(vec![0.0; count]),
            Precision::F64 => Self::F64(vec![0.0; count]),
        }
    }

    pub fn from_bytes(precision: Precision, bytes: &[u8]) -> Self {
        match precision {
            Precision::F32 => Self::F32(bytemuck::pod_collect_to_vec(bytes)),
            Precision::F64 => Self::F64(bytemuck::pod_collect_to_vec(bytes)),
        }
    }

    pub fn converted(self, precision: Precision) -> Self {
        match (self, precision) {
            (Self::F32(values), Precision::F64) => Self::F64(values.into_iter().map(f64::from).collect()),
            (Self::F64(values), Precision::F32) => Self::F32(values.into_iter().map(f32::of).collect()),
            (same, _) => same,
        }
    }

    pub fn part(&self, range: std::ops::Range<usize>) -> Self {
        match self {
            Self::F32(values) => Self::F32(values[range].into()),
            Self::F64(values) => Self::F64(values[range].into()),
        }
    }

    /// Appends `more`, converted to the precision of `self`.
    pub fn extend(&mut self, more: Self) {
        match (self, more) {
            (Self::F32(values), Self::F32(more)) => values.extend(more),
            (Self::F32(values), more) => values.extend(more.iter().map(f32::of)),
            (Self::F64(values), more) => values.extend(more.iter()),
        }
    }

    /// The least and the greatest value.
    pub fn range(&self) -> [f64; 2] {
        let sums = match self {
            Self::F32(values) => f32::kernels().cells.sums([values; 3]),
            Self::F64(values) => f64::kernels().cells.sums([values; 3]),
        };
        [sums.min, sums.max]
    }

    pub fn len(&self) -> usize {
        match self {
            Self::F32(values) => values.len(),
            Self::F64(values) => values.len(),
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        match self {
            Self::F32(values) => values[index].into(),
            Self::F64(values) => values[index],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn all_finite(&self) -> bool {
        match self {
            Self::F32(values) => values.iter().fold(true, |all, value| all & value.is_finite()),
            Self::F64(values) => values.iter().fold(true, |all, value| all & value.is_finite()),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::F32(values) => bytemuck::cast_slice(values),
            Self::F64(values) => bytemuck::cast_slice(values),
        }
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        match self {
            Self::F32(values) => bytemuck::cast_slice_mut(values),
            Self::F64(values) => bytemuck::cast_slice_mut(values),
        }
    }
}

//! One number per sample of a batch, laid out so that the compiler vectorises across samples.
//!
//! A multiplication is fused with an addition only where the code says so, and so every instruction
//! set gives the same bits.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use crate::grid::Complex;

/// Samples solved side by side.
pub(crate) const LANES: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub(crate) struct Lanes<T = f64>(pub [T; LANES]);

impl<T: Copy + Default> Lanes<T> {
    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> T) -> Self {
        let mut lanes = Self::default();
        for lane in 0..LANES {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    #[inline(always)]
    pub fn map<U: Copy + Default>(self, function: impl Fn(T) -> U) -> Lanes<U> {
        Lanes::from_fn(|lane| function(self.0[lane]))
    }

    #[inline(always)]
    pub fn zip(self, other: Self, function: impl Fn(T, T) -> T) -> Self {
        Self::from_fn(|lane| function(self.0[lane], other.0[lane]))
    }
}

impl Lanes {
    #[inline(always)]
    pub fn narrow(self) -> Lanes<f32> {
        self.map(|value| value as f32)
    }
}

impl Lanes<f32> {
    #[inline(always)]
    pub fn widen(self) -> Lanes {
        self.map(f64::from)
    }

    /// Compared as integers, the bits of |x| order like the numbers, with NaN above them all.
    #[inline(always)]
    pub fn size_bits(self) -> Lanes<u32> {
        self.map(|value| value.abs().to_bits())
    }

    /// Zero, even in place of NaN, where `mask` has no bits.
    #[inline(always)]
    pub fn masked(self, mask: Lanes<u32>) -> Self {
        self.map(f32::to_bits).zip(mask, |bits, keep| bits & keep).map(f32::from_bits)
    }
}

impl Lanes<u32> {
    #[inline(always)]
    pub fn mask(mut is_kept: impl FnMut(usize) -> bool) -> Self {
        Self::from_fn(|lane| if is_kept(lane) { u32::MAX } else { 0 })
    }
}

macro_rules! fused {
    ($($float:ty),+) => {$(
        impl Lanes<$float> {
            /// self + a b, rounded once.
            #[inline(always)]
            pub fn plus(self, a: Self, b: impl Into<Self>) -> Self {
                let b = b.into();
                Self::from_fn(|lane| a.0[lane].mul_add(b.0[lane], self.0[lane]))
            }

            /// self - a b, rounded once.
            #[inline(always)]
            pub fn minus(self, a: Self, b: impl Into<Self>) -> Self {
                self.plus(-a, b)
            }
        }

        impl From<$float> for Lanes<$float> {
            #[inline(always)]
            fn from(value: $float) -> Self {
                Self::splat(value)
            }
        }
    )+};
}
fused!(f32, f64);

macro_rules! elementwise {
    ($($operator:ident $method:ident),+) => {$(
        impl<T: Copy + Default + $operator<Output = T>> $operator for Lanes<T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, T::$method)
            }
        }

        impl<T: Copy + Default + $operator<Output = T>> $operator<T> for Lanes<T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.map(|value| value.$method(other))
            }
        }
    )+};
}
elementwise!(Add add, Sub sub, Mul mul, Div div);

impl<T: Copy + Default + Add<Output = T>> AddAssign for Lanes<T> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<T: Copy + Default + Neg<Output = T>> Neg for Lanes<T> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self.map(T::neg)
    }
}

/// One complex number per sample.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Phasors {
    pub re: Lanes,
    pub im: Lanes,
}

impl Phasors {
    #[inline(always)]
    pub fn splat(value: Complex) -> Self {
        Self { re: Lanes::splat(value.re), im: Lanes::splat(value.im) }
    }

    pub fn lane(&self, lane: usize) -> Complex {
        Complex::new(self.re.0[lane], self.im.0[lane])
    }

    pub fn set_lane(&mut self, lane: usize, value: Complex) {
        (self.re.0[lane], self.im.0[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    pub fn times(&self, factor: Complex) -> Self {
        Self {
            re: (self.re * factor.re).minus(self.im, factor.im),
            im: (self.re * factor.im).plus(self.im, factor.re),
        }
    }

    /// self + a b.
    #[inline(always)]
    pub fn plus(&self, a: &Self, b: Complex) -> Self {
        Self {
            re: self.re.plus(a.re, b.re).minus(a.im, b.im),
            im: self.im.plus(a.re, b.im).plus(a.im, b.re),
        }
    }

    #[inline(always)]
    pub fn times_conjugate(&self, other: &Self) -> Self {
        Self {
            re: (self.re * other.re).plus(self.im, other.im),
            im: (self.im * other.re).minus(self.re, other.im),
        }
    }

    #[inline(always)]
    pub fn norm_sqr(&self) -> Lanes {
        (self.re * self.re).plus(self.im, self.im)
    }

    #[inline(always)]
    pub fn norm(&self) -> Lanes {
        self.norm_sqr().map(f64::sqrt)
    }
}

//! The distributions that the models draw from.

use rand::Rng;

/// Exponential with mean 1.
pub fn exponential(rng: &mut impl Rng) -> f64 {
    -(1.0 - rng.random::<f64>()).ln()
}

/// Normal with mean 0 and deviation 1, by the Box-Muller transform.
pub fn normal(rng: &mut impl Rng) -> f64 {
    (2.0 * exponential(rng)).sqrt() * (std::f64::consts::TAU * rng.random::<f64>()).cos()
}

//! Where keys come from: BLAKE3 in the fast-key-erasure construction (Bernstein). Each draw replaces
//! the state, so a state that leaks gives back nothing that was drawn before.

use rand::SeedableRng;
use rand::rngs::SmallRng;
use zeroize::Zeroizing;

pub struct Secrets(Zeroizing<[u8; 32]>);

impl Secrets {
    pub fn new(seed: [u8; 32]) -> Self {
        Self(Zeroizing::new(seed))
    }

    pub fn fill(&mut self, bytes: &mut [u8]) {
        let mut output =
            Zeroizing::new(Zeroizing::new(blake3::Hasher::new_keyed(&self.0)).finalize_xof());
        output.fill(&mut *self.0);
        output.fill(bytes);
    }

    /// Mixes in fresh entropy, so that a state that has leaked predicts nothing from here on.
    pub fn reseed(&mut self, entropy: &[u8; 32]) {
        *self.0 = *blake3::keyed_hash(&self.0, entropy).as_bytes();
    }

    pub fn draw<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.fill(&mut bytes);
        bytes
    }

    /// A generator for what need not be secret, such as backoffs.
    pub fn jitter(&mut self) -> SmallRng {
        SmallRng::seed_from_u64(u64::from_le_bytes(self.draw()))
    }

    /// An independent source.
    pub fn fork(&mut self) -> Self {
        Self::new(self.draw())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leaked_state_gives_back_nothing_and_predicts_only_until_a_reseed() {
        let mut secrets = Secrets::new([1; 32]);
        let past: Vec<[u8; 32]> = (0..50).map(|_| secrets.draw()).collect();
        let mut leaked = Secrets::new(*secrets.0);
        assert!(*leaked.0 != [1; 32] && !past.contains(&leaked.0));
        for _ in 0..50 {
            let next = leaked.draw();
            assert!(next == secrets.draw() && !past.contains(&next));
        }
        secrets.reseed(&[2; 32]);
        assert_ne!(leaked.draw::<32>(), secrets.draw());
    }
}

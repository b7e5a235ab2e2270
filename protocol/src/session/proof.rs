//! Every member can tag a frame, so what ends a packet's retransmission, or a session, carries a
//! short keyed BLAKE3 under a key that only the session's two ends hold.

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::drops::DropReason;
use crate::model::Ack;
use crate::time::Instant;
use crate::wire::Proof;

/// The key of what one end says.
#[derive(Clone)]
pub struct Prover(Zeroizing<[u8; 32]>);

impl Prover {
    /// `secret` seals that end's segments.
    pub fn new(secret: &[u8; 32]) -> Self {
        Self(Zeroizing::new(blake3::derive_key("fairmac 1 proof", secret)))
    }

    /// `next` is a whole position, so an old ACK says nothing new when sequence numbers have wrapped.
    pub fn ack(&self, next: u64, bitmap: &[u8]) -> Proof {
        self.prove(&[b"ack", &next.to_be_bytes(), bitmap])
    }

    pub fn goodbye(&self) -> Proof {
        self.prove(&[b"goodbye"])
    }

    fn prove(&self, parts: &[&[u8]]) -> Proof {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        for part in parts {
            hasher.update(part);
        }
        let [a, b, c, d, ..] = *hasher.finalize().as_bytes();
        Proof([a, b, c, d])
    }
}

/// One end's keys. Those of a session's first handshake last as long as the session.
#[derive(Clone)]
pub struct Proofs {
    pub own: Prover,
    peer: Prover,
    /// Proofs are short, so a frame full of guesses counts as one guess.
    failed_at: Instant,
}

impl Proofs {
    pub fn new(own: Prover, peer: Prover) -> Self {
        Self { own, peer, failed_at: Instant::LONG_AGO }
    }

    /// `position` is that of our next segment.
    pub fn check_ack(
        &mut self,
        now: Instant,
        ack: Ack<'_>,
        position: u64,
        proof: Option<Proof>,
    ) -> Result<(), DropReason> {
        let expected = self.peer.ack(ack.next.position_near(position), ack.bitmap);
        self.check(now, expected, proof.ok_or(DropReason::Unproven)?)
    }

    pub fn check_goodbye(&mut self, now: Instant, proof: Proof) -> Result<(), DropReason> {
        self.check(now, self.peer.goodbye(), proof)
    }

    fn check(&mut self, now: Instant, expected: Proof, proof: Proof) -> Result<(), DropReason> {
        if now != self.failed_at && bool::from(expected.0.ct_eq(&proof.0)) {
            return Ok(());
        }
        self.failed_at = now;
        Err(DropReason::Unproven)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::SeqNo;

    #[test]
    fn a_proof_holds_for_one_ack_of_one_end_at_one_position() {
        let (own, peer) = (Prover::new(&[1; 32]), Prover::new(&[2; 32]));
        let mut proofs = Proofs::new(own.clone(), peer.clone());
        let mut check = |at, bitmap, position, proof| {
            let ack = Ack { next: SeqNo::of(70_000), bitmap };
            proofs.check_ack(Instant::from_micros(at), ack, position, Some(proof)).is_ok()
        };
        let proof = peer.ack(70_000, &[5]);
        assert!(check(1, &[5], 70_010, proof));
        assert!(!check(2, &[7], 70_010, proof), "another bitmap");
        assert!(!check(3, &[5], 70_010 + 65_536, proof), "after a wrap");
        assert!(!check(4, &[5], 70_010, own.ack(70_000, &[5])), "reflected");
        assert!(!check(4, &[5], 70_010, proof), "a second guess at once");
        assert!(check(5, &[5], 70_010, proof));
    }
}

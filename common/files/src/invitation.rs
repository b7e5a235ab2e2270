//! An invitation: all that a station needs to join, as one line that survives a mail program.
//!
//! After the label come hex digits: the body's length in two bytes, the body, and four bytes of its
//! BLAKE3. The body is three keys, and then the other fields as text, one a line.

use std::fmt::Display;
use std::str::FromStr;

use fairmac_linux::{Address, Channel, Country};
use fairmac_protocol::{Credential, MacAddr, NetworkKey, PrivateKey, PublicKey};
use zeroize::Zeroizing;

use crate::hex;

const LABEL: &str = "fairmac-invitation-v";
const VERSION: &str = "1:";
const CHECKSUM_LEN: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Invitation {
    pub network_key: NetworkKey,
    pub credential: Credential,
    pub network: String,
    pub name: String,
    pub mac: MacAddr,
    pub address: Option<Address>,
    pub channel: Option<Channel>,
    pub country: Option<Country>,
}

/// Why some text is no invitation. It never holds any of that text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error(
        "the input has no invitation; paste the line from `fairmacctl invite`, which begins with {LABEL}1"
    )]
    Absent,
    #[error("the invitation is of a later version; upgrade fairmac on this machine")]
    LaterVersion,
    #[error("the invitation is cut off, or broken by other text; copy the whole line again")]
    CutOff,
    #[error("the invitation was changed on its way; copy the line again")]
    Damaged,
}

impl Invitation {
    pub fn line(&self) -> Zeroizing<String> {
        let fields = [
            // A config may give a network any name, even one of two lines.
            hex::encode(self.network.as_bytes()).to_string(),
            self.name.clone(),
            self.mac.to_string(),
            written(self.address),
            written(self.channel.map(|channel| channel.frequency_mhz)),
            written(self.country),
        ];
        let Credential { private, access_point } = &self.credential;
        let keys = [&self.network_key.secret()[..], private.secret(), &access_point.0];
        let body =
            Zeroizing::new([keys[0], keys[1], keys[2], fields.join("\n").as_bytes()].concat());
        let whole = Zeroizing::new(
            [&(body.len() as u16).to_be_bytes()[..], &body, &checksum(&body)].concat(),
        );
        Zeroizing::new(format!("{LABEL}{VERSION}{}", *hex::encode(&whole)))
    }

    /// Finds the invitation in `text`, however it is wrapped, quoted or surrounded.
    pub fn find(text: &str) -> Result<Self, Unreadable> {
        let is_kept = |c: &char| c.is_ascii_graphic() && !matches!(c, '>' | '=' | '|' | '\\');
        let mut kept = Zeroizing::new(String::with_capacity(text.len()));
        kept.extend(text.chars().filter(is_kept).map(|c| c.to_ascii_lowercase()));
        let (_, rest) = kept.split_once(LABEL).ok_or(Unreadable::Absent)?;
        let unknown =
            if VERSION.starts_with(rest) { Unreadable::CutOff } else { Unreadable::LaterVersion };
        let bytes = hex::decode_start(rest.strip_prefix(VERSION).ok_or(unknown)?);
        let split = || {
            let (len, rest) = bytes.split_first_chunk()?;
            let (body, rest) = rest.split_at_checked(u16::from_be_bytes(*len).into())?;
            Some((body, *rest.first_chunk()?))
        };
        let (body, stated) = split().ok_or(Unreadable::CutOff)?;
        Self::of_body(body).filter(|_| stated == checksum(body)).ok_or(Unreadable::Damaged)
    }

    fn of_body(body: &[u8]) -> Option<Self> {
        let (network_key, rest) = body.split_first_chunk()?;
        let (private, rest) = rest.split_first_chunk()?;
        let (access_point, rest) = rest.split_first_chunk()?;
        let mut fields = str::from_utf8(rest).ok()?.split('\n');
        Some(Self {
            network_key: NetworkKey::new(*network_key),
            credential: Credential {
                private: PrivateKey::new(*private),
                access_point: PublicKey(*access_point),
            },
            network: String::from_utf8(hex::decode_start(fields.next()?).to_vec()).ok()?,
            name: fields.next()?.into(),
            mac: fields.next()?.parse().ok()?,
            address: optional(fields.next()?)?,
            channel: optional(fields.next()?)?,
            country: optional(fields.next()?)?,
        })
    }
}

fn checksum(body: &[u8]) -> [u8; CHECKSUM_LEN] {
    let [a, b, c, d, ..] = *blake3::hash(body).as_bytes();
    [a, b, c, d]
}

fn written(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn optional<T: FromStr>(field: &str) -> Option<Option<T>> {
    if field.is_empty() { Some(None) } else { field.parse().ok().map(Some) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn invitation() -> Invitation {
        Invitation {
            network_key: NetworkKey::new([1; 32]),
            credential: Credential {
                private: PrivateKey::new([2; 32]),
                access_point: PublicKey([3; 32]),
            },
            network: "two\nlines".into(),
            name: "küche: #1".into(),
            mac: MacAddr(2, 1, 2, 3, 4, 5),
            address: "10.77.0.2/16".parse().ok(),
            channel: "36".parse().ok(),
            country: None,
        }
    }

    #[test]
    fn it_is_read_however_it_was_wrapped() {
        let line = invitation().line();
        for (width, joint) in
            [(999, ""), (72, "\r\n"), (10, "\n> > "), (75, "=\r\n"), (4, " \u{a0}")]
        {
            let pieces: Vec<_> =
                line.as_bytes().chunks(width).map(String::from_utf8_lossy).collect();
            let mail = format!("Here it is:\r\n  \"{}\"\r\nBe good", pieces.join(joint));
            assert_eq!(Invitation::find(&mail), Ok(invitation()));
            assert_eq!(Invitation::find(&mail.to_uppercase()), Ok(invitation()));
        }
    }

    #[test]
    fn every_cut_and_every_changed_digit_is_refused() {
        let line = invitation().line();
        for len in 0..line.len() {
            let cause = if len < LABEL.len() { Unreadable::Absent } else { Unreadable::CutOff };
            assert_eq!(Invitation::find(&line[..len]), Err(cause));
        }
        for at in LABEL.len() + VERSION.len()..line.len() {
            let other = if &line[at..=at] == "0" { "1" } else { "0" };
            assert!(Invitation::find(&[&line[..at], other, &line[at + 1..]].concat()).is_err());
        }
        assert_eq!(Invitation::find(&line.replace("-v1", "-v2")), Err(Unreadable::LaterVersion));
    }
}

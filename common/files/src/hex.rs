//! Keys as hex digits, in memory that is wiped after use.

use zeroize::Zeroizing;

pub fn encode(bytes: &[u8]) -> Zeroizing<String> {
    let mut text = Zeroizing::new(String::with_capacity(2 * bytes.len()));
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    text.extend(digits.filter_map(|digit| char::from_digit(digit.into(), 16)));
    text
}

/// The bytes up to the first character that is no digit.
pub fn decode_start(text: &str) -> Zeroizing<Vec<u8>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(text.len() / 2));
    let mut digits = text.chars().map_while(|c| c.to_digit(16));
    while let Some((high, low)) = digits.next().zip(digits.next()) {
        bytes.push((high << 4 | low) as u8);
    }
    bytes
}

pub fn decode<const N: usize>(text: &str) -> Option<Zeroizing<[u8; N]>> {
    decode_start(text)[..].try_into().ok().filter(|_| text.len() == 2 * N).map(Zeroizing::new)
}

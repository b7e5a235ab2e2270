//! Blocking netlink requests: just enough for links, addresses and nl80211.

use std::io::{self, Read};
use std::time::Duration;

use nix::libc;
use socket2::{Domain, Protocol, Socket, Type};

pub(crate) const DUMP: u16 = libc::NLM_F_DUMP as u16;
pub(crate) const CREATE_NEW: u16 = (libc::NLM_F_CREATE | libc::NLM_F_EXCL) as u16;
pub(crate) const CREATE_OR_REPLACE: u16 = (libc::NLM_F_CREATE | libc::NLM_F_REPLACE) as u16;

const HEADER_LEN: usize = 16;
const NESTED: u16 = 0x8000;
const KIND_MASK: u16 = 0x3fff;

pub(crate) struct Request {
    kind: u16,
    flags: u16,
    body: Vec<u8>,
}

impl Request {
    /// `header` is the family's own fixed header, which comes before the attributes.
    pub fn new(kind: u16, flags: u16, header: &[u8]) -> Self {
        Self { kind, flags, body: header.into() }
    }

    pub fn with(mut self, kind: u16, value: &[u8]) -> Self {
        self.body.extend((4 + value.len() as u16).to_ne_bytes());
        self.body.extend(kind.to_ne_bytes());
        self.body.extend(value);
        self.body.resize(self.body.len().next_multiple_of(4), 0);
        self
    }

    pub fn with_u32(self, kind: u16, value: u32) -> Self {
        self.with(kind, &value.to_ne_bytes())
    }

    pub fn with_text(self, kind: u16, text: &str) -> Self {
        self.with(kind, &[text.as_bytes(), &[0]].concat())
    }

    /// An empty body, to be filled and given to [`Self::with_nest`].
    pub fn nest() -> Self {
        Self::new(0, 0, &[])
    }

    pub fn with_nest(self, kind: u16, nest: Self) -> Self {
        self.with(kind | NESTED, &nest.body)
    }

    /// Adds an attribute that holds one empty attribute for each of `flags`.
    pub fn with_flags(self, kind: u16, flags: &[u16]) -> Self {
        self.with_nest(kind, flags.iter().fold(Self::nest(), |nest, &flag| nest.with(flag, &[])))
    }

    /// Sends the request on a socket of its own, and returns the body of each answer.
    pub fn send(self, protocol: libc::c_int) -> io::Result<Vec<Vec<u8>>> {
        let domain = Domain::from(libc::AF_NETLINK);
        let mut socket = Socket::new(domain, Type::RAW, Some(Protocol::from(protocol)))?;
        socket.set_read_timeout(Some(Duration::from_secs(5)))?;
        socket.send(&self.to_bytes())?;

        let mut answers = Vec::new();
        let mut buffer = vec![0; 32 * 1024];
        loop {
            let len = socket.read(&mut buffer)?;
            if collect_answers(&buffer[..len], &mut answers)? {
                return Ok(answers);
            }
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        let len = (HEADER_LEN + self.body.len()) as u32;
        let flags = self.flags | (libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16;
        [
            &len.to_ne_bytes()[..],
            &self.kind.to_ne_bytes(),
            &flags.to_ne_bytes(),
            &[0; 8],
            &self.body,
        ]
        .concat()
    }
}

/// Returns whether the datagram ended the exchange.
fn collect_answers(mut datagram: &[u8], answers: &mut Vec<Vec<u8>>) -> io::Result<bool> {
    while !datagram.is_empty() {
        let len = u32_at(datagram, 0).unwrap_or(0) as usize;
        let body = datagram.get(HEADER_LEN..len).ok_or(io::ErrorKind::InvalidData)?;
        match u16_at(datagram, 4).map(i32::from) {
            Some(libc::NLMSG_ERROR | libc::NLMSG_DONE) => {
                return match u32_at(body, 0).unwrap_or(0).cast_signed() {
                    0.. => Ok(true),
                    code => Err(io::Error::from_raw_os_error(code.saturating_neg())),
                };
            }
            _ => answers.push(body.into()),
        }
        datagram = datagram.get(len.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(false)
}

pub(crate) fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    bytes.get(offset..)?.first_chunk().copied().map(u16::from_ne_bytes)
}

pub(crate) fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().copied().map(u32::from_ne_bytes)
}

/// A run of attributes, or the value of one. Iterating gives each one's kind and value.
#[derive(Clone, Copy, Default)]
pub(crate) struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    pub fn after(header_len: usize, body: &'a [u8]) -> Self {
        Self(body.get(header_len..).unwrap_or_default())
    }

    pub fn get(mut self, wanted: u16) -> Option<Self> {
        self.find(|&(kind, _)| kind == wanted).map(|(_, value)| value)
    }

    /// The values of the attributes nested in `kind`.
    pub fn list(self, kind: u16) -> impl Iterator<Item = Self> {
        self.get(kind).unwrap_or_default().map(|(_, value)| value)
    }

    pub fn u32(self, kind: u16) -> Option<u32> {
        u32_at(self.get(kind)?.0, 0)
    }

    pub fn text(self, kind: u16) -> Option<String> {
        let bytes = self.get(kind)?.0.split(|&byte| byte == 0).next()?;
        Some(String::from_utf8_lossy(bytes).escape_debug().to_string())
    }
}

impl Iterator for Attributes<'_> {
    type Item = (u16, Self);

    fn next(&mut self) -> Option<Self::Item> {
        let (len, kind) = (usize::from(u16_at(self.0, 0)?), u16_at(self.0, 2)?);
        let value = self.0.get(4..len)?;
        self.0 = self.0.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some((kind & KIND_MASK, Self(value)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attributes_are_padded_nested_and_read_back() {
        let request = Request::new(0, 0, &[9; 4]).with_text(1, "wlan1").with_flags(23, &[1, 4]);
        let body = request.with_u32(3, 7).body;
        let attributes = Attributes::after(4, &body);
        assert_eq!(attributes.text(1).unwrap(), "wlan1");
        assert_eq!(attributes.get(23).unwrap().map(|(kind, _)| kind).collect::<Vec<_>>(), [1, 4]);
        assert_eq!(attributes.u32(3), Some(7));
        assert_eq!(Attributes::after(4, &body[..body.len() - 1]).u32(3), None);
    }
}

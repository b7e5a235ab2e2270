//! What both formats are read from.

use std::io::{self, BufRead, BufReader, Read};

use crate::packet::MAX_PACKET_LEN;

pub enum Fault {
    Io(io::Error),
    Corrupt(&'static str),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// A stream of numbers in the byte order of the machine that wrote it.
pub struct Input {
    pub stream: BufReader<Box<dyn Read + Send>>,
    pub big_endian: bool,
}

impl Input {
    pub fn at_end(&mut self) -> io::Result<bool> {
        Ok(self.stream.fill_buf()?.is_empty())
    }

    /// The bytes of a number, lowest first.
    pub fn number<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.stream.read_exact(&mut bytes)?;
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub fn u16(&mut self) -> io::Result<u16> {
        self.number().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> io::Result<u32> {
        self.number().map(u32::from_le_bytes)
    }

    pub fn skip(&mut self, len: u32) -> io::Result<()> {
        let skipped = io::copy(&mut self.stream.by_ref().take(len.into()), &mut io::sink())?;
        if skipped < len.into() { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }

    pub fn packet_data(&mut self, len: u32) -> Result<Vec<u8>, Fault> {
        if len > MAX_PACKET_LEN {
            return Err(Fault::Corrupt("a packet claims more than 256 KiB"));
        }
        let mut data = vec![0; len as usize];
        self.stream.read_exact(&mut data)?;
        Ok(data)
    }
}

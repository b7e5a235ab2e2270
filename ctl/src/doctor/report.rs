//! The doctor's findings, one line each, shown as they are made.

use std::fmt::Display;
use std::io::Write;

use fairmac_files::text::printable;
use fairmac_linux::Fault;
use fairmac_linux::exit;

use crate::failure::Failure;

pub type Written = Result<(), Failure>;

pub struct Report<'a> {
    out: &'a mut dyn Write,
    /// The topic and exit code of each failed check.
    failed: Vec<(&'static str, u8)>,
}

impl<'a> Report<'a> {
    pub fn new(out: &'a mut dyn Write) -> Self {
        Self { out, failed: Vec::new() }
    }

    pub fn ok(&mut self, topic: &str, finding: impl Display) -> Written {
        self.line("ok", topic, finding)
    }

    pub fn warn(&mut self, topic: &str, finding: impl Display) -> Written {
        self.line("warn", topic, finding)
    }

    pub fn fail(&mut self, topic: &'static str, code: u8, finding: impl Display) -> Written {
        self.failed.push((topic, code));
        self.line("FAIL", topic, finding)
    }

    pub fn judge(&mut self, topic: &'static str, outcome: Result<impl Display, Fault>) -> Written {
        match outcome {
            Ok(finding) => self.ok(topic, finding),
            Err(fault) => self.fail(topic, exit::FAILURE, fault),
        }
    }

    fn line(&mut self, mark: &str, topic: &str, finding: impl Display) -> Written {
        writeln!(self.out, "{mark:<4}  {topic:<11}  {}", printable(&finding.to_string()))?;
        Ok(self.out.flush()?)
    }

    /// The first failure gives the exit code, since the later ones often follow from it.
    pub fn verdict(self) -> Written {
        let Some(&(_, code)) = self.failed.first() else { return Ok(()) };
        let mut topics: Vec<_> = self.failed.iter().map(|&(topic, _)| topic).collect();
        topics.dedup();
        Err(Failure::new(code, format_args!("these checks failed: {}", topics.join(", "))))
    }
}

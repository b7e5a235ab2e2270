//! The doctor's findings, one line each as they are made, or all as one JSON object.

use std::fmt::Display;
use std::io::Write;

use fairmac_files::text::printable;
use fairmac_linux::Fault;
use fairmac_linux::exit;
use serde::Serialize;

use crate::failure::Failure;
use crate::words;

pub type Written = Result<(), Failure>;

#[derive(Serialize)]
struct Check {
    topic: String,
    result: String,
    finding: String,
}

#[derive(Serialize)]
struct Summary<'a> {
    ok: bool,
    checks: &'a [Check],
}

pub struct Report<'a> {
    /// `None` prints each finding at once.
    for_json: Option<Vec<Check>>,
    out: &'a mut dyn Write,
    /// The topic and exit code of each failed check.
    failed: Vec<(String, u8)>,
}

impl<'a> Report<'a> {
    pub fn new(out: &'a mut dyn Write, json: bool) -> Self {
        Self { for_json: json.then(Vec::new), out, failed: Vec::new() }
    }

    pub fn ok(&mut self, topic: &str, finding: impl Display) -> Written {
        self.line("ok", topic, finding)
    }

    pub fn warn(&mut self, topic: &str, finding: impl Display) -> Written {
        self.line("warn", topic, finding)
    }

    pub fn fail(&mut self, topic: &str, code: u8, finding: impl Display) -> Written {
        self.failed.push((topic.into(), code));
        self.line("FAIL", topic, finding)
    }

    pub fn judge(&mut self, topic: &str, outcome: Result<impl Display, Fault>) -> Written {
        match outcome {
            Ok(finding) => self.ok(topic, finding),
            Err(fault) => self.fail(topic, exit::FAILURE, fault),
        }
    }

    fn line(&mut self, mark: &str, topic: &str, finding: impl Display) -> Written {
        if let Some(checks) = &mut self.for_json {
            let (topic, result) = (topic.into(), mark.to_lowercase());
            checks.push(Check { topic, result, finding: finding.to_string() });
            return Ok(());
        }
        writeln!(self.out, "{mark:<4}  {topic:<11}  {}", printable(&finding.to_string()))?;
        Ok(self.out.flush()?)
    }

    /// The first failure gives the exit code, since the later ones often follow from it.
    pub fn verdict(self) -> Written {
        if let Some(checks) = &self.for_json {
            let summary = Summary { ok: self.failed.is_empty(), checks };
            self.out.write_all(words::json_line(&summary).as_bytes())?;
        }
        let Some(&(_, code)) = self.failed.first() else { return Ok(()) };
        let mut topics: Vec<_> = self.failed.iter().map(|(topic, _)| topic.as_str()).collect();
        topics.dedup();
        Err(Failure::new(code, format_args!("these checks failed: {}", topics.join(", "))))
    }
}

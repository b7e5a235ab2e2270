//! Name servers for an interface, through the `resolvconf` of openresolv or systemd-resolved.

use std::io::{self, Write};
use std::net::IpAddr;
use std::process::{Command, Stdio};

#[derive(Debug, thiserror::Error)]
pub enum ResolverError {
    #[error("`dns` needs the program resolvconf; install openresolv or systemd-resolved")]
    Missing,
    #[error("resolvconf did not take the name servers ({0}); run this as root, and see its manual")]
    Failed(String),
}

/// Replaces the name servers of `interface`. With none, it takes back those given before.
pub fn set_name_servers(interface: &str, servers: &[IpAddr]) -> Result<(), ResolverError> {
    // The suffix keeps our entry apart from that of a DHCP client on the same interface.
    let entry = format!("{interface}.fairmac");
    let lines: String = servers.iter().map(|server| format!("nameserver {server}\n")).collect();
    let run = || {
        let mut command = Command::new("resolvconf");
        command.args(if servers.is_empty() {
            vec!["-d", &entry, "-f"]
        } else {
            vec!["-a", &entry]
        });
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut program = command.spawn()?;
        // A program that ends without reading says why in its status.
        let _ = program.stdin.take().map(|mut input| input.write_all(lines.as_bytes()));
        program.wait_with_output()
    };
    match run() {
        Ok(output) if output.status.success() => Ok(()),
        Ok(output) => {
            let complaint = String::from_utf8_lossy(&output.stderr);
            Err(ResolverError::Failed(complaint.trim().escape_debug().to_string()))
        }
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(ResolverError::Failed(error.to_string()))
        }
        Err(_) if servers.is_empty() => Ok(()),
        Err(_) => Err(ResolverError::Missing),
    }
}

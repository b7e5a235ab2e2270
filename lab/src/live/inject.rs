//! `fairmac-lab inject`: writes a capture's packets straight to a node's port, past the medium.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Context;
use clap::Args;
use fairmac_capture as capture;
use fairmac_files::file::FileError;
use fairmac_linux::sys;
use socket2::SockFilter;

use crate::options::parse_seconds;
use crate::output;
use crate::testbed::directory::LabDirectory;
use crate::testbed::process::enter;

const LARGEST_CAPTURE: usize = 256 << 20;
const PACING: Duration = Duration::from_millis(1);
/// The classic BPF instruction `ret #0`.
const DROP_ALL: SockFilter = SockFilter::new(0x06, 0, 0, 0);

#[derive(Args)]
pub struct InjectOptions {
    /// ap, or a station's name
    node: String,
    /// A pcap or pcapng file of link type 127
    capture: PathBuf,
    /// Packets a second
    #[arg(long, value_name = "N", default_value_t = 1000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    per_second: u32,
    /// Repeat the capture for this long [default: play it once]
    #[arg(long, value_name = "T", value_parser = parse_seconds)]
    seconds: Option<f64>,
}

pub fn inject(options: &InjectOptions) -> anyhow::Result<()> {
    let lab = LabDirectory::current()?;
    let port = fs::read_to_string(lab.find_node(&options.node)?.port())?;
    let packets = read_packets(&options.capture)?;
    enter(&lab, &lab.air_namespace())?;
    let socket = sys::packet_socket()?;
    socket.attach_filter(&[DROP_ALL])?;
    sys::bind_packet_socket(&socket, nix::net::if_::if_nametoindex(port.as_str())?)?;
    socket.set_nonblocking(false).context("cannot open the port")?;

    let per_second = f64::from(options.per_second);
    let count =
        options.seconds.map_or(packets.len() as u64, |seconds| (seconds * per_second) as u64);
    let start = Instant::now();
    let mut written = 0;
    for (index, packet) in (0..count).zip(packets.iter().cycle()) {
        let due = Duration::from_secs_f64(index as f64 / per_second);
        if let Some(early) = due.checked_sub(start.elapsed()) {
            std::thread::sleep(early.max(PACING));
        }
        written += u64::from(socket.send(packet).is_ok());
    }
    let seconds = start.elapsed().as_secs_f64();
    if written < count {
        let refused = count - written;
        output::warn(format_args!("the port refused {refused}: it is down, or they do not fit it"));
    }
    output::print(format_args!("wrote {written} packets in {seconds:.2} s\n"))
}

fn read_packets(path: &Path) -> Result<Vec<Vec<u8>>, FileError> {
    let (mut packets, mut total) = (Vec::new(), 0);
    for packet in capture::Reader::open(path)? {
        match packet {
            Ok(packet) if packet.link_type == capture::RADIOTAP => {
                total += size_of::<Vec<u8>>() + packet.data.len();
                packets.push(packet.data);
            }
            Ok(_) => {}
            Err(error) if packets.is_empty() => return Err(error),
            Err(error) => output::warn(error),
        }
        if total > LARGEST_CAPTURE {
            return Err(FileError::new(
                path,
                "over the limit of 256 MiB; cut it with `editcap -c`",
            ));
        }
    }
    if packets.is_empty() {
        let remedy = "capture on an interface in monitor mode";
        return Err(FileError::new(path, format!("no packet has link type 127; {remedy}")));
    }
    Ok(packets)
}

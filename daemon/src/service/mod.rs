//! The thread that talks to clients. It reaches the node only by handing requests, one at a time,
//! to the traffic loop.

mod control;
mod desk;
mod http;
mod socket_file;

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, mpsc};

use anyhow::anyhow;
use fairmac_control::{Request, Response};
use fairmac_files::config::DaemonConfig;
use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::net::{TcpListener, UnixListener};

use desk::{Desk, Question};
use socket_file::SocketFile;

/// The traffic loop's end. It becomes readable, edge-triggered, when a request waits.
pub struct Service {
    questions: mpsc::Receiver<Question>,
    doorbell: Arc<EventFd>,
    _socket_file: SocketFile,
}

impl Service {
    pub fn start(config: &DaemonConfig) -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (socket_file, listener) = SocketFile::bind(config)?;
        let doorbell =
            Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
        let (sender, questions) = mpsc::channel();
        let desk = Arc::new(Desk::new(sender, doorbell.clone()));

        if let Some(address) = config.metrics {
            let listener = runtime.block_on(TcpListener::bind(address)).map_err(|error| {
                anyhow!("cannot serve metrics on {address}: {error}; set `metrics` to another port")
            })?;
            runtime.spawn(http::serve(listener, desk.clone()));
        }
        let listener = runtime.block_on(async { UnixListener::from_std(listener) })?;
        std::thread::Builder::new()
            .name("clients".into())
            .spawn(move || runtime.block_on(control::serve(listener, desk)))?;
        Ok(Self { questions, doorbell, _socket_file: socket_file })
    }

    pub fn answer(&self, mut answer: impl FnMut(Request) -> Response) {
        for (request, reply) in self.questions.try_iter() {
            // The client may have gone.
            let _ = reply.send(answer(request));
        }
    }
}

impl AsFd for Service {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }
}

//! The thread that talks to clients. It reaches the node only by handing requests, one at a time,
//! to the traffic loop.

mod control;
mod http;
mod socket_file;

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::anyhow;
use fairmac_control::{MAX_CLIENTS, Request, Response};
use fairmac_files::config::DaemonConfig;
use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::net::{TcpListener, UnixListener};
use tokio::sync::{Mutex, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};

use socket_file::SocketFile;

/// How long a client may take to send a request, or to read an answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// The pause between answers, which bounds the time that clients can take from traffic.
const REST: Duration = Duration::from_millis(10);

type Question = (Request, oneshot::Sender<Response>);

/// The traffic loop's end. It becomes readable, edge-triggered, when a request waits.
pub struct Service {
    questions: mpsc::Receiver<Question>,
    doorbell: Arc<EventFd>,
    _socket_file: SocketFile,
}

/// The clients' end.
struct Desk {
    questions: mpsc::Sender<Question>,
    doorbell: Arc<EventFd>,
    next_turn: Mutex<Instant>,
}

impl Service {
    pub fn start(config: &DaemonConfig) -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (socket_file, listener) = SocketFile::bind(config)?;
        let doorbell =
            Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
        let (sender, questions) = mpsc::channel();
        let next_turn = Mutex::new(Instant::now());
        let desk = Arc::new(Desk { questions: sender, doorbell: doorbell.clone(), next_turn });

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

impl Desk {
    async fn ask(&self, request: Request) -> Response {
        let mut next_turn = self.next_turn.lock().await;
        if Instant::now() < *next_turn {
            sleep_until(*next_turn).await;
        }
        *next_turn = Instant::now() + REST;
        let (reply, response) = oneshot::channel();
        if self.questions.send((request, reply)).is_ok() {
            let _ = self.doorbell.write(1);
        }
        response.await.unwrap_or_else(|_| Response::Error("the daemon is stopping".into()))
    }
}

/// The connections of one listener. The oldest makes way for a new one, so that stalled clients
/// cannot lock others out.
#[derive(Default)]
struct Clients(VecDeque<JoinHandle<io::Result<()>>>);

impl Clients {
    async fn admit(
        &mut self,
        accepted: io::Result<impl Future<Output = io::Result<()>> + Send + 'static>,
    ) {
        // Out of descriptors, the listener would be ready again at once.
        let Ok(conversation) = accepted else { return sleep(Duration::from_millis(100)).await };
        self.0.retain(|client| !client.is_finished());
        if self.0.len() == MAX_CLIENTS
            && let Some(oldest) = self.0.pop_front()
        {
            oldest.abort();
            let _ = oldest.await;
        }
        self.0.push_back(tokio::spawn(conversation));
    }
}

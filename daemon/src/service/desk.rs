//! What both listeners share: the way to the traffic loop, and the limits on clients.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use fairmac_control::{MAX_CLIENTS, Request, Response};
use nix::sys::eventfd::EventFd;
use tokio::sync::{Mutex, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};

/// How long a client may take to send a request, or to read an answer.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// The pause between answers, which bounds the time that clients can take from traffic.
const REST: Duration = Duration::from_millis(10);

pub type Question = (Request, oneshot::Sender<Response>);

/// The clients' end.
pub struct Desk {
    questions: mpsc::Sender<Question>,
    doorbell: Arc<EventFd>,
    next_turn: Mutex<Instant>,
}

impl Desk {
    pub fn new(questions: mpsc::Sender<Question>, doorbell: Arc<EventFd>) -> Self {
        Self { questions, doorbell, next_turn: Mutex::new(Instant::now()) }
    }

    pub async fn ask(&self, request: Request) -> Response {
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
pub struct Clients(VecDeque<JoinHandle<io::Result<()>>>);

impl Clients {
    pub async fn admit(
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

//! Lets a player's requests for a stream go one at a time. A newer one cancels any that is still under way.

use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use tokio_util::sync::CancellationToken;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a newer request has the same player_id")]
pub struct Superseded;

#[derive(Default)]
struct Queue {
    /// Held by the request that is under way, until it has let go of all that it took.
    turn: Arc<tokio::sync::Mutex<()>>,
    newest: CancellationToken,
}

/// By the player's id.
#[derive(Default)]
pub struct Succession(Mutex<HashMap<String, Queue>>);

impl Succession {
    pub async fn run<T>(&self, player_id: &str, request: impl Future<Output = T>) -> Result<T, Superseded> {
        let superseded = CancellationToken::new();
        let turn = {
            let mut queues = self.0.lock();
            queues.retain(|_, queue| Arc::strong_count(&queue.turn) > 1);
            let queue = queues.entry(player_id.into()).or_default();
            queue.newest.cancel();
            queue.newest = superseded.clone();
            queue.turn.clone()
        };
        let _turn = superseded.run_until_cancelled(turn.lock()).await.ok_or(Superseded)?;
        superseded.run_until_cancelled(request).await.ok_or(Superseded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_newer_request_cancels_its_own_players_and_runs_once_that_has_let_go() {
        let succession = Succession::default();
        let place = tokio::sync::Mutex::new(());
        let older = succession.run("a", async {
            let _place = place.lock().await;
            std::future::pending::<()>().await;
        });
        let other = succession.run("b", tokio::task::yield_now());
        let newer = succession.run("a", async { place.try_lock().is_ok() });
        assert_eq!(tokio::join!(biased; older, other, newer), (Err(Superseded), Ok(()), Ok(true)));
    }
}

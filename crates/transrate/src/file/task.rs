//! A frame to be coded by whichever thread comes to it first.

use super::rendition::CodingContext;
use super::work::Work;
use crate::stages::Coder;
use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use std::sync::Arc;

struct TaskState {
    work: Box<Work>,
    /// Until the frame is coded.
    coder: Option<Coder>,
}

/// Whoever runs it holds its lock. It is empty once it is collected.
pub(super) struct CodingTask(Mutex<Option<TaskState>>);

impl CodingTask {
    /// Does nothing if another thread has it.
    pub fn run(&self, context: CodingContext) {
        if let Some(mut state) = self.0.try_lock() {
            state.iter_mut().for_each(|state| state.complete(context));
        }
    }
}

impl TaskState {
    fn complete(&mut self, context: CodingContext) {
        if let Some(mut coder) = self.coder.take() {
            context.code(&mut coder, &mut self.work);
        }
    }
}

/// Where tasks are posted.
pub(super) struct TaskQueue {
    sender: Sender<Arc<CodingTask>>,
    pub posted: Receiver<Arc<CodingTask>>,
    has_helper: bool,
}

impl TaskQueue {
    pub fn new(has_helper: bool) -> Self {
        let (sender, posted) = crossbeam_channel::unbounded();
        Self { sender, posted, has_helper }
    }

    pub fn hand_out(&self, work: Box<Work>, coder: Coder) -> Arc<CodingTask> {
        let task = Arc::new(CodingTask(Mutex::new(Some(TaskState { work, coder: Some(coder) }))));
        if self.has_helper {
            _ = self.sender.send(task.clone());
        }
        task
    }

    /// Runs it if nobody has. While another thread is at it, this one runs others.
    pub fn collect(&self, task: &CodingTask, context: CodingContext) -> Option<Box<Work>> {
        while task.0.is_locked()
            && let Ok(other) = self.posted.try_recv()
        {
            other.run(context);
        }
        let mut state = task.0.lock().take()?;
        state.complete(context);
        Some(state.work)
    }
}

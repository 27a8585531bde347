//! A vocoder that works in the caller's own task.

use std::collections::VecDeque;

use lmr_iwf_adapter::BoxFuture;

use crate::{Reply, Request, Vocoder};

/// Answers each request at once with what `work` makes of it.
pub struct Inline<F> {
    work: F,
    replies: VecDeque<Reply>,
}

impl<F> Inline<F> {
    pub fn new(work: F) -> Self {
        let replies = VecDeque::new();
        Self { work, replies }
    }
}

impl<F: FnMut(&Request) -> Option<Reply> + Send> Vocoder for Inline<F> {
    fn request(&mut self, request: Request) {
        self.replies.retain(|reply| !request.cancels(reply));
        self.replies.extend((self.work)(&request));
    }

    fn reply(&mut self) -> BoxFuture<'_, Reply> {
        Box::pin(async {
            match self.replies.pop_front() {
                Some(reply) => reply,
                None => std::future::pending().await,
            }
        })
    }
}

//! Private calls between a radio and an MCPTT user, in either role (TS 24.379 11.1.1).

mod call;
mod emergency;
mod setup;

use std::collections::BTreeMap;
use std::time::Instant;

use super::context::Cx;
use super::wire::Incoming;
use super::{CallInput, Handled};
use crate::bridge::{CallEnd, Floor, Indication, Pair, Scope};
use crate::sip::DialogId;
use crate::timers::Timers;
use call::Call;

#[derive(Debug, Default)]
pub struct PrivateCalls {
    calls: BTreeMap<Pair, Call>,
    timers: Timers<Pair>,
}

impl PrivateCalls {
    /// Runs a step of a pair's call, if there is one, and drops the call once it is over.
    fn with_call<T>(
        &mut self,
        cx: &mut Cx,
        pair: &Pair,
        step: impl FnOnce(&mut Call, &mut Cx) -> T,
    ) -> Option<T> {
        let call = self.calls.get_mut(pair)?;
        let result = step(call, cx);
        call.advance(cx);
        self.timers.set(pair.clone(), call.deadline(cx.config));
        if call.is_over() {
            self.timers.stop(pair);
            if let Some(call) = self.calls.remove(pair) {
                call.close(cx)
            }
        }
        Some(result)
    }

    pub fn dial(&mut self, cx: &mut Cx, pair: &Pair) {
        match Call::dial(cx, pair) {
            Ok(call) => {
                self.calls.insert(pair.clone(), call);
                self.with_call(cx, pair, |_, _| ());
            }
            Err(why) => {
                cx.indicate(Indication::Released(pair.clone(), why));
                cx.attend(&pair.into());
            }
        }
    }

    pub fn handle_invite(&mut self, cx: &mut Cx, dialog: DialogId, incoming: &Incoming) -> Handled {
        let (role, pair) = setup::parties(cx, incoming)?;
        if self.calls.contains_key(&pair) && !incoming.is_urgent() {
            return Err(setup::refusal(CallEnd::Busy));
        }
        // An emergency replaces the pair's call, which the caller evidently no longer has.
        self.with_call(cx, &pair, |call, cx| {
            call.end(cx, CallEnd::Released, "it was set up again")
        });
        let call = Call::receive(cx, role, &pair, dialog, incoming)?;
        self.calls.insert(pair.clone(), call);
        self.with_call(cx, &pair, |_, _| ());
        Ok(())
    }

    pub fn handle_call(&mut self, cx: &mut Cx, pair: &Pair, input: CallInput) -> Handled {
        if let (CallInput::Talk(over, _), false) = (&input, self.calls.contains_key(pair)) {
            cx.floor_news(
                &pair.into(),
                *over,
                Floor::Refused("the call is over".into()),
            );
        }
        self.with_call(cx, pair, |call, cx| call.handle(cx, input))
            .unwrap_or(Ok(()))
    }

    pub fn ringing(&mut self, cx: &mut Cx, pair: &Pair) {
        self.with_call(cx, pair, Call::ringing);
    }

    pub fn answer(&mut self, cx: &mut Cx, pair: &Pair) {
        self.with_call(cx, pair, Call::answer);
    }

    pub fn hang_up(&mut self, cx: &mut Cx, pair: &Pair, why: CallEnd) {
        self.with_call(cx, pair, |call, cx| call.radio_hung_up(cx, why));
    }

    pub fn attend(&mut self, cx: &mut Cx, pair: &Pair) {
        if self.with_call(cx, pair, |_, _| ()).is_none() {
            emergency::settle_without_call(cx, &Scope::from(pair));
        }
    }

    pub fn unfinished(&self) -> usize {
        self.calls.len() + self.timers.running()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        while let Some(pair) = self.timers.expire(cx.now) {
            self.with_call(cx, &pair, Call::handle_timeout);
        }
    }

    pub fn shut_down(&mut self, cx: &mut Cx) {
        for pair in self.calls.keys().cloned().collect::<Vec<_>>() {
            self.with_call(cx, &pair, |call, cx| {
                call.end(cx, CallEnd::Released, "the gateway is stopping")
            });
        }
    }
}

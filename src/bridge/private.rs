//! The radio end of a private call. A channel carries one at a time.

use lmr_iwf_adapter::{
    self as adapter, Command, Destination, Priority, PrivateCall, PrivateCalls, RadioId, Report,
    Talk,
};

use super::{Bridge, CallEnd, Cx, Pair, Request, Scope};
use crate::events::{Event, Topic};
use crate::ids::{ChannelId, McpttId};
use crate::media::ChannelControl;

#[derive(Debug, Clone)]
pub(super) struct PrivateEnd {
    pub pair: Pair,
    radio: RadioId,
}

impl Bridge {
    /// A radio dials, on a channel that sets its private calls up.
    pub(super) fn private_setup(&mut self, cx: &mut Cx, channel: ChannelId, call: &PrivateCall) {
        if self.turns_away(cx, channel, Some(&call.radio), call.priority) {
            let release = Command::PrivateRelease(CallEnd::Unreachable.into());
            return command(cx, channel, release);
        }
        self.radio_hung_up(cx, channel, CallEnd::Released);
        let caller = self.radios.heard(cx, channel, Some(&call.radio), None);
        let numbers = &cx.config.private_calls.numbers;
        match call.number.as_ref().and_then(|number| numbers.get(number)) {
            Some(user) => {
                self.dial(cx, channel, &call.radio, &caller, user, call.priority);
            }
            None => {
                let text = format!("{caller} dialled a number that private_calls.numbers lacks");
                cx.out
                    .event(Event::warning(Topic::Call, &cx.config[channel].name, text));
                command(
                    cx,
                    channel,
                    Command::PrivateRelease(CallEnd::Unreachable.into()),
                );
            }
        }
    }

    /// The call that a private over belongs to, dialling it if need be.
    pub(super) fn private_over(
        &mut self,
        cx: &mut Cx,
        channel: ChannelId,
        caller: &McpttId,
        number: &RadioId,
        talk: &Talk,
    ) -> Option<Scope> {
        if self.turns_away(cx, channel, talk.talker.as_ref(), talk.priority) {
            return None;
        }
        let running = self.channel(channel).private_call();
        match cx.config[channel].capabilities.private_calls {
            PrivateCalls::Connected => return running.map(Scope::from),
            PrivateCalls::PerOver => {}
            _ => return None,
        }
        // A caller without a number was heard as the channel's own identity. Any other number may
        // be another radio's, and that speech is none of our business.
        let dialled = cx.config.private_calls.numbers.get(number);
        let to_us = cx.config[channel].adapter.own_id().as_ref() == Some(number);
        let same = |pair: &&Pair| pair.radio == *caller && (to_us || dialled == Some(&pair.user));
        if let Some(pair) = running.filter(same) {
            return Some(pair.into());
        }
        let (user, radio) = (dialled?, talk.talker.as_ref()?);
        let hangs_up_own = running.is_some_and(|pair| pair.radio == *caller);
        if !hangs_up_own && !self.may_take(cx, channel, talk.priority) {
            let text = format!("{caller} cannot call {user}: another private call is running");
            cx.out
                .event(Event::warning(Topic::Call, &cx.config[channel].name, text));
            let tone = Talk::new(Destination::Radio(radio.clone()), None);
            cx.out.channel(
                channel,
                ChannelControl::Tone(crate::media::Tone::Busy, tone),
            );
            return None;
        }
        self.radio_hung_up(cx, channel, CallEnd::Released);
        Some(self.dial(cx, channel, radio, caller, user, talk.priority))
    }

    /// A disabled channel has no private calls, so an emergency in one becomes an alert.
    fn turns_away(
        &mut self,
        cx: &mut Cx,
        channel: ChannelId,
        radio: Option<&RadioId>,
        priority: Priority,
    ) -> bool {
        let disabled = self.channel(channel).disabled;
        if disabled && priority == Priority::Emergency {
            self.alert_pressed(cx, channel, Report::new(radio.cloned(), None));
        }
        disabled
    }

    fn dial(
        &mut self,
        cx: &mut Cx,
        channel: ChannelId,
        radio: &RadioId,
        caller: &McpttId,
        user: &McpttId,
        priority: Priority,
    ) -> Scope {
        let pair = Pair {
            radio: caller.clone(),
            user: user.clone(),
        };
        if let Some(elsewhere) = self.channel_of(&pair) {
            self.clear_channel(cx, elsewhere);
        }
        let scope = Scope::from(&pair);
        self.channels[channel.0].private = Some(PrivateEnd {
            pair: pair.clone(),
            radio: radio.clone(),
        });
        cx.request(Request::Dial(pair));
        self.declare(cx, &scope, channel, caller, priority);
        scope
    }

    /// An MCPTT user calls a radio.
    pub(super) fn ring(&mut self, cx: &mut Cx, pair: Pair, manual_answer: bool) {
        let priority = cx.board.condition(&Scope::from(&pair)).priority();
        let (channel, radio) = match self.reach(cx, &pair.radio, priority) {
            Ok(found) => found,
            Err(why) => return cx.request(Request::HangUp(pair, why)),
        };
        self.clear_channel(cx, channel);
        if cx.config[channel].capabilities.private_calls == PrivateCalls::Connected {
            let number = cx.config.number_of(&pair.user).cloned();
            let mut call = PrivateCall::new(radio.clone(), number);
            call.priority = priority;
            call.manual_answer = manual_answer;
            command(cx, channel, Command::PrivateSetup(call));
        } else {
            // These radios have no hook to lift.
            if manual_answer {
                cx.request(Request::Ringing(pair.clone()));
            }
            cx.request(Request::Answer(pair.clone()));
        }
        self.channels[channel.0].private = Some(PrivateEnd { pair, radio });
    }

    /// The channel where a radio was last heard. One that has not been heard is looked for only
    /// if a single channel could have it.
    fn reach(
        &self,
        cx: &Cx,
        user: &McpttId,
        priority: Priority,
    ) -> Result<(ChannelId, RadioId), CallEnd> {
        let config = cx.config;
        let mut places: Vec<(ChannelId, RadioId)> = match self.radios.get(user) {
            Some(radio) => vec![(radio.channel, radio.id.clone())],
            None => (0..config.channels.len())
                .map(ChannelId)
                .filter_map(|channel| Some((channel, config.radio_of(channel, user)?)))
                .collect(),
        };
        places.retain(|(c, _)| config[*c].capabilities.private_calls != PrivateCalls::No);
        let (channel, radio) = places.pop().ok_or(CallEnd::NotCarried)?;
        let state = self.channel(channel);
        let in_use = state.receiving.is_some() || state.transmitting;
        if !places.is_empty() || !state.is_in_service() {
            Err(CallEnd::Unreachable)
        } else if !self.may_take(cx, channel, priority) || in_use && priority == Priority::Normal {
            Err(CallEnd::Busy)
        } else {
            Ok((channel, radio))
        }
    }

    /// Whether a call of this priority may replace the channel's private call.
    fn may_take(&self, cx: &Cx, channel: ChannelId, priority: Priority) -> bool {
        let running = self.channel(channel).private.as_ref();
        running.is_none_or(|end| cx.board.condition(&Scope::from(&end.pair)).priority() < priority)
    }

    pub(super) fn private_progress(
        &self,
        cx: &mut Cx,
        channel: ChannelId,
        progress: fn(Pair) -> Request,
    ) {
        if let Some(end) = &self.channel(channel).private {
            cx.request(progress(end.pair.clone()));
        }
    }

    pub(super) fn user_answered(&self, cx: &mut Cx, pair: &Pair) {
        if let Some(channel) = self.channel_of(pair) {
            command(cx, channel, Command::PrivateAnswer);
        }
    }

    pub(super) fn user_hung_up(&mut self, cx: &mut Cx, pair: &Pair, why: CallEnd) {
        if let Some(channel) = self.channel_of(pair) {
            self.give_up_all(cx, &pair.into(), why.words());
            self.channels[channel.0].private = None;
            command(cx, channel, Command::PrivateRelease(why.into()));
        }
    }

    pub(super) fn radio_hung_up(&mut self, cx: &mut Cx, channel: ChannelId, why: CallEnd) {
        if let Some(end) = self.channels[channel.0].private.take() {
            self.give_up_all(cx, &Scope::from(&end.pair), why.words());
            cx.request(Request::HangUp(end.pair, why));
        }
    }

    /// Ends both sides of a channel's private call.
    pub(super) fn clear_channel(&mut self, cx: &mut Cx, channel: ChannelId) {
        if self.channel(channel).private.is_some() {
            self.radio_hung_up(cx, channel, CallEnd::Released);
            command(
                cx,
                channel,
                Command::PrivateRelease(CallEnd::Released.into()),
            );
        }
    }

    fn channel_of(&self, pair: &Pair) -> Option<ChannelId> {
        self.private_destination(pair).map(|(channel, _)| channel)
    }

    pub(super) fn private_destination(&self, pair: &Pair) -> Option<(ChannelId, Destination)> {
        self.channels.iter().enumerate().find_map(|(index, state)| {
            let end = state.private.as_ref().filter(|end| end.pair == *pair)?;
            Some((ChannelId(index), Destination::Radio(end.radio.clone())))
        })
    }
}

/// Only channels that set their calls up have any use for these commands.
fn command(cx: &mut Cx, channel: ChannelId, command: Command) {
    if cx.config[channel].capabilities.private_calls == PrivateCalls::Connected {
        cx.out.channel(channel, ChannelControl::Adapter(command));
    }
}

impl From<CallEnd> for adapter::PrivateEnd {
    fn from(why: CallEnd) -> Self {
        match why {
            CallEnd::Released => Self::Released,
            CallEnd::Busy => Self::Busy,
            CallEnd::Declined => Self::Declined,
            CallEnd::Unreachable | CallEnd::NotCarried => Self::Unreachable,
        }
    }
}

impl From<adapter::PrivateEnd> for CallEnd {
    fn from(why: adapter::PrivateEnd) -> Self {
        match why {
            adapter::PrivateEnd::Released => Self::Released,
            adapter::PrivateEnd::Busy => Self::Busy,
            adapter::PrivateEnd::Declined => Self::Declined,
            _ => Self::Unreachable,
        }
    }
}

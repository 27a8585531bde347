//! The asking side of an emergency or imminent peril: a radio's request, its answer, and what a
//! controlling function announces (TS 24.379 6.2.8, 10.1.1.2.1, 10.1.2.2.1, 11.1.1.2.1).

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Position, Priority};

use super::body::Info;
use super::context::{Backoff, Cx};
use super::persona::is_same_user;
use super::refusal::{Warning, in_words, is_passing};
use super::wire::Bodies;
use crate::bridge::{Alert, Scope};
use crate::ids::McpttId;
use crate::sip::{ClientTxn, Response};
use crate::store::{Delivery, Petition, Urgency};

const RETRY_LIMIT: Duration = Duration::from_secs(4);
/// How long the INFO that warning 149 promises is waited for.
const INFO_WAIT: Duration = Duration::from_secs(4);

/// A petition as it goes into a request.
#[derive(Debug, Clone)]
pub struct Ask {
    pub petition: Petition,
    /// The alert, or its cancel, that goes with it.
    alert: Option<bool>,
    pub position: Option<Position>,
    /// The controlling function has announced the opposite meanwhile. There is no telling which
    /// came first, so it is asked again.
    crossed: bool,
}

/// Puts a scope's petitions to its controlling function, one at a time.
#[derive(Debug, Default)]
pub struct Petitioner {
    state: State,
    backoff: Backoff,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Ready,
    Asking(Ask, ClientTxn),
    AwaitingInfo(Ask, Instant),
    Pausing(Instant),
}

impl Ask {
    /// Fills in who asks for what.
    pub fn write(&self, info: &mut Info) {
        let Petition {
            user,
            urgency,
            declare,
        } = &self.petition;
        info.calling_user = Some(user.clone());
        info.client_id = Some(user.client_id());
        info.indicate(*urgency, *declare);
        let declares_emergency = *declare && *urgency == Urgency::Emergency;
        info.alert = self.alert.or(declares_emergency.then_some(false));
    }

    /// The priority that the call is to have.
    pub fn priority(&self) -> Priority {
        match self.petition.declare {
            true => self.petition.urgency.priority(),
            false => Priority::Normal,
        }
    }

    /// Settles the alert that went with it. With no verdict it is left to be sent by itself.
    fn settle_alert(&self, cx: &mut Cx, scope: &Scope, stands: Option<bool>) {
        let Some(raise) = self.alert else { return };
        let user = &self.petition.user;
        cx.board.set_sending(scope, user, false);
        match (raise, stands) {
            (true, Some(true)) => cx.board.set_delivery(scope, user, Delivery::Confirmed),
            (true, Some(false)) => {
                let refused = Delivery::Refused("the controlling function did not allow it".into());
                cx.board.set_delivery(scope, user, refused);
            }
            (false, Some(stands)) => {
                settle_cancel(cx, scope, user, stands.then_some("not allowed"))
            }
            (_, None) => {}
        }
        cx.attend(scope);
    }
}

impl Petitioner {
    /// The petition that may be sent now.
    pub fn next<'a>(&self, cx: &'a Cx, scope: &Scope) -> Option<&'a Petition> {
        let petitions = &cx.board.condition(scope).petitions;
        petitions
            .first()
            .filter(|_| matches!(self.state, State::Ready))
    }

    /// Prepares that petition. [`Self::sent`] must follow.
    pub fn prepare(&self, cx: &mut Cx, scope: &Scope, with_alert: bool) -> Option<Ask> {
        let petition = self.next(cx, scope)?.clone();
        let rides = |alert: &&Alert| {
            with_alert
                && petition.urgency == Urgency::Emergency
                && alert.due() == Some(petition.declare)
        };
        let alert = cx.board.alert(scope, &petition.user).filter(rides);
        let ask = Ask {
            alert: alert.map(|_| petition.declare),
            position: alert.and_then(|a| a.position).filter(|_| petition.declare),
            petition,
            crossed: false,
        };
        if ask.alert.is_some() {
            cx.board.set_sending(scope, &ask.petition.user, true);
        }
        Some(ask)
    }

    /// `None` if the request could not be sent after all.
    pub fn sent(&mut self, cx: &mut Cx, scope: &Scope, ask: Ask, txn: Option<ClientTxn>) {
        match txn {
            Some(txn) => self.state = State::Asking(ask, txn),
            None => self.pause(cx, scope, &ask),
        }
    }

    /// The petition that is under way in this transaction.
    pub fn asked_in(&self, txn: ClientTxn) -> Option<&Petition> {
        match &self.state {
            State::Asking(ask, asking) if *asking == txn => Some(&ask.petition),
            _ => None,
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.state, State::Ready)
    }

    /// Takes a final response. `false` if it is not to a petition.
    pub fn handle_response(
        &mut self,
        cx: &mut Cx,
        scope: &Scope,
        txn: ClientTxn,
        response: &Response,
    ) -> bool {
        let ask = match &self.state {
            State::Asking(ask, asking) if *asking == txn => ask.clone(),
            _ => return false,
        };
        self.state = State::Ready;
        if response.status() == 491 {
            // The endpoint has already waited out the glare (RFC 3261 14.1).
            ask.settle_alert(cx, scope, None);
            return true;
        }
        if !response.is_success() && (is_passing(response) || response.status() == 481) {
            self.pause(cx, scope, &ask);
            return true;
        }
        self.backoff = Backoff::default();
        let info = Bodies::of_response(response).info;
        if !(ask.crossed && response.is_success()) {
            conclude(cx, scope, &ask.petition, response, &info);
        }
        match (response.is_success(), info.alert) {
            (true, None) if ask.alert.is_some() && Warning::INFO_PENDING.is_in(response) => {
                self.state = State::AwaitingInfo(ask, cx.now + INFO_WAIT);
            }
            (true, stated) => ask.settle_alert(cx, scope, stated.or(ask.alert)),
            // Published servers put `alert-ind` false in every refusal of an emergency, without
            // having judged the alert, so it gets a request of its own.
            (false, Some(false)) if ask.alert == Some(true) => ask.settle_alert(cx, scope, None),
            (false, stated) => ask.settle_alert(cx, scope, stated),
        }
        true
    }

    /// Notes what the controlling function has announced by another way.
    pub fn overhear(&mut self, info: &Info) {
        if let State::Asking(ask, _) = &mut self.state {
            ask.crossed |= info.indication(ask.petition.urgency) == Some(!ask.petition.declare);
        }
    }

    /// Takes the INFO that tells what a 2xx with warning 149 left open.
    pub fn handle_info(&mut self, cx: &mut Cx, scope: &Scope, info: &Info) {
        adopt_condition(cx, scope, info, None);
        if let State::AwaitingInfo(ask, _) = &self.state {
            ask.settle_alert(cx, scope, info.alert.or(ask.alert));
            self.state = State::Ready;
        }
    }

    /// Gives up on a transaction whose dialog we are ending. The petition stays on the board.
    pub fn abandon(&mut self, cx: &mut Cx, scope: &Scope) {
        if let State::Asking(ask, _) | State::AwaitingInfo(ask, _) = std::mem::take(&mut self.state)
        {
            ask.settle_alert(cx, scope, None);
        }
    }

    /// Ends a pause early, because something has changed.
    pub fn hurry(&mut self) {
        if let State::Pausing(_) = self.state {
            self.state = State::Ready;
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::AwaitingInfo(_, at) | State::Pausing(at) => Some(at),
            _ => None,
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx, scope: &Scope) {
        if self.deadline().is_some_and(|at| at <= cx.now) {
            self.abandon(cx, scope);
        }
    }

    fn pause(&mut self, cx: &mut Cx, scope: &Scope, ask: &Ask) {
        ask.settle_alert(cx, scope, None);
        self.state = State::Pausing(cx.now + self.backoff.next(RETRY_LIMIT));
    }
}

/// Acts on the final answer to a petition. Any refusal of a cancel leaves the state in force.
fn conclude(cx: &mut Cx, scope: &Scope, petition: &Petition, response: &Response, info: &Info) {
    let (user, urgency) = (&petition.user, petition.urgency);
    cx.board.answer(scope, petition);
    let stated = info.indication(urgency);
    let granted = response.is_success() && stated.is_none_or(|stands| stands == petition.declare);
    match (petition.declare, granted) {
        (true, true) => cx.board.declare(scope, urgency, Some(user)),
        (false, true) => cx.board.end(scope, urgency, Some(user)),
        (_, false) => {
            let why = match response.is_success() {
                true => "the controlling function did not allow it".into(),
                false => in_words(response),
            };
            cx.board.refuse(scope, user, urgency, petition.declare, why);
        }
    }
    // The answer may tell of a state that we did not know of.
    for urgency in Urgency::ALL
        .into_iter()
        .filter(|u| info.indication(*u) == Some(true))
    {
        cx.board.declare(scope, urgency, None);
    }
}

/// Acts on the final answer to an alert's cancel, unless the radio has alerted again since.
pub fn settle_cancel(cx: &mut Cx, scope: &Scope, user: &McpttId, refusal: Option<&str>) {
    let alert = cx
        .board
        .alert(scope, user)
        .filter(|a| a.delivery != Delivery::Pending);
    let Some(by) = alert.and_then(|alert| alert.cancel_by.clone()) else {
        return;
    };
    match refusal {
        None => cx.board.clear(scope, user, Some(&by)),
        Some(why) => cx.board.refuse_cancel(scope, user, why),
    }
}

/// Takes over the state that a controlling function announces.
pub fn adopt_condition(cx: &mut Cx, scope: &Scope, info: &Info, by: Option<&McpttId>) {
    for urgency in Urgency::ALL {
        match info.indication(urgency) {
            Some(true) => cx.board.declare(scope, urgency, by),
            Some(false) => cx.board.end(scope, urgency, by),
            None => {}
        }
    }
}

/// Takes over all that a controlling function's request to the user `to` announces.
/// `opening` is set for the INVITE that opens a dialog.
pub fn adopt(cx: &mut Cx, scope: &Scope, bodies: &Bodies, to: &McpttId, opening: bool) {
    let info = &bodies.info;
    adopt_condition(cx, scope, info, info.calling_user.as_ref());
    let unnamed = || match scope {
        Scope::Group(group) => cx.config[*group].id.clone(),
        Scope::Private(pair) => pair.user.clone(),
    };
    let sender = info.calling_user.clone().unwrap_or_else(unnamed);
    let declares = info.emergency == Some(true) || info.imminent_peril == Some(true);
    match info.alert {
        // Beside an emergency's cancel it says only that an alert still stands.
        Some(true)
            if opening
                || info.emergency != Some(false)
                || cx.board.alerts_in(scope).next().is_none() =>
        {
            let alert = Alert::new(sender, bodies.position, info.organisation.clone());
            cx.board.raise_copy(cx.now, scope, alert, to);
        }
        Some(false) if info.originated_by.is_some() || !(opening || declares) => {
            let owner = info.originated_by.as_ref().unwrap_or(&sender);
            // A radio's own cancel comes back to us as a member of its group, perhaps after it
            // has alerted again. And no cancel can be meant for an alert that is still on its way.
            let stale = |a: &Alert| {
                a.origin.is_some() && (*owner == sender || a.delivery == Delivery::Pending)
            };
            let meant = |a: &&Alert| is_same_user(cx, scope, &a.user, owner) && !stale(a);
            let alerts = cx.board.alerts_in(scope).filter(meant);
            for user in alerts.map(|alert| alert.user.clone()).collect::<Vec<_>>() {
                cx.board.clear(scope, &user, Some(&sender));
            }
        }
        _ => {}
    }
}

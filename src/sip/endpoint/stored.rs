//! Subscriptions that outlive a restart.
//!
//! A dialog's CSeq must keep rising, but a write for every NOTIFY would be too slow. So a stored
//! dialog holds a number well ahead of the one in use, and a restored dialog goes on from there.
//! [`Event::ExportStale`] asks for a new copy when half of that lead is used up. No clock is
//! involved, as a small computer may start without knowing the date.

use serde::{Deserialize, Serialize};

use super::dialog::{Dialog, Path, Phase};
use super::{DialogId, Endpoint, Event};
use crate::ids::ServerId;
use crate::sip::{Message, Method};

/// CSeq stays below 2^31 (RFC 3261 8.1.1.5), which leaves room for 200,000 restarts.
const CSEQ_LEAD: u32 = 10_000;

/// A stored format: fields may be added with defaults, but never renamed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredDialog {
    call_id: String,
    local: String,
    local_tag: String,
    remote: String,
    remote_tag: String,
    contact: String,
    target: String,
    routes: Vec<String>,
    /// No request has used a higher number.
    cseq: u32,
}

impl Dialog {
    /// Whether the CSeq has just come too close to the stored one. True once per export.
    pub(super) fn outgrows_export(&mut self) -> bool {
        let needed = self.path.cseq.saturating_add(CSEQ_LEAD / 2);
        self.reserved_cseq
            .take_if(|reserved| *reserved < needed)
            .is_some()
    }
}

impl Endpoint {
    /// What to store of a subscription, once it is accepted. `None` for any other dialog.
    pub fn export(&mut self, id: DialogId) -> Option<StoredDialog> {
        let dialog = self.dialogs.get_mut(&id)?;
        if dialog.call.is_some() || dialog.phase != Phase::Confirmed {
            return None;
        }
        let path = dialog.path.clone();
        let cseq = path.cseq.saturating_add(CSEQ_LEAD);
        dialog.reserved_cseq = Some(cseq);
        Some(StoredDialog {
            call_id: path.call_id,
            local: path.local,
            local_tag: path.local_tag,
            remote: path.remote,
            remote_tag: path.remote_tag?,
            contact: dialog.contact.clone(),
            target: path.target,
            routes: path.routes,
            cseq,
        })
    }

    /// Takes up a stored subscription. The first request in it brings [`Event::ExportStale`].
    pub fn restore(&mut self, server: ServerId, stored: StoredDialog) -> DialogId {
        let path = Path {
            call_id: stored.call_id,
            local: stored.local,
            remote: stored.remote,
            local_tag: stored.local_tag,
            remote_tag: Some(stored.remote_tag),
            target: stored.target,
            routes: stored.routes,
            cseq: stored.cseq,
            credentials: None,
            hop: None,
        };
        let mut dialog = Dialog::new(server, path, &Method::Subscribe, stored.contact);
        dialog.phase = Phase::Confirmed;
        dialog.reserved_cseq = Some(stored.cseq);
        self.add_dialog(dialog)
    }

    /// Follows the peer to a new Contact (RFC 3261 12.2), which a stored copy must learn too.
    pub(super) fn retarget<Start>(&mut self, id: DialogId, message: &Message<Start>) {
        if let Some(dialog) = self.dialogs.get_mut(&id)
            && dialog.path.retarget(message)
            && dialog.reserved_cseq.take().is_some()
        {
            self.events.push_back(Event::ExportStale { dialog: id });
        }
    }
}

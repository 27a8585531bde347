//! The parameters of `a=fmtp:MCPTT` (TS 24.380 12 and 14).

use std::fmt;

use crate::ids::Ssrc;

/// What one side says about floor control.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FloorOptions {
    pub queueing: bool,
    /// The highest floor priority that the participant may ask for.
    pub priority: Option<u8>,
    /// In an offer, it asks for the floor. In an answer, the request was taken up.
    pub implicit_request: bool,
    /// In an offer, a grant in the answer is understood. In an answer, the floor is granted.
    pub granted: bool,
    /// In the answer to an implicit request, the SSRC to talk with.
    pub ssrc: Option<Ssrc>,
    /// The SSRC wanted in floor messages sent to the author.
    pub floor_ssrc: Option<Ssrc>,
}

impl FloorOptions {
    /// Skips what it does not know, such as the format name that some servers write twice.
    pub(in crate::mcptt::body) fn parse(text: &str) -> Self {
        let mut options = Self::default();
        for option in text.to_ascii_lowercase().split([';', ':', ',', ' ', '\t']) {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            let set = !matches!(value, "0" | "false");
            match name {
                "mc_queueing" | "mc_queuing" | "mc_queing" => options.queueing = set,
                "mc_priority" => options.priority = value.parse().ok(),
                "mc_implicit_request" => options.implicit_request = set,
                "mc_granted" => options.granted = set,
                "mc_ssrc" => options.ssrc = value.parse().ok().map(Ssrc),
                "mc_floor_ssrc" => options.floor_ssrc = value.parse().ok().map(Ssrc),
                _ => {}
            }
        }
        options
    }

    /// As much of these options as may be said in answer to `offered`.
    pub fn within(self, offered: Self) -> Self {
        let priorities = self.priority.zip(offered.priority);
        Self {
            queueing: self.queueing && offered.queueing,
            priority: priorities.map(|(ours, offered)| ours.min(offered)),
            implicit_request: self.implicit_request && offered.implicit_request,
            granted: self.granted && offered.granted,
            ssrc: self.ssrc.filter(|_| offered.implicit_request),
            floor_ssrc: offered.floor_ssrc.and(self.floor_ssrc),
        }
    }
}

impl fmt::Display for FloorOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flag = |name: &str, set: bool| set.then(|| name.to_owned());
        let ssrc = |name, ssrc: Option<Ssrc>| Some(format!("{name}={}", ssrc?.0));
        let options = [
            flag("mc_queueing", self.queueing),
            self.priority.map(|level| format!("mc_priority={level}")),
            flag("mc_granted", self.granted),
            flag("mc_implicit_request", self.implicit_request),
            ssrc("mc_ssrc", self.ssrc),
            ssrc("mc_floor_ssrc", self.floor_ssrc),
        ];
        let options: Vec<_> = options.into_iter().flatten().collect();
        f.write_str(&options.join(";"))
    }
}

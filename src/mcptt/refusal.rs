//! Saying no, and understanding it: SIP statuses with MCPTT warnings (TS 24.379 4.4).

use std::fmt;

use super::body::{BodyError, Info};
use crate::config::Config;
use crate::sip::{Part, Response};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Warning(pub u16, &'static str);

impl Warning {
    pub const NOT_HOME: Self = Self(
        100,
        "function not allowed due to the group's home being elsewhere",
    );
    pub const NOT_ITS_USER: Self = Self(100, "function not allowed due to the user's domain");
    pub const NOT_MCPTT: Self = Self(
        100,
        "function not allowed due to missing MCPTT feature tags",
    );
    pub const NOT_BUILT: Self = Self(100, "function not allowed due to the kind of call");
    pub const NO_PRIVATE_CALLS: Self = Self(
        100,
        "function not allowed due to the radio system having no private calls",
    );
    pub const WRONG_PRIORITY: Self = Self(100, "function not allowed due to the Resource-Priority");
    pub const TOO_MANY_AFFILIATIONS: Self = Self(102, "too many simultaneous affiliations");
    pub const NO_FOCUS: Self = Self(104, "isfocus not assigned");
    pub const NO_PRIVATE_RIGHT: Self = Self(107, "user not authorised to make private calls");
    pub const DECLINED: Self = Self(110, "user declined the call invitation");
    pub const WITHOUT_REQUIRED: Self = Self(
        111,
        "group call proceeded without all required group members",
    );
    pub const ABANDONED: Self = Self(
        112,
        "group call abandoned due to required group members not part of the group session",
    );
    pub const NOT_MEMBER: Self = Self(116, "user is not part of the MCPTT group");
    pub const IS_PREARRANGED: Self = Self(
        117,
        "the group identity indicated in the request is a prearranged group",
    );
    pub const IS_CHAT: Self = Self(
        118,
        "the group identity indicated in the request is a chat group",
    );
    pub const MAY_NOT_INITIATE: Self =
        Self(119, "user is not authorised to initiate the group call");
    pub const NOT_AFFILIATED: Self = Self(120, "user is not affiliated to this group");
    pub const TOO_MANY_PARTICIPANTS: Self = Self(122, "too many participants");
    pub const SESSION_EXISTS: Self = Self(123, "MCPTT session already exists");
    pub const ENCRYPTED: Self = Self(140, "unable to decrypt XML content");
    pub const UNKNOWN_USER: Self = Self(141, "user unknown to the participating function");
    pub const NO_CALLEE: Self = Self(145, "unable to determine called party");
    pub const INFO_PENDING: Self = Self(149, "SIP INFO request pending");
    pub const CONTRADICTION: Self = Self(150, "invalid combinations of data received in MIME body");
    pub const UNKNOWN_GROUP: Self = Self(
        163,
        "the group identity indicated in the request does not exist",
    );

    pub fn add_to(self, response: Response, config: &Config) -> Response {
        let host = config.gateway.id.domain().unwrap_or("iwf");
        response.with_header("Warning", format!("399 {host} \"{} {}\"", self.0, self.1))
    }

    /// Matches on the number alone: servers word the texts differently.
    pub fn is_in(self, response: &Response) -> bool {
        let number = self.0.to_string();
        warnings(response).any(|text| text.split(' ').next() == Some(&number))
    }
}

/// A final failure response.
#[derive(Debug)]
pub struct Refusal(Box<(Response, Option<Warning>)>);

impl Refusal {
    pub fn new(status: u16, warning: Warning) -> Self {
        Self(Box::new((Response::new(status), Some(warning))))
    }

    pub fn forbidden(warning: Warning) -> Self {
        Self::new(403, warning)
    }

    pub fn plain(status: u16) -> Self {
        Response::new(status).into()
    }

    /// 403 with the state that stands (TS 24.379 6.3.3.1.14).
    pub fn stating(state: &Info) -> Self {
        let part = Part::new(Info::CONTENT_TYPE, state.to_bytes());
        Response::new(403).with_parts(vec![part]).into()
    }

    pub fn overloaded() -> Self {
        Response::new(500).with_header("Retry-After", 2).into()
    }

    pub fn into_response(self, config: &Config) -> Response {
        match *self.0 {
            (response, Some(warning)) => warning.add_to(response, config),
            (response, None) => response,
        }
    }
}

impl From<Response> for Refusal {
    fn from(response: Response) -> Self {
        Self(Box::new((response, None)))
    }
}

impl From<BodyError> for Refusal {
    fn from(error: BodyError) -> Self {
        let status = match error {
            BodyError::Encrypted => return Self::forbidden(Warning::ENCRYPTED),
            BodyError::NoAudio | BodyError::NoAmrWb | BodyError::SrtpOnly => 488,
            _ => 400,
        };
        Response::new(status).with_reason(&error.to_string()).into()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (response, warning) = &*self.0;
        f.write_str(&in_words(response))?;
        warning.map_or(Ok(()), |Warning(code, text)| write!(f, " ({code} {text})"))
    }
}

fn warnings(response: &Response) -> impl Iterator<Item = &str> {
    let values = response.headers("Warning");
    values.filter_map(|value| value.split('"').nth(1).map(str::trim))
}

/// A response as the log gives it.
pub fn in_words(response: &Response) -> String {
    if response.is_local() {
        return response.reason().to_owned();
    }
    let warning = warnings(response).next().map(|text| format!(" ({text})"));
    let (status, reason) = (response.status(), response.reason());
    format!("{status} {reason}{}", warning.unwrap_or_default())
}

/// Whether a failure says "not now" rather than "no", so that the request is worth repeating.
pub fn is_passing(response: &Response) -> bool {
    response.is_local() || matches!(response.status(), 408 | 480 | 491 | 500 | 502..=504)
}

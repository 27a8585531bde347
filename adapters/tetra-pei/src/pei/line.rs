//! What the radio sends, read generously.

use std::str::FromStr;

use super::{Bits, CallId, Cause, MAX_SSI, Refusal};

/// Twice the hex of the longest message.
const MAX_LINE: usize = 1024;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Line {
    /// `OK`, `ERROR` or `+CME ERROR`.
    Result(Result<(), Refusal>),
    /// `+CTICN`.
    Incoming(IncomingCall),
    /// `+CTOCP`.
    Progress {
        call: CallId,
        group: Option<bool>,
        ringing: bool,
    },
    /// `+CTCC`.
    Connected {
        call: CallId,
        group: Option<bool>,
        duplex: bool,
        encrypted: bool,
    },
    /// `+CTXG` or `+CTXI`.
    Grant(TransmitGrant),
    /// `+CDTXC`.
    Ceased { call: CallId, may_request: bool },
    /// `+CTXW`.
    Paused(CallId),
    /// `+CTCR`.
    Released(CallId, Cause),
    /// `+CTSDSR` with its data.
    ShortData(ShortData),
    /// `+CMGS`, once it says how the sending went.
    Sent { failed: bool, reference: Option<u8> },
    /// The row of `+CNUMF` that names the radio itself.
    OwnIdentity(Identity),
    /// The row of `+CTGS` that names the selected group.
    Selected(u32),
    /// The row of `+CTSP` that routes calls to the gateway.
    CallsRouted,
    /// `+CREG`.
    Registration(u8),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    pub ssi: u32,
    /// Country and network code.
    pub network: Option<(u32, u32)>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IncomingCall {
    pub call: CallId,
    pub service: u8,
    pub from: Option<Identity>,
    pub to: Option<Identity>,
    pub group: Option<bool>,
    pub manual_answer: bool,
    pub encrypted: bool,
    pub priority: u8,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TransmitGrant {
    pub call: CallId,
    pub grant: Grant,
    pub may_request: bool,
    pub encrypted: bool,
    pub talker: Option<Identity>,
    /// It takes the floor from whoever had it.
    pub interrupt: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grant {
    Ours,
    Refused,
    Queued,
    Another,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ShortData {
    pub service: u8,
    pub from: Option<Identity>,
    pub to: Option<Identity>,
    pub data: Bits,
}

impl Identity {
    /// Whether both can be the same radio.
    pub fn matches(self, other: Self) -> bool {
        let networks = self.network.zip(other.network);
        self.ssi == other.ssi && networks.is_none_or(|(a, b)| a == b)
    }
}

impl FromStr for Identity {
    type Err = ();

    /// Splits by length, since radios do not agree on the identity type beside it.
    fn from_str(digits: &str) -> Result<Self, ()> {
        let number: u64 = digits.parse().map_err(drop)?;
        let (prefix, ssi) = (number / 100_000_000, (number % 100_000_000) as u32);
        let split = |at| Some(((prefix / at) as u32, (prefix % at) as u32));
        let network = match digits.len() {
            _ if prefix == 0 => None,
            15 => split(10_000),
            16 | 17 => split(100_000),
            _ => return Err(()),
        };
        (ssi <= MAX_SSI).then_some(Self { ssi, network }).ok_or(())
    }
}

/// Turns bytes into lines, leaving out echoes and whatever the gateway has no use for.
#[derive(Debug, Default)]
pub struct Reader {
    partial: Vec<u8>,
    /// The name of the last answer: a list's later rows may lack it.
    list: String,
    /// The fields of a `+CTSDSR` whose data has yet to come.
    header: Option<String>,
}

impl Reader {
    pub fn read(&mut self, bytes: &[u8]) -> Vec<Line> {
        let mut lines = Vec::new();
        for &byte in bytes {
            match byte {
                b'\r' | b'\n' => {
                    let partial = std::mem::take(&mut self.partial);
                    let text = String::from_utf8_lossy(&partial).to_ascii_uppercase();
                    if !text.trim().is_empty() && partial.len() < MAX_LINE {
                        tracing::trace!("from the radio: {text:?}");
                        lines.extend(self.line(text.trim()));
                    }
                }
                b' '..=b'~' if self.partial.len() < MAX_LINE => self.partial.push(byte),
                // Noise from a cable being plugged in, or a line without end.
                _ => {}
            }
        }
        lines
    }

    fn line(&mut self, text: &str) -> Option<Line> {
        if text.bytes().all(|byte| byte.is_ascii_hexdigit())
            && let Some(header) = self.header.take()
        {
            return Fields::new(&header).short_data(text);
        }
        // A line cut short by a restart can have the next one joined to it.
        let named = text.rsplit_once(':');
        let named = named.and_then(|(head, fields)| Some((head.rsplit_once('+')?.1, fields)));
        let (name, fields) = named.unwrap_or((text, ""));
        let result = match name {
            "OK" => Ok(()),
            "ERROR" | "NO CARRIER" | "BUSY" => Err(Refusal::Unexplained),
            "CME ERROR" => Err(fields
                .trim()
                .parse()
                .map_or(Refusal::Unexplained, Refusal::Code)),
            "CTSDSR" => {
                self.header = Some(fields.to_owned());
                return None;
            }
            "CNUMF" | "CTGS" | "CTSP" => {
                name.clone_into(&mut self.list);
                return Fields::new(fields).row(name);
            }
            _ if named.is_some() => return Fields::new(fields).report(name),
            _ => return Fields::new(text).row(&self.list),
        };
        self.list.clear();
        Some(Line::Result(result))
    }
}

struct Fields<'a>(Vec<&'a str>);

impl<'a> Fields<'a> {
    fn new(text: &'a str) -> Self {
        let fields = text.split(',');
        Self(fields.map(|field| field.trim_matches([' ', '"'])).collect())
    }

    fn get<T: FromStr>(&self, index: usize) -> Option<T> {
        self.0.get(index)?.parse().ok()
    }

    fn is(&self, index: usize, value: u32) -> bool {
        self.get(index) == Some(value)
    }

    fn is_group(&self, index: usize) -> Option<bool> {
        self.get(index).map(|comms: u8| comms != 0)
    }

    fn row(&self, list: &str) -> Option<Line> {
        match (list, self.get::<u8>(0)?) {
            ("CNUMF", 0 | 6) => self.get(1).map(Line::OwnIdentity),
            ("CTGS", 1) => self.get(1).map(|group: Identity| Line::Selected(group.ssi)),
            ("CTSP", 1 | 2) => self.is(1, 0).then_some(Line::CallsRouted),
            _ => None,
        }
    }

    fn report(&self, name: &str) -> Option<Line> {
        let call = self.get(0)?;
        Some(match name {
            "CTICN" => Line::Incoming(IncomingCall {
                call,
                service: self.get(2).unwrap_or(super::service::SPEECH),
                from: self.get(4),
                manual_answer: self.is(5, 0),
                encrypted: self.is(7, 1),
                group: self.is_group(8),
                to: self.get(11),
                priority: self.get(12).unwrap_or(0),
            }),
            "CTOCP" => Line::Progress {
                call,
                group: self.is_group(6),
                ringing: self.is(1, 2),
            },
            "CTCC" => Line::Connected {
                call,
                group: self.is_group(5),
                duplex: self.is(2, 0),
                encrypted: self.is(4, 1),
            },
            "CTXG" | "CTXI" => Line::Grant(TransmitGrant {
                call,
                grant: *[Grant::Ours, Grant::Refused, Grant::Queued, Grant::Another]
                    .get(self.get::<usize>(1)?)?,
                may_request: !self.is(2, 1),
                encrypted: self.is(3, 1),
                talker: self.get(5),
                interrupt: name == "CTXI",
            }),
            "CDTXC" => Line::Ceased {
                call,
                may_request: !self.is(1, 1),
            },
            "CTXW" => Line::Paused(call),
            "CTCR" => Line::Released(call, Cause(self.get(1).unwrap_or(0))),
            "CMGS" if self.is(1, 4) || self.is(1, 5) => Line::Sent {
                failed: self.is(1, 5),
                reference: self.get(2),
            },
            "CREG" => Line::Registration(self.get(0)?),
            _ => return None,
        })
    }

    fn short_data(&self, hex: &str) -> Option<Line> {
        let (from, to, length) = match self.0.len() {
            count @ (3 | 4) => (None, self.get(1), self.get(count - 1)),
            _ => (self.get(1), self.get(3), self.get(5)),
        };
        Some(Line::ShortData(ShortData {
            service: self.get(0)?,
            from,
            to,
            data: Bits::from_hex(hex, length.unwrap_or(usize::MAX))?,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Vec<Line> {
        let mut reader = Reader::default();
        text.bytes().flat_map(|byte| reader.read(&[byte])).collect()
    }

    #[test]
    fn identities_are_split_by_their_length() {
        for digits in ["901999900010011", "9010999900010011", "09010999900010011"] {
            let identity: Identity = digits.parse().unwrap();
            assert_eq!((identity.ssi, identity.network), (10011, Some((901, 9999))));
            assert!(identity.matches("10011".parse().unwrap()));
            assert!(!identity.matches("262100100010011".parse().unwrap()));
        }
        for digits in ["", "16777216", "4930123456", "-1", &"9".repeat(30)] {
            assert_eq!(digits.parse::<Identity>(), Err(()), "{digits}");
        }
    }

    #[test]
    fn echo_noise_and_missing_spaces_are_tolerated() {
        let long = "7".repeat(5000);
        assert_eq!(
            read(&format!("AT+CUTXC=1\r\r\n\0ok\r\n{long}\r\n+CTX+CTCR:46\n")),
            [Line::Result(Ok(())), Line::Released(46, Cause(0))]
        );
    }

    #[test]
    fn later_rows_of_a_list_need_no_name() {
        assert_eq!(
            read("+CTSP: 1,3,130\r\n+CREG: 1\r\n2,0,0\r\nOK\r\n2,0,0\r\n"),
            [
                Line::Registration(1),
                Line::CallsRouted,
                Line::Result(Ok(()))
            ]
        );
    }

    #[test]
    fn short_data_survives_a_short_header_and_a_line_in_between() {
        for header in ["13,2000,16", "13,2000,0,16", "13,,,2000,0,16,0"] {
            let data = ShortData {
                service: 13,
                from: None,
                to: "2000".parse().ok(),
                data: Bits::from_iter([0x80, 0x04]),
            };
            assert_eq!(
                read(&format!("+CTSDSR: {header}\r\nOK\r\n8004ff\r\n")),
                [Line::Result(Ok(())), Line::ShortData(data)]
            );
        }
    }
}

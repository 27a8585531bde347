//! CCDI's frames: a letter, a length, parameters, a checksum and a carriage return.

use lmr_iwf_adapter::RadioId;

use crate::heard::{Edge, Heard};

const MAX_FRAME: usize = 5 + 255;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Request {
    Identify,
    ReportProgress,
    ReportCallers,
    Key,
    Unkey,
}

impl Request {
    pub fn frame(self) -> String {
        match self {
            Self::Identify => frame('q', ""),
            Self::ReportProgress => frame('f', "041"),
            Self::ReportCallers => frame('f', "031"),
            Self::Key => frame('f', "91"),
            Self::Unkey => frame('f', "90"),
        }
    }

    /// Completes "the command to".
    pub fn purpose(self) -> &'static str {
        match self {
            Self::Identify => "identify itself",
            Self::ReportProgress => "report carrier",
            Self::ReportCallers => "report callers",
            Self::Key => "key",
            Self::Unkey => "unkey",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Refusal {
    /// It was spoilt on the way or came too soon, so it is worth sending again.
    Garbled,
    Unsupported,
    NotAllowed,
    Fault,
}

impl Refusal {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Garbled => "it arrived damaged; check `baud` and the cable",
            Self::Unsupported => "this model does not support it",
            Self::NotAllowed => "its programming or state forbids it",
            Self::Fault => "it reports a fault",
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Message {
    Prompt,
    Model,
    Refused(Refusal),
    Carrier(bool),
    TransmitInhibited,
    Restarted,
    Ring(Heard),
    Other,
}

pub fn frame(letter: char, parameters: &str) -> String {
    let body = format!("{letter}{:02X}{parameters}", parameters.len());
    format!("{body}{:02X}\r", checksum(&body))
}

fn checksum(body: &str) -> u8 {
    body.bytes().fold(0, u8::wrapping_sub)
}

/// The letter and parameters of a line that is a sound frame.
pub fn split(line: &str) -> Option<(&str, &str)> {
    let (body, sum) = line.split_at_checked(line.len().checked_sub(2)?)?;
    let (letter, length, parameters) = (body.get(..1)?, body.get(1..3)?, body.get(3..)?);
    let sound = u8::from_str_radix(sum, 16) == Ok(checksum(body))
        && usize::from_str_radix(length, 16) == Ok(parameters.len());
    sound.then_some((letter, parameters))
}

/// Cuts the port's bytes into messages.
#[derive(Debug, Default)]
pub struct Reader {
    line: String,
}

impl Reader {
    pub fn read(&mut self, bytes: &[u8]) -> Vec<Message> {
        bytes.iter().filter_map(|&byte| self.take(byte)).collect()
    }

    fn take(&mut self, byte: u8) -> Option<Message> {
        match byte {
            b'.' if self.line.is_empty() => return Some(Message::Prompt),
            b'\r' if !self.line.is_empty() => {
                let line = std::mem::take(&mut self.line);
                // Noise ahead of a frame must not cost an emergency call.
                let frame = (0..line.len()).find_map(|start| split(&line[start..]));
                return Some(frame.and_then(parse).unwrap_or(Message::Other));
            }
            b'a'..=b'z' if self.line.is_empty() => self.line.push(char::from(byte)),
            b' '..=b'~' if !self.line.is_empty() => {
                if self.line.len() == MAX_FRAME {
                    self.line.remove(0);
                }
                self.line.push(char::from(byte));
            }
            // XON, XOFF and noise.
            _ => {}
        }
        None
    }
}

fn parse((letter, parameters): (&str, &str)) -> Option<Message> {
    Some(match letter {
        "m" => Message::Model,
        "r" => Message::Ring(ring(parameters)?),
        "e" => Message::Refused(match parameters {
            "002" | "005" => Refusal::Garbled,
            "001" | "003" => Refusal::Unsupported,
            "006" => Refusal::NotAllowed,
            _ => Refusal::Fault,
        }),
        "p" => match parameters.get(..2)? {
            "02" => Message::TransmitInhibited,
            "05" => Message::Carrier(true),
            "06" => Message::Carrier(false),
            "1F" => Message::Restarted,
            _ => return None,
        },
        _ => return None,
    })
}

fn ring(parameters: &str) -> Option<Heard> {
    let (kind, rest) = parameters.split_at_checked(5)?;
    let (status, parties) = rest.split_at_checked(2).unwrap_or_default();
    let &[_, call, priority, _, page] = kind.as_bytes() else {
        return None;
    };
    Some(Heard {
        // A call to another radio is given as `destination-caller`.
        radio: parties.rsplit('-').next().and_then(RadioId::new),
        talk: (call == b'0' && page == b'0').then_some(Edge::Leading),
        emergency: priority == b'1',
        status: status.parse().ok(),
        position: None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Vec<Message> {
        Reader::default().read(text.as_bytes())
    }

    #[test]
    fn requests_are_the_frames_of_the_manual_and_of_a_working_driver() {
        use Request::*;
        let frames = [Identify, ReportProgress, ReportCallers, Key, Unkey].map(Request::frame);
        assert_eq!(
            frames.concat(),
            "q002F\rf03041A2\rf03031A3\rf0291CE\rf0290CF\r"
        );
    }

    #[test]
    fn a_dot_is_a_prompt_only_between_frames() {
        use Message::*;
        assert_eq!(
            read(".m0813102.03A3\r.\x13p02\x1105C9\r.e03006A2\r"),
            [
                Prompt,
                Model,
                Prompt,
                Carrier(true),
                Prompt,
                Refused(Refusal::NotAllowed)
            ]
        );
    }

    #[test]
    fn a_damaged_frame_is_dropped_and_noise_before_a_sound_one_is_skipped() {
        let messages = read("p0205C8\rp03\rzz\u{ff}p0206C8\r");
        assert_eq!(
            messages,
            [Message::Other, Message::Other, Message::Carrier(false)]
        );
    }

    #[test]
    fn a_ring_names_the_caller_and_its_urgency() {
        assert_eq!(read("r0714000FFA6\r"), [Message::Ring(Heard::default())]);
        let emergency = [Message::Ring(Heard {
            radio: Some(12345.into()),
            talk: Some(Edge::Leading),
            emergency: true,
            ..Heard::default()
        })];
        assert_eq!(read("r0C00110FF123459E\r"), emergency);
        assert_eq!(read(&frame('r', "00110FF54321-12345")), emergency);
    }
}

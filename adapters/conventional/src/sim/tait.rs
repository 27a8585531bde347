//! A Tait TM8100 in Command mode, as its serial port shows it.

use crate::ccdi::frame::{frame, split};

#[derive(Debug, Default)]
pub struct Tait {
    pub keyed: bool,
    /// It neither obeys nor answers.
    pub hung: bool,
    /// It obeys but does not answer.
    pub mute: bool,
    /// It refuses the command with these parameters, with this error.
    pub refuses: Option<(&'static str, &'static str)>,
    /// Every line that it has been sent.
    pub commands: Vec<String>,
    reports_progress: bool,
    reports_callers: bool,
    line: String,
    said: String,
}

impl Tait {
    pub fn receive(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if byte != b'\r' {
                self.line.push(char::from(byte));
                continue;
            }
            let line = std::mem::take(&mut self.line);
            if !self.hung {
                self.obey(&line);
            }
            self.commands.push(line);
        }
    }

    /// What it has said since the last call.
    pub fn take_said(&mut self) -> Vec<u8> {
        let said = std::mem::take(&mut self.said);
        if self.mute { Vec::new() } else { said.into() }
    }

    pub fn carrier(&mut self, present: bool) {
        self.progress(if present { "05" } else { "06" });
    }

    pub fn progress(&mut self, parameters: &str) {
        if self.reports_progress {
            self.say('p', parameters);
        }
    }

    /// A Selcall voice call to its group.
    pub fn ring(&mut self, caller: &str, emergency: bool) {
        let caller = if self.reports_callers { caller } else { "" };
        self.say('r', &format!("00{}10FF{caller}", u8::from(emergency)));
    }

    /// Forgets its set-up, and says so if `announced`.
    pub fn restart(&mut self, announced: bool) {
        (self.keyed, self.reports_progress, self.reports_callers) = (false, false, false);
        if announced {
            self.say('p', "1F0");
        }
    }

    fn obey(&mut self, line: &str) {
        self.said.push('.');
        match (split(line), self.refuses) {
            (Some((_, parameters)), Some((refused, error))) if parameters == refused => {
                self.say('e', error);
            }
            (Some(("q", "")), _) => self.say('m', "13102.03"),
            (Some(("f", "041")), _) => self.reports_progress = true,
            (Some(("f", "031")), _) => self.reports_callers = true,
            (Some(("f", "91")), _) => self.keyed = true,
            (Some(("f", "90")), _) => self.keyed = false,
            (Some(_), _) => self.say('e', "001"),
            (None, _) => self.say('e', "002"),
        }
    }

    fn say(&mut self, letter: char, parameters: &str) {
        self.said += &frame(letter, parameters);
        self.said.push('.');
    }
}

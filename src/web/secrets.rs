//! Blanks the secrets in a SIP message. Its length stays the same, so Content-Length holds.

/// Headers with credentials, and SDP attributes with keys (RFC 4568, RFC 4567).
const LINES: [&str; 5] = [
    "authorization",
    "proxy-authorization",
    "authentication-info",
    "a=crypto",
    "a=key-mgmt",
];
/// An element of the mcptt-info body (TS 24.379 F.1).
const ELEMENT: &[u8] = b"mcptt-access-token";
const BLANK: u8 = b'*';

pub fn blank(message: &mut [u8]) {
    let mut secret = false;
    for line in message.split_inclusive_mut(|byte| *byte == b'\n') {
        // A header may be folded over several lines (RFC 3261 7.3.1).
        let folded = line.starts_with(b" ") || line.starts_with(b"\t");
        let mut value = 0;
        if !(folded && secret) {
            value = line.iter().position(|b| *b == b':').map_or(0, |at| at + 1);
            let name = line[..value.saturating_sub(1)].trim_ascii();
            secret = (LINES.iter()).any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
        }
        if secret {
            cover(&mut line[value..]);
        }
    }

    let mut rest = message;
    while let Some(content) = opening_tag_end(rest) {
        rest = &mut rest[content..];
        let end = closing_tag(rest).unwrap_or(rest.len());
        cover(&mut rest[..end]);
    }
}

fn cover(text: &mut [u8]) {
    let visible = text.iter_mut().filter(|byte| !byte.is_ascii_whitespace());
    visible.for_each(|byte| *byte = BLANK);
}

/// Where each tag of the element begins, whatever its prefix, with where its name is.
fn tags(text: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    let names = text.windows(ELEMENT.len()).enumerate();
    let names = names.filter(|(_, name)| name.eq_ignore_ascii_case(ELEMENT));
    names.filter_map(|(name, _)| {
        let before = &text[..name];
        let start = before.iter().rposition(|b| b"<> \t\r\n".contains(b))?;
        (before[start] == b'<').then_some((start, name))
    })
}

fn opening_tag_end(text: &[u8]) -> Option<usize> {
    tags(text).find_map(|(start, name)| {
        let end = name + text[name..].iter().position(|byte| *byte == b'>')?;
        (text[start + 1] != b'/' && text[end - 1] != b'/').then_some(end + 1)
    })
}

fn closing_tag(text: &[u8]) -> Option<usize> {
    let mut starts = tags(text).map(|(start, _)| start);
    starts.find(|start| text[start + 1] == b'/')
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blanked(text: &str) -> String {
        let mut bytes = text.as_bytes().to_vec();
        blank(&mut bytes);
        String::from_utf8_lossy(&bytes).into_owned()
    }

    #[test]
    fn credentials_and_keys_are_blanked_and_nothing_else() {
        let cases = [
            (
                "Authorization: Digest a=1\r\nTo: x\r\n",
                "Authorization: ****** ***\r\nTo: x\r\n",
            ),
            (
                "PROXY-AUTHORIZATION :a,\r\n\tb:c\r\n\r\n z",
                "PROXY-AUTHORIZATION :**\r\n\t***\r\n\r\n z",
            ),
            (
                "a=crypto:1 inline:k\na=ptime:20",
                "a=crypto:* ********\na=ptime:20",
            ),
            (
                "Subject: authorization: x\r\n y",
                "Subject: authorization: x\r\n y",
            ),
        ];
        for (text, expected) in cases {
            assert_eq!(blanked(text), expected);
        }
    }

    #[test]
    fn an_access_token_is_blanked_however_it_is_written() {
        let cases = [
            ("<T>ab</T><u>c</u><T>d</T>", "<T>**</T><u>c</u><T>*</T>"),
            (
                "<m:T type=\"Normal\"><s>ab</s></m:T>",
                "<m:T type=\"Normal\">*********</m:T>",
            ),
            (
                "Warning: no T <T/><u>c</u><T>ab</T>",
                "Warning: no T <T/><u>c</u><T>**</T>",
            ),
            ("<T>cut off", "<T>*** ***"),
        ];
        for (text, expected) in cases {
            let [text, expected] = [text, expected].map(|t| t.replace('T', "mcptt-access-token"));
            assert_eq!(blanked(&text), expected);
        }
    }

    #[test]
    fn any_jumble_keeps_its_length() {
        let pieces = [
            "<",
            "/",
            ">",
            ":",
            "\n",
            " ",
            "mcptt-access-token",
            "a=crypto",
        ];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let text: String = (0..rng.usize(..12))
                .flat_map(|_| rng.choice(pieces))
                .collect();
            assert_eq!(blanked(&text).len(), text.len());
        }
    }
}

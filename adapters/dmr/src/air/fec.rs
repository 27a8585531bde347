//! The error-correcting codes of TS 102 361-1 annex B.

use std::array::from_fn;

/// Generator polynomials, highest power first.
const HAMMING: u32 = 0x13;
pub const GOLAY: u32 = 0xc75;
pub const QUADRATIC_RESIDUE: u32 = 0x139;
const REED_SOLOMON: [u8; 3] = [0x0e, 0x38, 0x40];

/// The bits of some bytes, highest first.
pub fn bits(bytes: &[u8]) -> impl Iterator<Item = bool> + '_ {
    bytes.iter().flat_map(|&byte| word_bits(byte.into(), 8))
}

pub fn word_bits(word: u32, width: usize) -> impl Iterator<Item = bool> {
    (0..width).rev().map(move |bit| word >> bit & 1 == 1)
}

pub fn word(bits: impl Iterator<Item = bool>) -> u32 {
    bits.fold(0, |word, bit| word << 1 | u32::from(bit))
}

pub fn bytes<const N: usize>(mut bits: impl Iterator<Item = bool>) -> [u8; N] {
    from_fn(|_| word(bits.by_ref().take(8)) as u8)
}

fn remainder(mut word: u32, generator: u32) -> u32 {
    while word >> generator.ilog2() != 0 {
        word ^= generator << (word.ilog2() - generator.ilog2());
    }
    word
}

/// The message followed by the check bits of a cyclic code.
fn cyclic(message: u32, generator: u32) -> u32 {
    let shifted = message << generator.ilog2();
    shifted | remainder(shifted, generator)
}

/// The same with an even parity bit after them.
pub fn extended(message: u32, generator: u32) -> u32 {
    let word = cyclic(message, generator);
    word << 1 | word.count_ones() & 1
}

/// Corrects one wrong bit in a Hamming word.
fn correct(word: u32, width: usize) -> u32 {
    let mut candidates = (0..width).map(|bit| word ^ 1 << bit);
    (candidates.find(|&mended| remainder(mended, HAMMING) == 0)).unwrap_or(word)
}

/// Makes the columns of a matrix its rows.
fn transpose<const ROWS: usize, const COLUMNS: usize>(rows: [u32; ROWS]) -> [u32; COLUMNS] {
    from_fn(|column| {
        word(
            rows.iter()
                .map(|row| row >> (COLUMNS - 1 - column) & 1 == 1),
        )
    })
}

/// Where bit `index` of the 13 by 15 matrix is sent. One reserved bit comes before the matrix.
fn interleave(index: usize) -> usize {
    (index + 1) * 181 % 196
}

/// BPTC(196,96), B.1.1.
pub fn bptc_encode(payload: &[u8; 12]) -> [bool; 196] {
    let mut message = word_bits(0, 3).chain(bits(payload));
    let rows: [u32; 9] = from_fn(|_| cyclic(word(message.by_ref().take(11)), HAMMING));
    let columns: [u32; 15] = transpose(rows).map(|column| cyclic(column, HAMMING));
    let rows: [u32; 13] = transpose(columns);
    let mut coded = [false; 196];
    for (index, bit) in rows.iter().flat_map(|&row| word_bits(row, 15)).enumerate() {
        coded[interleave(index)] = bit;
    }
    coded
}

/// The likeliest payload. Its own checksum says whether it is right.
pub fn bptc_decode(coded: &[bool; 196]) -> [u8; 12] {
    let mut matrix = (0..195).map(|index| coded[interleave(index)]);
    let mut rows: [u32; 13] = from_fn(|_| word(matrix.by_ref().take(15)));
    // What defeats a column is often within reach of the rows, and the other way round.
    for _ in 0..4 {
        let columns: [u32; 15] = transpose(rows).map(|column| correct(column, 13));
        rows = transpose(columns).map(|row| correct(row, 15));
    }
    bytes(rows.iter().flat_map(|row| word_bits(row >> 4, 11)).skip(3))
}

/// Link control as the fragments of bursts B to E, B.2.1.
pub fn embedded_encode(link_control: &[u8; 9]) -> [u32; 4] {
    let checksum = link_control
        .iter()
        .map(|&byte| u32::from(byte))
        .sum::<u32>()
        % 31;
    let mut message = bits(link_control);
    let mut rows = [0; 8];
    for row in 0..7 {
        let information = match row {
            0 | 1 => word(message.by_ref().take(11)),
            _ => word(message.by_ref().take(10)) << 1 | checksum >> (6 - row) & 1,
        };
        rows[row] = extended(information, HAMMING);
        rows[7] ^= rows[row];
    }
    let columns: [u32; 16] = transpose(rows);
    let mut coded = columns.into_iter().flat_map(|column| word_bits(column, 8));
    from_fn(|_| word(coded.by_ref().take(32)))
}

/// Corrects up to three wrong bits. `None` if more is wrong.
pub fn embedded_decode(fragments: [u32; 4]) -> Option<[u8; 9]> {
    let mut coded = fragments.into_iter().flat_map(|part| word_bits(part, 32));
    let columns: [u32; 16] = from_fn(|_| word(coded.by_ref().take(8)));
    let received: [u32; 8] = transpose(columns);
    let mut rows = received.map(|row| extended(correct(row >> 1, 15) >> 4, HAMMING));
    // Each row is the sum of the others, so the worst can be rebuilt from them.
    let worst = (0..8).max_by_key(|&row| (rows[row] ^ received[row]).count_ones())?;
    rows[worst] ^= rows.iter().fold(0, |sum, row| sum ^ row);

    let link_control =
        bytes(rows.iter().enumerate().flat_map(|(index, row)| {
            word_bits(row >> 5, 11).take(if index < 2 { 11 } else { 10 })
        }));
    // Coding it again checks the checksum, and that no other word is as near (the distance is 8).
    let again = embedded_encode(&link_control).into_iter().zip(fragments);
    let errors: u32 = again.map(|(a, b)| (a ^ b).count_ones()).sum();
    (errors < 4).then_some(link_control)
}

/// Multiplies in GF(256).
fn multiply(a: u8, b: u8) -> u8 {
    let terms = (0..8).filter(|bit| b >> bit & 1 == 1);
    remainder(terms.fold(0, |sum, bit| sum ^ u32::from(a) << bit), 0x11d) as u8
}

/// The parity of Reed-Solomon (12,9), B.3.6.
pub fn reed_solomon(message: &[u8; 9]) -> [u8; 3] {
    message.iter().fold([0; 3], |[first, second, third], byte| {
        let [a, b, c] = REED_SOLOMON.map(|term| multiply(term, byte ^ first));
        [second ^ a, third ^ b, c]
    })
}

/// Corrects one wrong byte. `None` if more is wrong.
pub fn reed_solomon_decode(mut message: [u8; 9], parity: [u8; 3]) -> Option<[u8; 9]> {
    let expected = reed_solomon(&message);
    let syndrome: [u8; 3] = from_fn(|index| expected[index] ^ parity[index]);
    if syndrome.iter().filter(|&&byte| byte != 0).count() <= 1 {
        return Some(message);
    }
    let (place, error) = (0..9).find_map(|place| {
        let unit = reed_solomon(&from_fn(|index| u8::from(index == place)));
        let fits = |&error: &u8| {
            unit.iter()
                .zip(syndrome)
                .all(|(&u, s)| multiply(u, error) == s)
        };
        Some((place, (1..=u8::MAX).find(fits)?))
    })?;
    message[place] ^= error;
    Some(message)
}

/// The inverted CRC-CCITT of B.3.8.
pub fn crc(message: &[u8]) -> u16 {
    let step = |crc, &byte| remainder(crc << 8 ^ u32::from(byte) << 16, 0x1_1021);
    !message.iter().fold(0, step) as u16
}

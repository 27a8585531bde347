//! The 112-bit block that carries four bytes: CRC, convolutional code and interleaving.

pub const BITS: usize = 112;
/// Four bytes, their CRC and a status byte. As many parity bits follow.
const DATA_BITS: usize = 56;
/// Each parity bit covers the data bits this far back.
const TAPS: [usize; 4] = [0, 2, 5, 6];

/// The block's bits in the order they are sent.
pub fn encode(payload: [u8; 4]) -> [bool; BITS] {
    let data = u64::from(u32::from_le_bytes(payload)) | u64::from(crc(&payload)) << 32;
    let coded = u128::from(data) | u128::from(parity(data)) << DATA_BITS;
    let mut block = [false; BITS];
    for n in 0..BITS {
        block[place(n)] = coded >> n & 1 == 1;
    }
    block
}

/// The four bytes, if the CRC holds after error correction.
pub fn decode(block: &[bool; BITS]) -> Option<[u8; 4]> {
    let gather = |first: usize| {
        (0..DATA_BITS).fold(0, |word, n| word | u64::from(block[place(first + n)]) << n)
    };
    let mut data = gather(0);
    let mut failed = gather(DATA_BITS) ^ parity(data);
    // Majority logic: a wrong data bit fails all four checks that cover it.
    for n in 0..DATA_BITS {
        let checks = parity(1 << n);
        if (failed & checks).count_ones() >= 3 {
            data ^= 1 << n;
            failed ^= checks;
        }
    }
    let payload = (data as u32).to_le_bytes();
    (crc(&payload) == (data >> 32) as u16).then_some(payload)
}

fn parity(data: u64) -> u64 {
    TAPS.iter().fold(0, |sum, tap| sum ^ data << tap) & ((1 << DATA_BITS) - 1)
}

fn place(n: usize) -> usize {
    16 * (n % 7) + n / 7
}

/// The CCITT polynomial reflected, from zero, and inverted at the end.
fn crc(bytes: &[u8]) -> u16 {
    let shift = |crc: u16, _| (crc >> 1) ^ ((crc & 1) * 0x8408);
    !(bytes.iter()).fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PTT_ID: [u8; 4] = [0x01, 0x80, 0x12, 0x34];

    #[test]
    fn blocks_equal_those_of_kaufmans_library() {
        assert_eq!(crc(b"123456789"), 0xDE76);
        for (payload, sent) in [
            (PTT_ID, 0x8E94_2A2E_0699_2204_001C_18A2_2C88_u128),
            ([0, 0x80, 0x12, 0x34], 0x0816_2C2B_001F_2200_0C12_102C_2C04),
            ([0x20, 0, 0x12, 0x34], 0x0C45_080B_0419_2265_005B_9EA0_2024),
        ] {
            assert!(crate::bits(&sent.to_be_bytes()[2..]).eq(encode(payload)));
        }
    }

    #[test]
    fn any_two_wrong_bits_are_corrected() {
        for (a, b) in (0..BITS).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let mut block = encode(PTT_ID);
            block[a] ^= true;
            block[b] ^= true;
            assert_eq!(decode(&block), Some(PTT_ID), "bits {a} and {b}");
        }
    }

    #[test]
    fn a_constant_block_is_no_packet() {
        assert_eq!([false, true].map(|bit| decode(&[bit; BITS])), [None; 2]);
    }
}

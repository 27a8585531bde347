//! Short data is measured in bits and packed most significant first.

/// A string of bits that is read from the front.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Bits(std::collections::VecDeque<bool>);

impl Bits {
    /// At most `length` bits. An odd number of digits is fine. `None` if it is not hex.
    pub fn from_hex(hex: &str, length: usize) -> Option<Self> {
        let mut bits = Self::default();
        for digit in hex.chars() {
            bits.push(digit.to_digit(16)?, 4);
        }
        bits.0.truncate(length);
        Some(bits)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Appends the low `width` bits of `value`, at most 32.
    pub fn push(&mut self, value: u32, width: u32) {
        self.0.extend((0..width).rev().map(|n| value >> n & 1 == 1));
    }

    /// The next `width` bits, or the last 32 of them.
    pub fn take(&mut self, width: usize) -> Option<u32> {
        let bits = (width <= self.len()).then(|| self.0.drain(..width))?;
        Some(bits.fold(0, |value, bit| value << 1 | u32::from(bit)))
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.take(8).map(|byte| byte as u8)
    }

    /// Hex digits, the last one padded with zeros.
    pub fn into_hex(mut self) -> String {
        self.push(0, 3);
        std::iter::from_fn(|| char::from_digit(self.take(4)?, 16))
            .map(|digit| digit.to_ascii_uppercase())
            .collect()
    }
}

impl FromIterator<u8> for Bits {
    fn from_iter<T: IntoIterator<Item = u8>>(bytes: T) -> Self {
        let mut bits = Self::default();
        bytes.into_iter().for_each(|byte| bits.push(byte.into(), 8));
        bits
    }
}

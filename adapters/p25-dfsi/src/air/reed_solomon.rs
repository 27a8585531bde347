//! The shortened Reed-Solomon codes over GF(64) that guard voice headers, link control and the
//! encryption word.
//!
//! The field is built on x⁶+x+1 with α = 2, and a code with p parity symbols has the roots α¹…αᵖ.
//! A word's first symbol is its highest power. Other polynomials here start with their lowest.

const ORDER: usize = 63;
/// Parity symbols left unused when some are erased, so that a wrong guess is still noticed.
const MARGIN: usize = 2;

const POWERS: [u8; ORDER] = {
    let (mut powers, mut at) = ([1; ORDER], 1);
    while at < ORDER {
        powers[at] = double(powers[at - 1]);
        at += 1;
    }
    powers
};

const fn double(symbol: u8) -> u8 {
    (symbol << 1) ^ if symbol & 0x20 == 0 { 0 } else { 0x43 }
}

fn multiply(left: u8, right: u8) -> u8 {
    let term = |bit: u8| left * (right >> bit & 1);
    (0..6).rev().fold(0, |sum, bit| double(sum) ^ term(bit))
}

fn divide(dividend: u8, divisor: u8) -> Option<u8> {
    let log = POWERS.iter().position(|&power| power == divisor)?;
    Some(multiply(dividend, POWERS[(ORDER - log) % ORDER]))
}

fn product(left: &[u8], right: &[u8]) -> Vec<u8> {
    let mut product = vec![0; left.len() + right.len() - 1];
    for (i, &left) in left.iter().enumerate() {
        for (j, &right) in right.iter().enumerate() {
            product[i + j] ^= multiply(left, right);
        }
    }
    product
}

fn value<'a>(highest_first: impl Iterator<Item = &'a u8>, x: u8) -> u8 {
    highest_first.fold(0, |sum, term| multiply(sum, x) ^ term)
}

/// Cuts whole triples of bytes into 6-bit symbols.
pub fn symbols(bytes: &[u8]) -> Vec<u8> {
    let split = |&triple| [18, 12, 6, 0].map(|shift| (super::u24(triple) >> shift & 0x3f) as u8);
    bytes.as_chunks().0.iter().flat_map(split).collect()
}

/// The reverse of [`symbols`].
pub fn bytes(symbols: &[u8]) -> Vec<u8> {
    let join = |&[a, b, c, d]: &[u8; 4]| [a << 2 | b >> 4, b << 4 | c >> 2, c << 6 | d];
    symbols.as_chunks().0.iter().flat_map(join).collect()
}

/// The data's symbols, and so many of parity after them.
pub fn encode(data: &[u8], parity: usize) -> Vec<u8> {
    let with_root = |generator: Vec<u8>, &root| product(&generator, &[root, 1]);
    let generator = POWERS[1..=parity].iter().fold(vec![1], with_root);
    let data = symbols(data);
    let mut word = [&data[..], &vec![0; parity]].concat();
    for at in 0..data.len() {
        let factor = word[at];
        for (symbol, &term) in word[at..].iter_mut().zip(generator.iter().rev()) {
            *symbol ^= multiply(term, factor);
        }
    }
    word[..data.len()].copy_from_slice(&data);
    word
}

/// The data of a word whose missing symbols are `None`, if it can be mended.
pub fn decode(received: &[Option<u8>], parity: usize) -> Option<Vec<u8>> {
    let mut word: Vec<u8> = received.iter().map(|s| s.unwrap_or(0) & 0x3f).collect();
    let power = |at: usize| received.len() - 1 - at;
    let erased = (0..word.len()).filter(|&at| received[at].is_none());
    let erasures = erased.fold(vec![1], |all, at| product(&all, &[1, POWERS[power(at)]]));
    let erased = erasures.len() - 1;
    let spare = parity.checked_sub(if erased == 0 { 0 } else { erased + MARGIN })?;

    let syndromes = |word: &[u8]| -> Vec<u8> {
        let roots = POWERS[1..=parity].iter();
        roots.map(|&root| value(word.iter(), root)).collect()
    };
    let found = syndromes(&word);
    let errors = error_locator(&product(&found, &erasures)[erased..parity])?;
    if 2 * (errors.len() - 1) > spare {
        return None;
    }

    // Forney's algorithm.
    let locator = product(&errors, &erasures);
    let evaluator = &product(&found, &locator)[..parity];
    let odd_terms: Vec<u8> = locator.iter().copied().skip(1).step_by(2).collect();
    for (at, symbol) in word.iter_mut().enumerate() {
        let x = POWERS[(ORDER - power(at)) % ORDER];
        if value(locator.iter().rev(), x) == 0 {
            let slope = value(odd_terms.iter().rev(), multiply(x, x));
            *symbol ^= divide(value(evaluator.iter().rev(), x), slope)?;
        }
    }
    let sound = syndromes(&word).iter().all(|&syndrome| syndrome == 0);
    sound.then(|| bytes(&word[..word.len() - parity]))
}

/// Berlekamp-Massey. The result has one term more than there are errors.
fn error_locator(syndromes: &[u8]) -> Option<Vec<u8>> {
    let (mut locator, mut correction, mut errors) = (vec![1], vec![1], 0);
    for count in 0..syndromes.len() {
        correction.insert(0, 0);
        let terms = locator.iter().zip(syndromes[..=count].iter().rev());
        let miss = terms.fold(0, |sum, (&term, &syndrome)| sum ^ multiply(term, syndrome));
        if miss == 0 {
            continue;
        }
        let before = locator.clone();
        locator.resize(locator.len().max(correction.len()), 0);
        for (term, &change) in locator.iter_mut().zip(&correction) {
            *term ^= multiply(change, miss);
        }
        if 2 * errors <= count {
            errors = count + 1 - errors;
            correction = product(&before, &[divide(1, miss)?]);
        }
    }
    locator.resize(errors + 1, 0);
    Some(locator)
}

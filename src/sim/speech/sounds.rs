//! The words that the synthesiser knows, and what each of their sounds is made of.

/// In ARPAbet. A `1` marks the stressed vowel.
const WORDS: &[(&str, &str)] = &[
    ("all", "AO1 L"),
    ("and", "AX N D"),
    ("by", "B AY1"),
    ("check", "CH EH1 K"),
    ("clear", "K L IY1 R"),
    ("control", "K AX N T R OW1 L"),
    ("engine", "EH1 N JH IH N"),
    ("four", "F AO1 R"),
    ("loud", "L AW1 D"),
    ("mayday", "M EY1 D EY1"),
    ("nine", "N AY1 N"),
    ("on", "AA N"),
    ("our", "AA R"),
    ("radio", "R EY1 D IY OW"),
    ("stand", "S T AE1 N D"),
    ("units", "Y UW1 N IH T S"),
    ("way", "W EY1"),
];

/// A state of the vocal tract that is held for a time.
#[derive(Debug, Clone, Copy)]
pub struct Sound {
    pub ms: f32,
    /// The first three, in Hz, for a man's voice.
    pub formants: [f32; 3],
    pub voicing: f32,
    /// Noise at the glottis, which the formants shape.
    pub breath: f32,
    /// Noise at the tongue or lips, centred on `hiss_hz`.
    pub hiss: f32,
    pub hiss_hz: f32,
    pub stressed: bool,
}

pub const SILENCE: Sound = Sound {
    ms: 60.0,
    formants: [500.0, 1500.0, 2500.0],
    voicing: 0.0,
    breath: 0.0,
    hiss: 0.0,
    hiss_hz: 2500.0,
    stressed: false,
};

/// Where a consonant is made: its formants, and the centre of its noise.
type Place = ([f32; 3], f32);
const LIPS: Place = ([250.0, 900.0, 2200.0], 1200.0);
const RIDGE: Place = ([250.0, 1700.0, 2650.0], 3400.0);
const PALATE: Place = ([280.0, 1850.0, 2750.0], 2600.0);
const VELUM: Place = ([280.0, 1950.0, 2400.0], 1900.0);

/// `None` for a word that is not known.
pub fn of(word: &str) -> Option<Vec<Sound>> {
    let (_, phonemes) = WORDS.iter().find(|(known, _)| *known == word)?;
    let mut sounds = Vec::new();
    for name in phonemes.split(' ') {
        let stressed = name.ends_with('1');
        let parts = phoneme(name.trim_end_matches('1'))?.into_iter();
        sounds.extend(parts.map(|part| Sound {
            ms: part.ms * if stressed { 1.6 } else { 1.15 },
            stressed,
            ..part
        }));
    }
    Some(sounds)
}

fn phoneme(name: &str) -> Option<Vec<Sound>> {
    let voiced = |ms, voicing, formants| Sound {
        ms,
        formants,
        voicing,
        ..SILENCE
    };
    let vowel = |formants| vec![voiced(90.0, 1.0, formants)];
    let glide = |from, to| vec![voiced(80.0, 1.0, from), voiced(60.0, 0.8, to)];
    let noise = |ms, hiss, (formants, hiss_hz): Place| Sound {
        hiss,
        hiss_hz,
        ..voiced(ms, 0.0, formants)
    };
    let closed = |voicing, (formants, _): Place| voiced(50.0, voicing, formants);
    let soft_stop = |place| vec![closed(0.15, place), noise(12.0, 0.5, place)];
    let hard_stop = |place: Place| {
        let puff = Sound {
            breath: 1.0,
            ..voiced(35.0, 0.0, [450.0, place.0[1], place.0[2]])
        };
        vec![closed(0.0, place), noise(22.0, 0.9, place), puff]
    };
    Some(match name {
        "AA" => vowel([730.0, 1120.0, 2500.0]),
        "AE" => vowel([660.0, 1720.0, 2430.0]),
        "AO" => vowel([540.0, 850.0, 2450.0]),
        "AX" => vec![voiced(55.0, 0.8, [500.0, 1400.0, 2450.0])],
        "EH" => vowel([560.0, 1780.0, 2500.0]),
        "IH" => vowel([400.0, 1900.0, 2570.0]),
        "IY" => vowel([290.0, 2220.0, 2950.0]),
        "UW" => vowel([320.0, 1150.0, 2220.0]),
        "AW" => glide([720.0, 1300.0, 2500.0], [450.0, 930.0, 2350.0]),
        "AY" => glide([720.0, 1200.0, 2550.0], [400.0, 1950.0, 2550.0]),
        "EY" => glide([490.0, 1850.0, 2520.0], [330.0, 2150.0, 2700.0]),
        "OW" => glide([540.0, 1050.0, 2350.0], [420.0, 820.0, 2320.0]),
        "L" => vec![voiced(70.0, 0.6, [340.0, 1000.0, 2850.0])],
        "R" => vec![voiced(75.0, 0.7, [380.0, 1130.0, 1480.0])],
        "W" => vec![voiced(75.0, 0.6, [290.0, 620.0, 2150.0])],
        "Y" => vec![voiced(70.0, 0.6, [260.0, 2150.0, 3000.0])],
        "M" => vec![voiced(75.0, 0.5, [250.0, 1000.0, 2150.0])],
        "N" => vec![voiced(65.0, 0.5, [250.0, 1550.0, 2600.0])],
        "B" => soft_stop(LIPS),
        "D" => soft_stop(RIDGE),
        "T" => hard_stop(RIDGE),
        "K" => hard_stop(VELUM),
        "F" => vec![noise(90.0, 0.9, LIPS)],
        "S" => vec![noise(100.0, 0.7, RIDGE)],
        "CH" => vec![closed(0.0, PALATE), noise(85.0, 1.0, PALATE)],
        "JH" => vec![closed(0.2, PALATE), noise(45.0, 0.7, PALATE)],
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_word_is_made_of_known_sounds() {
        for (word, _) in WORDS {
            assert!(of(word).is_some(), "{word}");
        }
    }
}

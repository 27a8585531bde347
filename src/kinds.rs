//! The kinds of radio that this program knows.

use lmr_iwf_adapter::Kind;

/// One line for each adapter crate.
#[rustfmt::skip]
pub const BUILT_IN: &[Kind] = &[
    lmr_iwf_conventional::KIND,
    lmr_iwf_dmr::KIND,
    lmr_iwf_p25_dfsi::KIND,
    lmr_iwf_rtp::KIND,
    lmr_iwf_tetra_pei::KIND,
    lmr_iwf_usrp::KIND,
];

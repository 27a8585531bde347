//! The gateway with its built-in kinds of radio.

fn main() -> std::process::ExitCode {
    lmr_iwf::main(&[])
}

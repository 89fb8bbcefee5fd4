//! The `cbla` command.

fn main() -> std::process::ExitCode {
    cbla::run_command(std::env::args_os()).into()
}

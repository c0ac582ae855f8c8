use std::process::ExitCode;

fn main() -> ExitCode {
    ratewire::cli::main(std::env::args_os())
}

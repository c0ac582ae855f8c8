use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: ratewire_dpdk::DeferringAllocator = ratewire_dpdk::DeferringAllocator;

fn main() -> ExitCode {
    ratewire::cli::main(std::env::args_os())
}

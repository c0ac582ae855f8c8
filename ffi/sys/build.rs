//! Compiles the shim and generates bindings from the installed DPDK's headers.

use std::error::Error;
use std::path::PathBuf;
use std::process::Command;

/// Everything else that we use is inline in DPDK's headers or has a layout that changes between
/// releases, and goes through the shim.
const FUNCTIONS: &[&str] = &[
    "rw_.*",
    "rte_eal_init",
    "rte_eal_get_runtime_dir",
    "rte_version",
    "rte_thread_register",
    "rte_thread_unregister",
    "rte_dev_probe",
    "rte_eth_dev_start",
    "rte_eth_dev_stop",
    "rte_eth_dev_socket_id",
    "rte_eth_promiscuous_enable",
    "rte_eth_allmulticast_enable",
    "rte_mbuf_best_mempool_ops",
    "rte_pktmbuf_pool_create",
    "rte_pktmbuf_free_bulk",
    "rte_mempool_avail_count",
    "rte_mempool_free",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shim");
    let flags = compiler_flags()?;

    let mut shim = cc::Build::new();
    for flag in &flags {
        shim.flag(flag);
    }
    shim.files(["shim/shim.c", "shim/nic.c", "shim/sched.c"])
        .opt_level(3)
        .warnings(false)
        .try_compile("ratewire_shim")?;
    // After the shim, so that the linker knows which of DPDK's libraries it needs.
    pkg_config::Config::new().atleast_version("22.11").probe("libdpdk")?;

    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(&flags)
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_type("rw_.*")
        .allowlist_var("RW_.*")
        .opaque_type("rte_mbuf|rte_mempool")
        .generate_comments(false)
        .layout_tests(false)
        .derive_default(true)
        .formatter(bindgen::Formatter::None)
        .rust_edition(bindgen::RustEdition::Edition2024)
        .generate()?
        .write_to_file(PathBuf::from(std::env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}

/// All of pkg-config's flags: the `pkg-config` crate leaves out `-include` and `-march`.
fn compiler_flags() -> Result<Vec<String>, Box<dyn Error>> {
    let output = Command::new("pkg-config").args(["--cflags", "libdpdk"]).output();
    match output {
        Ok(output) if output.status.success() => {
            Ok(String::from_utf8(output.stdout)?.split_whitespace().map(String::from).collect())
        }
        _ => Err("pkg-config cannot find DPDK: run `make setup`, or install libdpdk-dev, \
                  libclang-dev and pkg-config"
            .into()),
    }
}

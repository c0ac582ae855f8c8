//! The switch beside Linux HTB, between the same veth pairs in a network namespace of their own.

use super::{Settings, heading, row};
use crate::case::{Case, Contender, address_of};
use crate::child::Child;
use crate::contenders::cores;
use crate::generator::{FLOWS, Generator};
use crate::switch::RunningSwitch;
use anyhow::{Context, Result, anyhow};
use nix::sched::{CloneFlags, unshare};
use std::process::Command;

/// Sockets and the kernel's backlog are short, so any stall of the host loses a little.
const TOLERATED_LOSS: f64 = 0.01;

pub fn beside_htb(settings: &Settings) -> Result<()> {
    // Only this thread and its children enter the namespace, which goes when they do.
    let in_namespace = || {
        unshare(CloneFlags::CLONE_NEWNET).context("the veth section needs root")?;
        compare(settings)
    };
    std::thread::scope(|scope| scope.spawn(in_namespace).join())
        .map_err(|_| anyhow!("the veth section panicked"))?
}

fn compare(settings: &Settings) -> Result<()> {
    heading(
        "Highest rate with at most 1% loss on veth, 64 connections",
        &["", "Mpps", "Searches that the generator ended"],
    );
    let cores = cores(true)?;
    shell(&cables(cores[1]))?;
    let devices = |names: [&str; 2]| {
        [0, 1].map(|index| format!("net_af_packet{index},iface={}", names[index]))
    };
    let generator = Generator {
        devices: devices(["source", "sink"]),
        core: cores[0],
        time: settings.effort.time,
    };
    let mut limited = [0; 2];
    let rates = settings.effort.alternate([0, 1], |&mut index| {
        let found = if index == 0 {
            let case = Case::new(Contender::Rcsp, FLOWS, settings.hugepages());
            let mut config = case.config(&devices(["input", "output"]), &cores[1..])?;
            config.connections.iter_mut().for_each(|connection| connection.buffer = Some(1000));
            let _switch = RunningSwitch::start(config)?;
            generator.search(2e6, TOLERATED_LOSS)?
        } else {
            shell(&htb())?;
            let found = generator.search(2e6, TOLERATED_LOSS)?;
            shell("tc qdisc del dev input ingress; tc qdisc del dev output root")?;
            found
        };
        limited[index] += u32::from(found.is_generators_limit);
        Ok(found.rate)
    })?;
    for ((name, rates), limited) in ["RCSP", "Linux HTB"].into_iter().zip(rates).zip(limited) {
        row([name.into(), rates.millions(), format!("{limited} of {}", settings.effort.runs)]);
    }
    Ok(())
}

/// Packet steering puts the kernel's work for `input` on the switch's core. It would otherwise run on the sender's.
fn cables(core: usize) -> String {
    let mask = format!("{:x}{}", 1_u32 << (core % 32), ",00000000".repeat(core / 32));
    format!(
        "ip link add name source type veth peer name input
         ip link add name output type veth peer name sink
         for link in source input output sink; do ip link set $link addrgenmode none; ip link set $link up; done
         unshare --mount sh -ec 'mount -t sysfs sysfs /sys; echo {mask} > /sys/class/net/input/queues/rx-0/rps_cpus'"
    )
}

/// A class for each connection, found through a hash on the address's last byte.
fn htb() -> String {
    let mut script = String::from(
        "tc qdisc add dev input ingress
         tc filter add dev input ingress u32 match u32 0 0 action mirred egress redirect dev output
         tc qdisc add dev output root handle 1: htb
         tc filter add dev output parent 1: prio 1 protocol ip handle 2: u32 divisor 256
         tc filter add dev output parent 1: prio 1 protocol ip u32 match u32 0 0 hashkey mask 0xff at 16 link 2:\n",
    );
    for index in 0..FLOWS {
        let (class, address) = (index + 1, address_of(index));
        script += &format!(
            "tc class add dev output parent 1: classid 1:{class:x} htb rate 1gbit burst 16k quantum 1514
             tc filter add dev output parent 1: prio 1 protocol ip u32 ht 2:{index:x}: \
                match ip dst {address} flowid 1:{class:x}\n"
        );
    }
    script
}

fn shell(script: &str) -> Result<()> {
    let mut command = Command::new("sh");
    command.args(["-ec", script]);
    Child::spawn(command)?.output().map(drop)
}

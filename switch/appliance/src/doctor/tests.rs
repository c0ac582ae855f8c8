//! Each check against a made-up `/proc`, `/sys` and `/dev`.

use super::stalls::{Cause, Gaps, Survey};
use super::*;
use ratewire_config::{Duration, Hugepages, PortConfig, Rate, SchedulerConfig};
use ratewire_dpdk::Offloads;
use std::path::PathBuf;
use tempfile::TempDir;

const POOL: u64 = 128 << 20;
const NIC: &str = "sys/bus/pci/devices/0000:3b:00.1";
const FREE_PAGES: &str = "sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages";

struct Machine {
    root: TempDir,
    config: Config,
}

impl Machine {
    /// Four cores, 1 GiB of hugepages, no capability, and a NIC that is ready for use.
    fn sound(device: &str) -> Self {
        let port =
            PortConfig { device: Some(device.into()), ..PortConfig::new("wan", Rate::gbit(1)) };
        let config = Config { ports: vec![port], ..Config::default() };
        let machine = Self { root: TempDir::new().unwrap(), config };
        machine.write("proc/self/status", "CapEff:\t0000000000000000\nCpus_allowed_list:\t0-2,5");
        machine.write("proc/self/cgroup", "0::/pods/ours");
        machine.write(FREE_PAGES, "512");
        machine.link("driver", "../drivers/vfio-pci");
        machine.link("iommu_group", "../iommu_groups/42");
        machine.write("dev/vfio/vfio", "");
        machine.write("dev/vfio/42", "");
        machine
    }

    fn prepare(&self, path: &str) -> PathBuf {
        let path = self.root.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        let _ = std::fs::remove_file(&path);
        path
    }

    fn write(&self, path: &str, text: &str) {
        std::fs::write(self.prepare(path), format!("{text}\n")).unwrap();
    }

    fn link(&self, name: &str, target: &str) {
        std::os::unix::fs::symlink(target, self.prepare(&format!("{NIC}/{name}"))).unwrap();
    }

    fn faults(&self) -> Vec<Finding> {
        let mut findings = examine(&Host::at(self.root.path()), &self.config, POOL);
        findings.retain(|finding| finding.level != Level::Ok);
        findings
    }

    #[track_caller]
    fn has_only(&self, level: Level, found: &str, mend: &str) {
        let faults = self.faults();
        let [fault] = &faults[..] else { panic!("{faults:#?}") };
        assert_eq!(fault.level, level, "{fault}");
        assert!(fault.found.contains(found), "{fault}");
        assert!(fault.mend.as_ref().unwrap().contains(mend), "{fault}");
    }
}

#[test]
fn a_sound_machine_has_no_fault() {
    for device in ["0000:3b:00.1", "3B:00.1,rxq=1", "net_null0", "net_pcap0,rx_pcap=a.pcap"] {
        let faults = Machine::sound(device).faults();
        assert!(faults.is_empty(), "{device}: {faults:#?}");
    }
}

#[test]
fn too_few_hugepages_stop_only_a_switch_that_requires_them() {
    let mut machine = Machine::sound("net_null0");
    machine.write(FREE_PAGES, "10");
    machine.write("proc/sys/vm/nr_hugepages", "100");
    let found = "20 MiB are free, and 128 MiB are needed";
    machine.has_only(Level::Warning, found, "vm.nr_hugepages=154");
    machine.config.dpdk.hugepages = Hugepages::Required;
    machine.has_only(Level::Problem, found, "vm.nr_hugepages=154");
    machine.config.dpdk.hugepages = Hugepages::Off;
    assert!(machine.faults().is_empty());
}

#[test]
fn a_cgroup_limit_on_hugepages_is_found_in_both_versions_and_in_a_parent() {
    let second = ["0::/pods/ours", "pods/hugetlb.2MB.max", "pods/hugetlb.2MB.current"];
    let first = [
        "3:hugetlb:/docker/ours",
        "hugetlb/hugetlb.2MB.limit_in_bytes",
        "hugetlb/hugetlb.2MB.usage_in_bytes",
    ];
    for [membership, limit, usage] in [second, first] {
        let mut machine = Machine::sound("net_null0");
        machine.config.dpdk.hugepages = Hugepages::Required;
        machine.write("proc/self/cgroup", membership);
        machine.write("sys/fs/cgroup/pods/ours/hugetlb.2MB.max", "max");
        machine.write(&format!("sys/fs/cgroup/{limit}"), "134217728");
        assert!(memory::Hugepages::of(&Host::at(machine.root.path())).suffice(POOL));
        machine.write(&format!("sys/fs/cgroup/{usage}"), "2097152");
        assert!(!memory::Hugepages::of(&Host::at(machine.root.path())).suffice(POOL));
        machine.has_only(Level::Problem, "allows 126 of the 1024 MiB", "hugepages-2Mi: 128Mi");
    }
}

#[test]
fn too_little_free_memory_is_a_problem() {
    let mut machine = Machine::sound("net_null0");
    machine.config.dpdk.hugepages = Hugepages::Off;
    machine.write("proc/meminfo", "MemTotal: 999999 kB\nMemAvailable: 102400 kB");
    machine.has_only(Level::Problem, "100 MiB are available, and 128 MiB", "`buffer`");
}

#[test]
fn a_memory_limit_counts_without_hugepages() {
    let mut machine = Machine::sound("net_null0");
    machine.write("sys/fs/cgroup/pods/ours/memory.max", "67108864");
    assert!(machine.faults().is_empty());
    machine.config.dpdk.hugepages = Hugepages::Off;
    machine.has_only(Level::Problem, "allows 64 MiB, and 128 MiB", "memory limit");
}

#[test]
fn cores_are_held_against_the_cpuset_and_the_quota() {
    let mut machine = Machine::sound("net_null0");
    machine.config.dpdk.cores = vec![2, 3, 4];
    machine.has_only(Level::Problem, "names 3-4, but this process may only use 0-2,5", "cpuset");
    machine.config.dpdk.cores = vec![0, 1, 2, 5];
    machine.has_only(Level::Warning, "shares a worker's core", "one core more");
    machine.config.dpdk.cores = vec![];
    machine.write("sys/fs/cgroup/pods/cpu.max", "50000 100000");
    machine.has_only(Level::Warning, "quota of 0.5 CPUs", "--cpuset-cpus");
}

#[test]
fn bridges_and_vfio_variants_may_share_an_iommu_group() {
    let machine = Machine::sound("0000:3b:00.1");
    let join = |mate: &str, class: &str, driver: &str| {
        machine.write(&format!("sys/bus/pci/devices/iommu_groups/42/devices/{mate}"), "");
        machine.write(&format!("sys/bus/pci/devices/{mate}/class"), class);
        let link = machine.prepare(&format!("sys/bus/pci/devices/{mate}/driver"));
        std::os::unix::fs::symlink(format!("../drivers/{driver}"), link).unwrap();
    };
    join("0000:3a:00.0", "0x060400", "shpchp");
    join("0000:3b:00.2", "0x020000", "mlx5_vfio_pci");
    assert!(machine.faults().is_empty());
    join("0000:3b:00.0", "0x020000", "ixgbe");
    machine.has_only(Level::Problem, "with 0000:3b:00.0, which ixgbe drives", "--bind");
}

#[test]
fn each_step_to_a_pci_device_has_its_mend() {
    Machine::sound("0000:3b:00.7").has_only(Level::Problem, "3b:00.7 is no PCI device", "lspci");
    let machine = Machine::sound("0000:3b:00.1");
    machine.prepare("dev/vfio/42");
    machine.has_only(Level::Problem, "needs /dev/vfio/42", "--device /dev/vfio/42");
    machine.prepare(&format!("{NIC}/iommu_group"));
    machine.has_only(Level::Problem, "no IOMMU group", "intel_iommu=on");
    machine.link("driver", "../drivers/ixgbe");
    machine.has_only(Level::Problem, "since the IOMMU is off", "intel_iommu=on");
    machine.link("iommu_group", "../iommu_groups/42");
    machine.has_only(Level::Problem, "bound to ixgbe", "--bind vfio-pci 0000:3b:00.1");
    machine.link("driver", "../drivers/mlx5_core");
    machine.write("proc/self/status", "CapEff:\t0000000000002000");
    machine.has_only(Level::Problem, "no verbs device", "ib_uverbs");
    machine.write(&format!("{NIC}/infiniband_verbs/uverbs3"), "");
    machine.has_only(Level::Problem, "needs /dev/infiniband/uverbs3", "--device");
    machine.write("dev/infiniband/uverbs3", "");
    assert!(machine.faults().is_empty());
    machine.write("proc/self/limits", "Max locked memory   8388608   8388608   bytes");
    machine.has_only(Level::Problem, "128 MiB of locked memory, and the limit is 8", "memlock=-1");
}

#[test]
fn a_missing_driver_or_firmware_is_named_by_its_package() {
    let machine = Machine::sound("0000:3b:00.1");
    machine.link("driver", "../drivers/kernel");
    machine.write("proc/self/maps", "7f00-7f01 r-xp 0 fe:00 1 /usr/lib/librte_eal.so.25.0");
    machine.write("usr/lib/dpdk/pmds-25.0/librte_net_ice.so.25.0", "[[32902, 5522, 65535, 65535]]");
    let identify = |vendor, device| {
        machine.write(&format!("{NIC}/vendor"), vendor);
        machine.write(&format!("{NIC}/device"), device);
    };
    identify("0x14e4", "0x16d7");
    machine.has_only(Level::Problem, "has no driver", "`apt-get install librte-net-bnxt25`");
    identify("0x15b3", "0x1017");
    machine.has_only(Level::Problem, "has no driver", "librte-net-mlx5-25 librte-net-mlx4-25`");
    identify("0x8086", "0x1592");
    assert!(
        machine.faults()[1].to_string().contains("ice.pkg\n  mend: install firmware-misc-nonfree")
    );
    machine.write("lib/firmware/intel/ice/ddp/ice.pkg.xz", "");
    machine.has_only(Level::Problem, "bound to kernel", "--bind vfio-pci");
}

#[test]
fn ordinary_pages_need_a_dma_mapping_each_from_dpdk_23_11_on() {
    let mut machine = Machine::sound("0000:3b:00.1");
    machine.write("sys/module/vfio_iommu_type1/parameters/dma_entry_limit", "32767");
    for (release, hugepages, problems) in [
        ("22.11.11", Hugepages::Off, 0),
        ("23.11.0", Hugepages::Off, 1),
        ("24.11.3", Hugepages::Auto, 0),
    ] {
        machine.config.dpdk.hugepages = hugepages;
        let mut host = Host::at(machine.root.path());
        host.dpdk = format!("DPDK {release}");
        let findings = examine(&host, &machine.config, POOL);
        let named = findings.iter().filter(|it| it.found.contains("needs 32768 DMA mappings"));
        assert_eq!(named.count(), problems, "{release}");
    }
}

#[test]
fn a_worker_on_another_numa_node_is_pointed_to_the_near_cores() {
    let mut machine = Machine::sound("0000:3b:00.1");
    machine.write(&format!("{NIC}/numa_node"), "1");
    machine.write("sys/devices/system/node/node1/cpulist", "4-7");
    machine.config.dpdk.cores = vec![5];
    assert!(machine.faults().is_empty());
    machine.config.dpdk.cores = vec![1, 5];
    machine.has_only(Level::Warning, "node 1, and cores 1 are not", "from 4-7");
}

#[test]
fn a_kernel_interface_needs_its_capability_and_must_exist() {
    let machine = Machine::sound("net_af_packet0,iface=absent0");
    assert!(machine.faults()[0].to_string().contains("--cap-add NET_RAW"));
    machine.write("proc/self/status", "CapEff:\t0000000000002000");
    machine.has_only(Level::Problem, "there is no interface `absent0`", "lo");
}

#[test]
fn an_interface_that_is_given_as_the_device_gets_its_spelling() {
    Machine::sound("lo").has_only(Level::Problem, "a kernel interface", "net_af_packet0,iface=lo");
}

#[test]
fn promises_through_a_kernel_nic_need_a_short_catch_up() {
    let mut machine = Machine::sound("net_af_packet0,iface=lo");
    let mends = |machine: &Machine| {
        let mends = machine.faults().into_iter().filter_map(|fault| fault.mend);
        mends.filter(|mend| mend.starts_with("set `catch_up: 100 us`")).count()
    };
    machine.config.ports[0].scheduler = SchedulerConfig::Rounds { round: Duration::millis(1) };
    assert_eq!(mends(&machine), 0);
    machine.write("sys/class/net/lo/device", "");
    assert_eq!(mends(&machine), 1);
    machine.config.ports[0].catch_up = Some(Duration::micros(100));
    assert_eq!(mends(&machine), 0);
}

#[test]
fn offloads_that_do_harm_are_named() {
    let mend = |driver, offloads| interfaces::offloads("port", driver, "eth1", offloads).mend;
    let gro = Offloads { gro: true, ..Offloads::default() };
    let veth = Offloads { veth: true, ..Offloads::default() };
    assert_eq!(mend("net_af_packet", gro).unwrap(), "`ethtool -K eth1 gro off lro off`");
    assert_eq!(mend("net_af_packet", veth), None);
    assert!(mend("net_af_xdp", veth).unwrap().contains("tx off"));
}

/// Ten seconds of readings a microsecond apart, with these gaps among them. Each says whether it is a preemption.
fn survey(config: &Config, gaps: &[(u64, bool)]) -> Survey {
    let (duration, allowance) = (Duration::secs(10), Duration::micros(100));
    let readings = gaps.iter().scan(0, |now, (micros, _)| {
        *now += 1_000 + micros * 1_000;
        Some([*now - micros * 1_000, *now])
    });
    let mut causes = gaps.iter().map(|gap| gap.1);
    let gaps = Gaps::between(readings.flatten(), || causes.next().unwrap(), duration, allowance);
    Survey::of(&gaps, 3, config, duration, allowance)
}

#[test]
fn preemptions_are_told_from_pauses() {
    let busy = survey(&Config::default(), &[(100, true), (101, true), (990, false), (800, false)]);
    assert_eq!((busy.stalls.longest_s, busy.stalls.past_allowance), (990e-6, 3));
    assert_eq!(busy.preemptions, Cause { past_allowance: 1, longest_s: 101e-6 });
    assert_eq!(busy.pauses, Cause { past_allowance: 2, longest_s: 990e-6 });
    assert_eq!(busy.stalls.recommended_allowance_s, 5e-3);
    let mend = busy.stalls.finding.mend.unwrap();
    assert!(mend.contains("CAP_SYS_NICE") && mend.contains("no priority helps"), "{mend}");
    let quiet = survey(&Config::default(), &[(30, false)]).stalls;
    assert_eq!((quiet.finding.level, quiet.recommended_allowance_s), (Level::Ok, 200e-6));
}

#[test]
fn each_percentile_has_its_allowance_and_names_what_that_refuses() {
    let text = "version: 1
ports:
- {name: lan, rate: 1 Gbit/s}
- {name: wan, rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [5 ms, 150 ms]}}
connections:
- {name: voice, from: lan, to: wan, match: {vlan: 1}, traffic: {rate: 1 Mbit/s}, delay: 5 ms}
- {name: video, from: lan, to: wan, match: {vlan: 2}, traffic: {rate: 9 Mbit/s}}
- {name: greedy, from: lan, to: wan, match: {vlan: 3}, traffic: {rate: 1 Gbit/s}}
- {name: rest, from: lan, to: wan}";
    // Of 10 s, 1% is 100 ms. One stall of 40 ms makes 0.1% wait over 30 ms, and 0.01% over 39 ms.
    let survey = survey(&Config::parse(text, "test").unwrap(), &[(40_000, false)]);
    let lines: Vec<&str> = survey.stalls.finding.found.lines().skip(2).map(str::trim).collect();
    assert_eq!(
        lines,
        [
            "`allowance: 20 us` covers 99% of packets",
            "`allowance: 100 ms` covers 99.9% of packets, and refuses `voice`",
            "`allowance: 200 ms` covers 99.99% of packets, and refuses `voice`, `video`",
            "`allowance: 200 ms` covers 100% of packets, and refuses `voice`, `video`",
        ]
    );
}

#[test]
fn a_device_that_cannot_be_read_is_a_problem() {
    Machine::sound("$RATEWIRE_UNSET").has_only(Level::Problem, "RATEWIRE_UNSET", "`device`");
}

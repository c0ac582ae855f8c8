//! `ratewire replay`: captures through the switch under the virtual clock.

use crate::atomic_file::{self, AtomicFile};
use crate::failure::Failure;
use crate::runtime::status::GroupStatus;
use crate::table::{self, Table};
use crate::views;
use ratewire_config::{Config, Duration, unknown};
use ratewire_pipelines::Time;
use ratewire_pipelines::counters::{DropReason, Ledger};
use ratewire_pipelines::plan::PortId;
use ratewire_sim::VirtualSwitch;
use ratewire_sim::capture::{Reader, Writer, erf};
use ratewire_sim::cells::CellLine;
use serde::Serialize;
use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Args {
    /// The switch file
    config: PathBuf,
    /// A capture that arrives on a port: pcap, pcapng or ERF cells, plain or gzip. Repeatable
    #[arg(long = "in", value_name = "PORT=FILE", required = true)]
    inputs: Vec<String>,
    /// Where to write what a port sends, as nanosecond pcap, or as cells if FILE ends in .erf. Repeatable
    #[arg(long = "out", value_name = "PORT=FILE")]
    outputs: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

struct Output<'a> {
    path: &'a Path,
    writer: Format,
}

enum Format {
    Pcap(Writer<BufWriter<AtomicFile>>),
    Erf(BufWriter<AtomicFile>, CellLine),
}

impl Format {
    /// The line whose cells go to `path`, if that is to be ERF.
    fn erf_line(path: &Path, line: Option<CellLine>) -> Result<Option<CellLine>, &'static str> {
        match (path.extension().is_some_and(|end| end.eq_ignore_ascii_case("erf")), line) {
            (true, None) => Err("ERF is for cells, and the port is not ATM"),
            (false, Some(line)) if !line.has_frames() => {
                Err("a UDP port sends cells; end the name in .erf")
            }
            (is_erf, _) => Ok(line.filter(|_| is_erf)),
        }
    }

    fn write(&mut self, time: Time, packet: &[u8]) -> io::Result<()> {
        match self {
            Self::Pcap(writer) => writer.write(time, packet),
            Self::Erf(file, line) => line
                .cells(packet)
                .iter()
                .try_for_each(|cell| file.write_all(&erf::record(time, cell))),
        }
    }

    fn finish(self) -> io::Result<BufWriter<AtomicFile>> {
        match self {
            Self::Pcap(writer) => writer.finish(),
            Self::Erf(file, _) => Ok(file),
        }
    }
}

pub(super) fn unwritable(path: &Path, error: io::Error) -> Failure {
    Failure::failed(format!("cannot write {}: {error}", path.display()))
}

/// Splits `PORT=FILE`. Both names may have `=` in them, so the longest port name that fits wins.
pub(super) fn port_and_file<'a>(
    config: &Config,
    argument: &'a str,
) -> Result<(PortId, &'a Path), Failure> {
    let mut splits =
        argument.rmatch_indices('=').map(|(at, _)| (&argument[..at], &argument[at + 1..]));
    match splits.find_map(|(port, file)| Some((config.port_index(port)?, file))) {
        Some((port, file)) if !file.is_empty() => Ok((PortId(port as u16), Path::new(file))),
        None if let Some((port, _)) = argument.split_once('=') => {
            let names: Vec<&str> = config.ports.iter().map(|port| port.name.as_str()).collect();
            Err(Failure::bad_input(unknown(port, "port", &names)))
        }
        _ => Err(Failure::bad_input(format!("`{argument}` is not of the form PORT=FILE"))),
    }
}

/// One place for each port. No output may be a file that is read, or that is another output.
fn open_outputs<'a>(
    args: &'a Args,
    switch: &VirtualSwitch,
    read: &[(PortId, &'a Path)],
) -> Result<Vec<Option<Output<'a>>>, Failure> {
    let (config, plans) = (switch.switch().config(), switch.switch().port_plans());
    let mut taken: Vec<&Path> =
        read.iter().map(|&(_, path)| path).chain([args.config.as_path()]).collect();
    let mut outputs: Vec<Option<Output>> = config.ports.iter().map(|_| None).collect();
    for argument in &args.outputs {
        let (port, path) = port_and_file(config, argument)?;
        if outputs[port.index()].is_some() {
            return Err(Failure::bad_input(format!(
                "--out {argument}: the port already has an output"
            )));
        } else if taken.iter().any(|other| atomic_file::is_same(other, path)) {
            return Err(Failure::bad_input(format!("--out {argument}: the file is named twice")));
        }
        taken.push(path);
        let line = Format::erf_line(path, CellLine::of(&plans[port.index()]))
            .map_err(|cause| Failure::bad_input(format!("--out {argument}: {cause}")))?;
        let writer = AtomicFile::create(path).map(BufWriter::new).and_then(|file| match line {
            Some(line) => Ok(Format::Erf(file, line)),
            None => Writer::new(file).map(Format::Pcap),
        });
        outputs[port.index()] =
            Some(Output { path, writer: writer.map_err(|error| unwritable(path, error))? });
    }
    Ok(outputs)
}

pub fn run(args: Args) -> Result<(), Failure> {
    let source = ratewire_config::yaml::Source::read(&args.config)?;
    let config = Config::from_source(&source)?;
    let files = args
        .inputs
        .iter()
        .map(|input| port_and_file(&config, input))
        .collect::<Result<Vec<_>, _>>()?;
    let open = |&(port, path): &(PortId, &Path)| Reader::open(path).map(|reader| (port, reader));
    let mut inputs = files.iter().map(open).collect::<Result<Vec<_>, _>>()?;
    let mut switch = VirtualSwitch::new(&config).map_err(|error| match error {
        ratewire_control::Error::Invalid(invalid) => source.locate(&invalid).into(),
        refused => Failure::failed(refused),
    })?;
    let mut outputs = open_outputs(&args, &switch, &files)?;
    ratewire_sim::replay::replay(&mut switch, &mut inputs, |port, time, frame| match &mut outputs
        [port.index()]
    {
        Some(Output { path, writer }) => {
            writer.write(time, frame).map_err(|error| unwritable(path, error))
        }
        None => Ok(()),
    })?;
    for Output { path, writer } in outputs.into_iter().flatten() {
        let file = writer.finish().and_then(|buffer| Ok(buffer.into_inner()?));
        file.and_then(AtomicFile::commit).map_err(|error| unwritable(path, error))?;
    }
    inputs.iter().for_each(|(_, reader)| print_notes(reader));
    let summary = Summary::of(&switch);
    for port in summary.ports.iter().filter(|port| port.hidden_ip > 0) {
        let _ = writeln!(io::stderr(), "note: {}", views::hidden_ip(port.name, port.hidden_ip));
    }
    if args.json { table::print_json(&summary) } else { table::print(summary.tables()) }
}

/// Says on standard error what was odd about a capture that has been read.
pub fn print_notes(reader: &Reader) {
    for note in reader.oddities().notes() {
        // A note that cannot be shown is no reason to fail.
        let _ = writeln!(io::stderr(), "note: {}: {note}", reader.name());
    }
}

#[derive(Serialize)]
struct Summary<'a> {
    ports: Vec<PortSummary<'a>>,
    groups: Vec<GroupStatus>,
    connections: Vec<ConnectionSummary<'a>>,
}

#[derive(Serialize)]
struct PortSummary<'a> {
    name: &'a str,
    frames: Counts,
    /// Only on ATM ports.
    cells: Option<Counts>,
    hidden_ip: u64,
}

#[derive(Serialize)]
struct Counts {
    received: u64,
    sent: u64,
    drops: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
struct ConnectionSummary<'a> {
    name: &'a str,
    sent: u64,
    dropped: u64,
    late: u64,
    held: u64,
    max_delay_s: f64,
    delay_bound_s: Option<f64>,
    group: Option<&'a str>,
    queue: &'static str,
    marked: u64,
}

impl From<&Ledger> for Counts {
    fn from(ledger: &Ledger) -> Self {
        let drops = DropReason::ALL.iter().map(|&reason| (reason.label(), ledger.drops(reason)));
        Self {
            received: ledger.received,
            sent: ledger.sent,
            drops: drops.filter(|&(_, count)| count > 0).collect(),
        }
    }
}

impl<'a> Summary<'a> {
    fn of(switch: &'a VirtualSwitch) -> Self {
        let ports = switch.switch().config().ports.iter().zip(switch.engine().ports());
        let ports = ports.map(|(config, (id, port))| PortSummary {
            name: &config.name,
            frames: Counts::from(&port.counters().frames),
            cells: config.atm.as_ref().map(|_| Counts::from(&port.counters().cells)),
            hidden_ip: switch.switch().missed_by_ip_matches(id, port.hidden_ip()),
        });
        let groups = switch.switch().groups().map(|(port, group)| {
            GroupStatus::of(switch.switch(), port, group, switch.group_statistics(port, group))
        });
        let connections = switch.switch().legs().map(|leg| {
            let queue = switch.statistics(leg);
            ConnectionSummary {
                name: &leg.name,
                sent: queue.sent,
                dropped: queue.dropped,
                late: queue.late,
                held: queue.held,
                max_delay_s: Duration(queue.max_delay).as_secs_f64(),
                delay_bound_s: leg.promise().map(|promise| promise.delay.as_secs_f64()),
                group: switch.switch().group_of(leg).map(|group| &*group.name),
                queue: leg.grant.queue().name(),
                marked: switch.marked(leg),
            }
        });
        Self {
            ports: ports.collect(),
            groups: groups.collect(),
            connections: connections.collect(),
        }
    }

    fn tables(&self) -> String {
        let mut ports = Table::new(&["PORT", "UNIT", "RECEIVED", "SENT", "DROPPED"]);
        for port in &self.ports {
            for (unit, counts) in [("frames", Some(&port.frames)), ("cells", port.cells.as_ref())] {
                let Some(Counts { received, sent, drops }) = counts else { continue };
                let reasons: Vec<_> =
                    drops.iter().map(|(reason, count)| format!("{count} {reason}")).collect();
                let dropped = if reasons.is_empty() { "0".into() } else { reasons.join(", ") };
                ports.row([
                    port.name.into(),
                    unit.into(),
                    received.to_string(),
                    sent.to_string(),
                    dropped,
                ]);
            }
        }
        let time = |seconds: f64| format!("{:.3}", Duration((seconds * 1e9).round() as u64));
        let mut connections = Table::new(&[
            "CONNECTION",
            "SENT",
            "DROPPED",
            "LATE",
            "HELD",
            "MAX DELAY",
            "PROMISE",
            "MARKED",
            "GROUP",
        ]);
        for row in &self.connections {
            let [sent, dropped, late, held] =
                [row.sent, row.dropped, row.late, row.held].map(|count| count.to_string());
            let promise = row.delay_bound_s.map_or("best effort".into(), time);
            connections.row([
                row.name.into(),
                sent,
                dropped,
                late,
                held,
                time(row.max_delay_s),
                promise,
                views::marks(row.queue, row.marked.to_string()),
                row.group.unwrap_or_default().into(),
            ]);
        }
        let groups = views::groups(&self.groups).if_any();
        format!("{ports}{groups}\n{}", connections.without_empty(&["MARKED", "GROUP"]))
    }
}

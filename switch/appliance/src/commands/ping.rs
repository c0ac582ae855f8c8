//! `ratewire ping`: OAM loopbacks on a circuit.

use crate::control_socket::client::Socket;
use crate::control_socket::loopback::Ping;
use crate::control_socket::protocol::Request;
use crate::failure::Failure;
use crate::table::{print, print_json};
use ratewire_config::atm::{Circuit, Location};
use ratewire_config::{Config, Duration, limits};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::wire::cell::Header;
use ratewire_pipelines::wire::oam::{END_OF_FLOW, Flow, Level, Scope};
use ratewire_sim::VirtualSwitch;
use ratewire_sim::lab::{End, Lab};
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::time::Instant;

/// How often a running switch is asked for the reply. The switch times it, so this costs no accuracy.
const POLL: std::time::Duration = std::time::Duration::from_millis(10);

#[derive(clap::Args)]
pub struct Args {
    /// The ATM port to send from
    port: String,
    /// VPI/VCI of a channel (F5 cells), or the VPI of a path (F4 cells), as on that port's line
    circuit: Circuit,
    /// Loop at the end of the segment, and not at the end of the circuit
    #[arg(long)]
    segment: bool,
    /// Loop at the port that has this OAM location
    #[arg(long, value_name = "ID")]
    location: Option<Location>,
    #[arg(short, long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    count: u32,
    /// From one request to the next
    #[arg(short, long, default_value = "1 s")]
    interval: Duration,
    /// How long to wait for each reply
    #[arg(long, default_value = "5 s")]
    timeout: Duration,
    /// Use these switch files under the virtual clock, sending from the first
    #[arg(long, value_name = "CONFIG", num_args = 1.., conflicts_with = "socket")]
    simulate: Vec<PathBuf>,
    #[command(flatten)]
    socket: Socket,
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Report {
    sent: u32,
    received: usize,
    /// Null where no reply came.
    round_trips_s: Vec<Option<f64>>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.interval.max(args.timeout) > limits::TIME {
        return Err(Failure::bad_input(format!(
            "--interval and --timeout are at most {}",
            limits::TIME
        )));
    }
    let mut ping = request(&args)?;
    let mut simulation =
        (!args.simulate.is_empty()).then(|| Simulation::load(&args)).transpose()?;
    let say = |line: String| if args.json { Ok(()) } else { print(line + "\n") };
    let mut round_trips = Vec::new();
    for number in 1..=args.count {
        ping.tag = ping.tag.wrapping_add(1);
        let pause = if number < args.count { args.interval } else { Duration(0) };
        let round_trip = match &mut simulation {
            Some(simulation) => simulation.exchange(&ping, args.timeout, pause)?,
            None => exchange(&args.socket, &ping, args.timeout)?,
        };
        let round_trip = round_trip.map(Duration).filter(|&time| time <= args.timeout);
        say(match round_trip {
            Some(time) => format!("{number}: reply on {} {} in {time:.3}", args.port, args.circuit),
            None => format!("{number}: no reply in {}", args.timeout),
        })?;
        if simulation.is_none() {
            std::thread::sleep(
                Duration(pause.0.saturating_sub(round_trip.unwrap_or(args.timeout).0)).into(),
            );
        }
        round_trips.push(round_trip);
    }

    let answered = round_trips.iter().flatten();
    let received = answered.clone().count();
    let range = answered.clone().min().zip(answered.max());
    let times =
        range.map_or(String::new(), |(least, most)| format!(", in {least:.3} to {most:.3}"));
    say(format!("{} sent, {received} answered{times}", args.count))?;
    if args.json {
        let round_trips_s =
            round_trips.iter().map(|time| time.map(Duration::as_secs_f64)).collect();
        let report = Report { sent: args.count, received, round_trips_s };
        print_json(&report)?;
    }
    if received > 0 {
        return Ok(());
    }
    Err(Failure::failed(
        "no reply. A circuit answers where it ends, and needs a connection each way through every switch; \
         a switch on the way answers only --segment or --location",
    ))
}

fn request(args: &Args) -> Result<Ping, Failure> {
    let Circuit { vpi, vci } = args.circuit;
    if matches!((vpi, vci), (0, Some(0)) | (_, Some(3 | 4))) {
        return Err(Failure::bad_input(format!(
            "{} is no channel; name a path by its VPI alone",
            args.circuit
        )));
    }
    let level = if vci.is_some() { Level::Channel } else { Level::Path };
    let scope = if args.segment { Scope::Segment } else { Scope::EndToEnd };
    Ok(Ping {
        port: args.port.clone(),
        header: Flow { level, scope }.header(Header::new(vpi, vci.unwrap_or(0))).0,
        // Random, so that two pings on one circuit do not take each other's replies.
        tag: RandomState::new().hash_one(std::process::id()) as u32,
        location: args.location.map_or(END_OF_FLOW, |location| location.0),
    })
}

fn exchange(socket: &Socket, ping: &Ping, timeout: Duration) -> Result<Option<Time>, Failure> {
    socket.ask::<()>(&Request::Ping(ping.clone()))?;
    let start = Instant::now();
    loop {
        let is_over = start.elapsed() >= timeout.into();
        let round_trip: Option<Time> = socket.ask(&Request::RoundTrip(ping.clone()))?;
        if round_trip.is_some() || is_over {
            return Ok(round_trip);
        }
        std::thread::sleep(POLL);
    }
}

struct Simulation {
    lab: Lab,
    port: PortId,
    now: Time,
}

impl Simulation {
    fn load(args: &Args) -> Result<Self, Failure> {
        let configs: Result<Vec<_>, _> = args.simulate.iter().map(Config::load).collect();
        let configs = configs.map_err(Failure::bad_input)?;
        let name = |(index, port): End| {
            format!(
                "port `{}` of {}",
                configs[index].ports[port.index()].name,
                args.simulate[index].display()
            )
        };
        let port = configs[0].port_index(&args.port).map(|index| PortId(index as u16)).ok_or_else(
            || {
                Failure::bad_input(format!(
                    "{} has no port `{}`",
                    args.simulate[0].display(),
                    args.port
                ))
            },
        )?;
        let switches = configs.iter().map(VirtualSwitch::new).collect::<Result<_, _>>();
        let lab = Lab::join(switches.map_err(Failure::failed)?).map_err(|ends| {
            let [port, one, other] = ends.map(name);
            Failure::bad_input(format!(
                "{port} mirrors both {one} and {other}; give each link its own labels"
            ))
        })?;
        if !lab.is_joined((0, port)) {
            let cause =
                "no ATM port of the other files has the mirror image of its labels or UDP ports";
            return Err(Failure::bad_input(format!("{} leads nowhere: {cause}", name((0, port)))));
        }
        Ok(Self { lab, port, now: 0 })
    }

    fn exchange(
        &mut self,
        ping: &Ping,
        timeout: Duration,
        pause: Duration,
    ) -> Result<Option<Time>, Failure> {
        let port = self.lab.switches[0].engine_mut().port_mut(self.port);
        port.map_or(Ok(()), |port| ping.send(port, self.now))?;
        self.now += timeout.max(pause).0;
        self.lab.run_until(self.now, |_, _, _| ());
        Ok(self.lab.switches[0].engine().port(self.port).and_then(|port| ping.round_trip(port)))
    }
}

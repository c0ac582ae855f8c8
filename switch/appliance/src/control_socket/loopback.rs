//! The switch's half of `ratewire ping`, live or under the virtual clock.

use crate::failure::Failure;
use crate::runtime::Handle;
use ratewire_pipelines::Time;
use ratewire_pipelines::atm::plan::AtmAction;
use ratewire_pipelines::packet::Packet;
use ratewire_pipelines::plan::Action;
use ratewire_pipelines::port::Port;
use ratewire_pipelines::wire::cell::Header;
use ratewire_pipelines::wire::oam::Location;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ping {
    pub port: String,
    pub header: u32,
    pub tag: u32,
    pub location: Location,
}

impl Ping {
    pub fn send<P: Packet>(&self, port: &mut Port<P>, now: Time) -> Result<(), Failure> {
        let (header, tag, location) = (Header(self.header), self.tag, self.location);
        let fault = match port.atm() {
            None => "is not ATM",
            Some(atm) if !atm.can_carry(header) => "has UNI headers, whose VPI goes up to 255",
            Some(_) => {
                port.apply(now, Action::Atm(AtmAction::Ping { header, tag, location }));
                return Ok(());
            }
        };
        Err(Failure::BadInput(format!("port `{}` {fault}", self.port)))
    }

    pub fn round_trip<P: Packet>(&self, port: &Port<P>) -> Option<Time> {
        port.atm()?.round_trip(self.tag)
    }
}

pub(super) fn send(switch: &Handle, ping: Ping) -> Result<(), Failure> {
    switch.on_port(&ping.port.clone(), move |port, now| ping.send(port, now))?
}

pub(super) fn round_trip(switch: &Handle, ping: Ping) -> Result<Option<Time>, Failure> {
    switch.on_port(&ping.port.clone(), move |port, _| ping.round_trip(port))
}

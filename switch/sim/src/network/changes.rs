//! What a running network does at a change: to a link, to a switch, or to a flow.

use super::Error;
use super::end_system::OpenLoop;
use super::layout::Way;
use super::schedule::Revision;
use super::simulator::{Simulator, without_histograms};
use super::sources;
use ratewire_config::Rate;
use ratewire_config::network::{ChangeConfig, Direction};
use ratewire_hosts::source::Pattern;
use ratewire_pipelines::plan::{Action, Change};
use ratewire_pipelines::time::{SECOND, Time};

impl Simulator<'_> {
    pub fn apply(
        &mut self,
        now: Time,
        change: &ChangeConfig,
        revision: Option<Revision>,
    ) -> Result<(), Error> {
        let layout = &self.plan.layout;
        if let Some(link) = layout.network.link_index(&change.link) {
            self.change_link(now, link, change);
        }
        let switch = layout.switches.iter().position(|it| Some(&it.name) == change.switch.as_ref());
        if let Some((switch, stall)) = switch.zip(change.stall) {
            self.switches[switch].stall(now, stall.0);
            self.wake_switch(now, switch);
        }
        if let Some((name, load)) = change.flow.as_ref().zip(change.load) {
            let copies = (0..layout.flows.len()).filter(|&flow| layout.config(flow).name == *name);
            copies.for_each(|flow| self.change_load(now, flow, load));
        }
        revision.map_or(Ok(()), |revision| self.revise(now, revision))
    }

    fn change_link(&mut self, now: Time, link: usize, change: &ChangeConfig) {
        let layout = &self.plan.layout;
        for (backward, excluded) in [(false, Direction::Backward), (true, Direction::Forward)] {
            if change.direction == excluded {
                continue;
            }
            let way = Way { link, backward };
            self.lines[way.index()].channel.apply(change);
            if let Some(rate) = change.rate {
                let start = layout.start(way);
                let change = Change { port: start.port, action: Action::SetRate(rate.0) };
                self.switches[start.switch].apply(now, change);
                self.wake_switch(now, start.switch);
            }
        }
        if let Some(drop) = &change.drop
            && let Some(flow) = layout.flows.iter().position(|flow| flow.name == drop.flow)
        {
            let way = Way { link, backward: layout.config(flow).reverse };
            self.lines[way.index()].channel.doom(flow, drop.packet);
        }
    }

    fn change_load(&mut self, now: Time, flow: usize, load: Rate) {
        // The old source may have sent just now, and two packets at once could break the contract.
        let bits = 8 * u64::from(self.plan.layout.flows[flow].size.counted);
        let start = now + (bits * SECOND).div_ceil(load.0);
        let source = sources::source(self.plan, flow, Pattern::Constant { rate: load.0 }, start);
        let sends_cells = self.plan.layout.config(flow).is_atm();
        self.flows[flow].end_systems = Box::new(OpenLoop { source, sends_cells });
        self.wake_flow(now, flow);
    }

    /// Each switch is reloaded, as by its operator.
    fn revise(&mut self, now: Time, Revision { configs, bounds }: Revision) -> Result<(), Error> {
        for (switch, config) in configs {
            self.switches[switch].reload(now, without_histograms(config)).map_err(Error::failed)?;
            self.wake_switch(now, switch);
        }
        for (flow, bound) in bounds {
            self.flows[flow].meter.begin_change(bound);
            self.changing_flows.push(flow);
        }
        Ok(())
    }

    /// A flow's new bound holds for what it sends once no switch is changing.
    pub fn note_complete_changes(&mut self, now: Time) {
        if !self.switches.iter().any(|switch| switch.is_changing()) {
            self.changing_flows.drain(..).for_each(|flow| self.flows[flow].meter.end_change(now));
        }
    }
}

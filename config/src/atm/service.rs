//! A circuit's contract in ATM's own terms.

use crate::traffic::in_range;
use crate::{CELL_BYTES, Duration, Invalid, Rate, limits};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{category: cbr, pcr: 1000 cells/s}`")]
pub struct Service {
    pub category: Category,
    /// Peak cell rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pcr: Option<Rate>,
    /// Sustainable cell rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scr: Option<Rate>,
    /// Maximum burst size: the cells that may come at the peak rate.
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mbs: Option<u32>,
    /// Cell delay variation tolerance, beyond what packing explains.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cdvt: Option<Duration>,
    /// Minimum cell rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mcr: Option<Rate>,
    /// Initial cell rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub icr: Option<Rate>,
    #[serde(default, skip_serializing_if = "crate::scalar::is_default")]
    pub police: Policing,
}

crate::keywords! {
    #[derive(Default)]
    pub enum Category("service category") {
        Cbr = "cbr",
        RtVbr = "rt_vbr",
        NrtVbr = "nrt_vbr",
        Abr = "abr",
        #[default]
        Ubr = "ubr",
    }
}

crate::keywords! {
    /// What becomes of cells beyond the contract.
    #[derive(Default)]
    pub enum Policing("kind of policing") {
        /// They are dropped (CBR.1, VBR.1, UBR.1).
        #[default]
        Drop = "drop",
        /// They are dropped, but cells of low priority count against the peak rate only (VBR.2).
        DropClp0 = "drop_clp0",
        /// They get low priority: beyond SCR (VBR.3), or for UBR beyond PCR.
        Tag = "tag",
        /// They are shaped, as on any other connection.
        Off = "off",
    }
}

impl Category {
    /// Whether admission reserves the contract and promises a delay.
    pub const fn is_guaranteed(self) -> bool {
        matches!(self, Self::Cbr | Self::RtVbr | Self::NrtVbr)
    }

    pub const fn is_variable(self) -> bool {
        matches!(self, Self::RtVbr | Self::NrtVbr)
    }
}

impl Service {
    /// Room for the jitter of a few hops.
    pub const DEFAULT_CDVT: Duration = Duration::micros(250);

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let Self { category, pcr, scr, mbs, cdvt, mcr, icr, police } = *self;
        let variable = category.is_variable();
        for (key, present, needed, allowed) in [
            ("pcr", pcr.is_some(), category.is_guaranteed() || police == Policing::Tag, true),
            ("scr", scr.is_some(), variable, variable),
            ("mbs", mbs.is_some(), variable, variable),
            ("mcr", mcr.is_some(), false, category == Category::Abr),
            ("icr", icr.is_some(), false, category == Category::Abr),
        ] {
            Invalid::unless(present || !needed, "category", format!("{category} needs `{key}`"))?;
            Invalid::unless(allowed || !present, key, format!("{category} has no `{key}`"))?;
        }
        let suits = match police {
            Policing::Drop | Policing::Off => true,
            Policing::DropClp0 => variable,
            Policing::Tag => variable || category == Category::Ubr,
        };
        Invalid::unless(suits, "police", format!("`police: {police}` is not for {category}"))?;

        let slowest = Rate::cells_per_second(1);
        let peak = pcr.unwrap_or(limits::RATE);
        let most_cells = (limits::BURST.0 / CELL_BYTES) as u32;
        [
            ("pcr", in_range("pcr", peak, slowest, limits::RATE)),
            ("scr", in_range("scr", scr.unwrap_or(peak), slowest, peak)),
            ("mcr", in_range("mcr", mcr.unwrap_or(peak), Rate(0), peak)),
            ("mbs", in_range("mbs", mbs.unwrap_or(1), 1, most_cells)),
            ("cdvt", in_range("cdvt", cdvt.unwrap_or_default(), Duration(0), Duration::secs(10))),
        ]
        .into_iter()
        .try_for_each(|(key, checked)| checked.map_err(|cause| Invalid::new(key, cause)))
    }
}

//! Wire formats, a file each: checked views whose accessors cannot panic.

pub mod aal5;
pub(crate) mod arp;
pub mod cell;
pub mod cell_trunk;
pub mod control;
pub mod crc;
#[cfg(target_arch = "x86_64")]
pub(crate) mod crc_fold;
pub(crate) mod deadline;
pub(crate) mod icmp;
pub mod ip;
pub mod mark;
pub mod oam;
pub mod pseudowire;
pub mod rfc2684;
pub mod rm;
pub mod trunk;

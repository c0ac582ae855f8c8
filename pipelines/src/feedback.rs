//! What a port tells the management thread for closed-loop rates.

use crate::abr::AbrReport;
use crate::shares::SharesReport;

#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    Abr(AbrReport),
    Shares(SharesReport),
}

//! Admission and bounds, explicit rates, class shares.

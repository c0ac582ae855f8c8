//! The switch under a virtual clock: replay, simulation and reports.

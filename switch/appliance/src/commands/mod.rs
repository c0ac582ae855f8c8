//! One module per subcommand, each with its `Args` and a `run`.

pub mod capture;
pub mod change;
pub mod check;
pub mod demo;
pub mod doctor;
pub mod fit;
pub mod generate;
pub mod health;
pub(crate) mod import;
pub mod manual;
pub mod network_file;
pub mod ping;
pub mod probe;
pub mod receive;
pub mod replay;
pub mod run;
pub mod save;
pub mod send;
pub mod show;
pub mod simulate;
pub mod top;

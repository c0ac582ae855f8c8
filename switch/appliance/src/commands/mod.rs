//! One module per subcommand, each with its `Args` and a `run`.

pub mod doctor;
pub mod manual;

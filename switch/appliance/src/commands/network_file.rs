//! A network file as `simulate` and `check` read it.

use crate::atomic_file;
use crate::failure::Failure;
use ratewire_config::network::Network;
use ratewire_config::yaml::Source;
use ratewire_sim::network::{Error, Plan};
use std::path::{Path, PathBuf};

pub struct NetworkFile {
    pub path: PathBuf,
    pub network: Network,
    source: Source,
}

impl NetworkFile {
    pub fn parse(path: &Path, source: Source) -> Result<Self, Failure> {
        let network = Network::from_source(&source).map_err(Failure::bad_input)?.beside(path);
        Ok(Self { path: path.into(), network, source })
    }

    pub fn plan(&self) -> Result<Plan, Failure> {
        Plan::new(&self.network).map_err(|error| self.explain(error))
    }

    /// Fails if writing `output` would destroy the network file.
    pub fn protect_from(&self, output: &Path) -> Result<(), Failure> {
        if atomic_file::is_same(&self.path, output) {
            let cause = format!("{} is the network file itself", output.display());
            return Err(Failure::BadInput(cause));
        }
        Ok(())
    }

    pub fn explain(&self, error: Error) -> Failure {
        match error {
            Error::Invalid(fault) => Failure::bad_input(self.source.locate(&fault)),
            Error::Input(cause) => Failure::BadInput(cause),
            Error::Failed(cause) => Failure::Failed(cause),
        }
    }
}

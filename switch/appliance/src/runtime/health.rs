//! The ports that will not forward again without a restart, where a probe can read them without waiting for management.

use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone, Default)]
pub struct DeadPorts(Arc<Mutex<Vec<String>>>);

impl DeadPorts {
    /// Each cause names its port.
    pub fn set(&self, causes: Vec<String>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = causes;
    }

    pub fn check(&self) -> Result<(), String> {
        let causes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if causes.is_empty() { Ok(()) } else { Err(causes.join("; ")) }
    }
}

//! The log of long-running commands.

use tracing::Level;

/// `RATEWIRE_LOG` sets the level: error, warn, info (the default) or debug.
pub fn to_standard_error() {
    let level = std::env::var("RATEWIRE_LOG").ok().and_then(|level| level.parse().ok());
    // This fails only if a log has been set up already.
    let _ = tracing_subscriber::fmt()
        .with_max_level(level.unwrap_or(Level::INFO))
        .with_target(false)
        .with_ansi(false)
        .with_writer(std::io::stderr)
        // Otherwise a closed standard error is reported on standard error, with a panic.
        .log_internal_errors(false)
        .try_init();
}

//! The limits on input that docs/limits.md states.

/// Bytes of a trace or a list of connections.
pub const FILE_BYTES: usize = 64 << 20;
/// Bytes of a YAML file, or of a list of subscribers to import.
pub const YAML_BYTES: usize = 256 << 20;
/// Lists and maps inside one another.
pub const NESTING: usize = 32;
pub const ANCHORS: usize = 1 << 16;
/// Uses of YAML anchors.
pub const ALIASES: usize = 1 << 20;
/// Keys, values, lists and maps in a file, with aliases expanded.
pub const NODES: usize = 16 << 20;
pub const PORTS: usize = 256;
/// A connection that goes both ways counts twice.
pub const CONNECTIONS: usize = 1 << 19;
/// Matches of one connection.
pub const MATCHES: usize = 1 << 12;
/// Matches of all connections, each direction counted.
pub const ROUTES: usize = 1 << 21;
/// Groups of one port.
pub const GROUPS: usize = 1 << 18;
/// Groups inside one another.
pub const GROUP_DEPTH: usize = 32;
/// Characters of a port's or a connection's name.
pub const NAME_CHARS: usize = 128;
/// Levels of one scheduler.
pub const LEVELS: usize = 32;
/// Pairs of one D-BIND contract.
pub const DBIND_PAIRS: usize = 16;
/// The rate of a port or a contract.
pub const RATE: crate::Rate = crate::Rate::gbit(1_000);
/// A burst.
pub const BURST: crate::Size = crate::Size(1_000_000_000);
/// Any time in a switch file.
pub const TIME: crate::Duration = crate::Duration::secs(3_600);
/// The frame of an Ethernet port, without its FCS.
pub const FRAME: crate::Size = crate::Size(16_000);
/// Frames or cells in one buffer.
pub const BUFFER: u32 = 1 << 24;

//! Where the socket lies, and who may use it.

use crate::failure::Failure;
use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::unistd::{Gid, Group, geteuid};
use ratewire_config::ControlConfig;
use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

const FILE_NAME: &str = "ratewire.sock";
const SYSTEM_DIRECTORY: &str = "/run/ratewire";

fn from_environment(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// Those in which this user's switch may put its socket, best first.
fn directories() -> impl Iterator<Item = PathBuf> {
    let session = from_environment("XDG_RUNTIME_DIR").map(|directory| directory.join("ratewire"));
    let temporary = std::env::temp_dir().join(format!("ratewire-{}", geteuid()));
    [Some(SYSTEM_DIRECTORY.into()), session, Some(temporary)].into_iter().flatten()
}

/// In a directory that another user owns, that user could swap the socket for their own.
fn is_ours(directory: &Path) -> bool {
    fs::symlink_metadata(directory).is_ok_and(|it| it.is_dir() && it.uid() == geteuid().as_raw())
}

/// Where a client looks when it is given no path: at the user's own switch, then the system's.
pub fn for_client() -> PathBuf {
    from_environment("RATEWIRE_SOCKET").unwrap_or_else(|| {
        let mut own = directories().filter(|it| is_ours(it)).map(|it| it.join(FILE_NAME));
        own.find(|path| path.exists()).unwrap_or(Path::new(SYSTEM_DIRECTORY).join(FILE_NAME))
    })
}

/// Removed when it is dropped.
pub struct SocketFile(pub PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

pub fn listen(config: &ControlConfig) -> Result<(UnixListener, SocketFile), Failure> {
    let group = config.group.as_deref().map(group_id).transpose()?;
    if let Some(path) = config.socket.clone().or_else(|| from_environment("RATEWIRE_SOCKET")) {
        return bind(&path, group).map_err(|error| explain(&path, &error));
    }
    let mut outcome = Err(Failure::failed("no runtime directory is ours, for the control socket"));
    for directory in directories() {
        let _ = DirBuilder::new().mode(0o755).create(&directory);
        if !is_ours(&directory) {
            continue;
        }
        let path = directory.join(FILE_NAME);
        let bound = match bind(&path, group) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                let second = directory.join(format!("ratewire-{}.sock", std::process::id()));
                tracing::warn!(
                    "another switch has {path:?}; reach this one with --socket {second:?}"
                );
                bind(&second, group)
            }
            bound => bound,
        };
        outcome = bound.map_err(|error| explain(&path, &error));
        if outcome.is_ok() {
            break;
        }
    }
    let mend = "set `control.socket`; in a read-only container, `--tmpfs /tmp`";
    outcome.map_err(|failure| Failure::Failed(format!("{failure}\n  mend: {mend}")))
}

fn group_id(name: &str) -> Result<Gid, Failure> {
    let named = Group::from_name(name).ok().flatten().map(|group| group.gid);
    named
        .or_else(|| name.parse().ok().map(Gid::from_raw))
        .ok_or_else(|| Failure::BadInput(format!("`control.group`: there is no group `{name}`")))
}

fn bind(path: &Path, group: Option<Gid>) -> io::Result<(UnixListener, SocketFile)> {
    crate::device::remove_stale_socket(path);
    let socket =
        socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    socket::bind(socket.as_raw_fd(), &UnixAddr::new(path)?)?;
    let file = SocketFile(path.into());
    // Nobody can connect before `listen`, so the umask leaves no opening.
    if group.is_some() {
        nix::unistd::chown(path, None, group)?;
    }
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    socket::listen(&socket, Backlog::new(128)?)?;
    Ok((socket.into(), file))
}

fn explain(path: &Path, error: &io::Error) -> Failure {
    let cause = match error.raw_os_error().map(Errno::from_raw) {
        Some(Errno::EADDRINUSE) => "a running switch or another file is there".into(),
        Some(Errno::ENAMETOOLONG) => "a socket's path is at most 107 bytes".into(),
        Some(Errno::ENOENT) => "its directory does not exist".into(),
        Some(Errno::EPERM) => "this user is not in `control.group`".into(),
        _ => error.to_string(),
    };
    Failure::Failed(format!("cannot make the control socket {}: {cause}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use nix::sys::stat::{Mode, SFlag, mknod};

    fn at(path: &Path) -> ControlConfig {
        ControlConfig { socket: Some(path.into()), group: None }
    }

    #[test]
    fn only_owner_and_group_may_use_it_and_it_goes_with_the_switch() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("s");
        let listening = listen(&at(&path)).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, 0o660);
        drop(listening);
        assert!(!path.exists());
    }

    #[test]
    fn takes_the_place_of_a_dead_socket_but_not_of_a_live_one_or_a_file() {
        let folder = tempfile::tempdir().unwrap();
        let (socket, file) = (folder.path().join("socket"), folder.path().join("file"));
        mknod(&socket, SFlag::S_IFSOCK, Mode::S_IRWXU, 0).unwrap();
        let _live = listen(&at(&socket)).unwrap();
        fs::write(&file, "kept").unwrap();
        for path in [&socket, &file] {
            let error = listen(&at(path)).err().unwrap().to_string();
            assert!(error.ends_with("a running switch or another file is there"), "{error}");
            assert!(path.exists());
        }
    }

    #[test]
    fn a_bad_path_or_group_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let error = |config| listen(&config).err().unwrap().to_string();
        assert!(error(at(&folder.path().join("x".repeat(108)))).contains("at most 107 bytes"));
        assert!(error(at(&folder.path().join("no/s"))).contains("directory does not exist"));
        let group = Some("no such group".into());
        let config = ControlConfig { group, ..at(&folder.path().join("s")) };
        assert!(error(config).contains("there is no group `no such group`"));
    }
}

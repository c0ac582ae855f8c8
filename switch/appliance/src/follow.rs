//! Notices when a file has changed, however it was written: in place, by a rename, or by swapping a link on its path.
//!
//! It looks rather than listens, since inotify follows neither a swapped link nor every kind of mount.

use crate::failure::Failure;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

const INTERVAL: Duration = Duration::from_millis(500);

/// What changes with a file's content. It is `None` for a file that cannot be reached.
type Version = Option<[i64; 7]>;

fn version(path: &Path) -> Version {
    let file = std::fs::metadata(path).ok()?;
    let [device, inode, size] = [file.dev(), file.ino(), file.size()].map(u64::cast_signed);
    Some([device, inode, size, file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()])
}

pub struct FollowedFile {
    path: PathBuf,
    read: Version,
    last_seen: Version,
}

impl FollowedFile {
    /// Call it before the file is first read, so that no change is missed.
    pub fn new(path: &Path) -> Self {
        let read = version(path);
        Self { path: path.into(), read, last_seen: read }
    }

    /// A new version counts once two looks in a row have found it, so that one being written is not read by halves.
    fn has_changed(&mut self) -> bool {
        let now = version(&self.path);
        let is_steady = std::mem::replace(&mut self.last_seen, now) == now;
        is_steady && std::mem::replace(&mut self.read, now) != now
    }

    /// Calls `on_change` from a thread of its own, for as long as the process lives.
    pub fn follow(mut self, on_change: impl Fn() + Send + 'static) -> Result<(), Failure> {
        let watch = move || {
            loop {
                std::thread::sleep(INTERVAL);
                if self.has_changed() {
                    on_change();
                }
            }
        };
        std::thread::Builder::new()
            .name("follow".into())
            .spawn(watch)
            .map(drop)
            .map_err(Failure::failed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_counts_once_and_only_when_the_writing_has_paused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("switch.yaml");
        std::fs::write(&path, "a").unwrap();
        let mut file = FollowedFile::new(&path);
        let steps = [None, Some("ab"), Some("abc"), None, None];
        let changes = steps.map(|text| {
            text.inspect(|text| std::fs::write(&path, text).unwrap());
            file.has_changed()
        });
        assert_eq!(changes, [false, false, false, true, false]);
        std::fs::remove_file(&path).unwrap();
        assert_eq!([(); 3].map(|()| file.has_changed()), [false, true, false]);
    }
}

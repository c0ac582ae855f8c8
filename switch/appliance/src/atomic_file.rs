//! Replacing a file whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use tempfile::{PathPersistError, TempPath};

/// After a crash or on a full disk, `path` holds either all of `bytes` or what it held before.
pub fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(bytes)?;
    file.commit()
}

/// Whether two paths name one ordinary file, or would once it is made.
pub fn is_same(one: &Path, other: &Path) -> bool {
    let is_special = fs::metadata(one).is_ok_and(|metadata| !metadata.is_file());
    !is_special && matches!((resolve(one), resolve(other)), (Ok(one), Ok(other)) if one == other)
}

fn resolve(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path).or_else(|_| std::path::absolute(path))
}

/// What is written takes the place of a file on `commit`, and is forgotten without it.
/// A file keeps its mode and owner, and a symbolic link keeps pointing at it.
pub struct AtomicFile {
    file: File,
    /// The temporary name and the final one. A device or a pipe is written in place.
    names: Option<(TempPath, PathBuf)>,
}

impl AtomicFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        let path = resolve(path)?;
        let old = fs::metadata(&path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Ok(Self { file: File::create(&path)?, names: None });
        }
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".ratewire-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(directory_of(&path))
            // Its own message would name the temporary file.
            .map_err(|error| match error.kind() {
                kind @ io::ErrorKind::NotFound => {
                    io::Error::new(kind, "its directory does not exist")
                }
                kind => kind.into(),
            })?
            .into_parts();
        if let Some(old) = old {
            // Only root may give a file away; others may still keep its group.
            let _ = fchown(&file, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(&file, None, Some(old.gid())));
            file.set_permissions(old.permissions())?;
        }
        Ok(Self { file, names: Some((temporary, path)) })
    }

    /// False for a device or a pipe.
    pub fn is_ordinary(&self) -> bool {
        self.names.is_some()
    }

    pub fn commit(self) -> io::Result<()> {
        self.finish(|temporary, path| temporary.persist(path))
    }

    /// Fails, and replaces nothing, if the name is taken by now.
    pub fn commit_new(self) -> io::Result<()> {
        self.finish(|temporary, path| temporary.persist_noclobber(path))
    }

    fn finish(self, name: fn(TempPath, &Path) -> Result<(), PathPersistError>) -> io::Result<()> {
        let Some((temporary, path)) = self.names else { return Ok(()) };
        self.file.sync_all()?;
        name(temporary, &path)?;
        File::open(directory_of(&path))?.sync_all()
    }
}

fn directory_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new("/"))
}

/// A file that is open already is written in place.
impl From<File> for AtomicFile {
    fn from(file: File) -> Self {
        Self { file, names: None }
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replaces_the_target_of_a_link_and_keeps_its_mode() {
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("file"), folder.path().join("link"));
        write(&file, b"old").unwrap();
        fs::set_permissions(&file, Permissions::from_mode(0o640)).unwrap();
        std::os::unix::fs::symlink(&file, &link).unwrap();
        write(&link, b"new").unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read(&file).unwrap(), b"new");
        assert_eq!(fs::metadata(&file).unwrap().mode() & 0o777, 0o640);
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }
}

//! The whole store as JSON lines, which either kind of store can take in.

use std::{
    fmt,
    path::{Component, Path, PathBuf},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tokio::{
    fs::File,
    io::{AsyncBufReadExt, AsyncWrite, AsyncWriteExt, BufReader},
};

use super::{
    Error, FORMAT, PAGE, Result, Scan, Store, Transaction, backend::Edit, blobs, keys, logs,
};

const FOLDERS: [&str; 2] = [blobs::FOLDER, logs::FOLDER];
/// The key of a record that exists only while an import is unfinished.
pub(super) const IMPORTING: &str = "local/importing";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Samovar {
        format: u32,
    },
    Record {
        key: String,
        value: String,
    },
    File {
        path: String,
        base64: String,
    },
    /// The last line, with the checksum of all lines before it.
    End {
        sha256: String,
    },
}

#[derive(Clone, Copy, Default)]
pub struct Summary {
    tasks: usize,
    files: usize,
}

/// An export that was read to its end and is whole.
pub struct VerifiedExport {
    path: PathBuf,
    pub summary: Summary,
}

impl Store {
    /// Writes an export. It holds all tasks as they were at one moment, even while they change.
    pub async fn export(&self, out: impl AsyncWrite + Unpin) -> Result<()> {
        let mut out = Writer { out, digest: Sha256::new() };
        out.write(Line::Samovar { format: FORMAT }).await?;
        out.records(self.backend.scan(Scan::between("", keys::TIMELINES)).await?).await?;
        let mut timelines = self.pages(keys::TIMELINES);
        while let Some(page) = timelines.next().await? {
            out.records(page).await?;
        }
        // The files are listed after the records, so all that the records refer to is there.
        for folder in FOLDERS {
            for file in self.backend.files(folder).await? {
                if let Some(content) = self.backend.read_file(&file.path).await? {
                    let base64 = BASE64_STANDARD.encode(content);
                    out.write(Line::File { path: file.path, base64 }).await?;
                }
            }
        }
        out.write(Line::End { sha256: hex::encode(out.digest.clone().finalize()) }).await?;
        out.out.flush().await.map_err(cannot_write)
    }

    /// Imports an export, but only into a store with no task, so that nothing is overwritten.
    pub async fn import(&self, export: &VerifiedExport) -> Result<()> {
        if !self.backend.held().await?.is_empty() {
            return Err(Error::Refused("a samovar runs on this database. Stop every node".into()));
        }
        if self.has_tasks().await? && !self.is_half_imported().await? {
            return Err(Error::Refused(
                "this store has tasks already. Import into a new `data_dir` or database".into(),
            ));
        }
        let mut transaction = Transaction::default();
        for (key, _) in self.backend.scan(Scan::of("")).await? {
            transaction
                .edits
                .extend((!key.starts_with(keys::LOCAL)).then_some((key, Edit::Remove)));
        }
        transaction.put(IMPORTING.into(), &true)?;
        self.commit(std::mem::take(&mut transaction)).await?;

        let mut lines = Reader::open(&export.path).await?;
        while let Some(line) = lines.next().await? {
            match line {
                Line::Record { key, value } => {
                    drop(transaction.edits.insert(key, Edit::Put(value)))
                }
                Line::File { path, base64 } => {
                    self.backend.write_file(&path, lines.decode(&base64)?).await?;
                }
                _ => {}
            }
            if transaction.edits.len() == PAGE {
                self.commit(std::mem::take(&mut transaction)).await?;
            }
        }
        transaction.remove(IMPORTING.into());
        self.commit(transaction).await.map(drop)
    }

    pub(super) async fn is_half_imported(&self) -> Result<bool> {
        Ok(self.backend.get(IMPORTING).await?.is_some())
    }
}

impl VerifiedExport {
    pub async fn read(path: &Path) -> Result<Self> {
        let (mut lines, mut summary) = (Reader::open(path).await?, Summary::default());
        while let Some(line) = lines.next().await? {
            match line {
                Line::Record { key, .. } => {
                    summary.tasks += usize::from(key.starts_with(keys::LISTED))
                }
                Line::File { path, base64 } => {
                    let is_plain = |part| matches!(part, Component::Normal(_));
                    let is_ours = FOLDERS.iter().any(|folder| path.starts_with(folder));
                    if !is_ours || !Path::new(&path).components().all(is_plain) {
                        return Err(lines.fault("names a file outside the store"));
                    }
                    lines.decode(&base64)?;
                    summary.files += 1;
                }
                _ => {}
            }
        }
        Ok(Self { path: path.into(), summary })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let s = |count| if count == 1 { "" } else { "s" };
        let Self { tasks, files } = *self;
        write!(f, "{tasks} task{} and {files} file{}", s(tasks), s(files))
    }
}

struct Writer<W> {
    out: W,
    digest: Sha256,
}

impl<W: AsyncWrite + Unpin> Writer<W> {
    async fn write(&mut self, line: Line) -> Result<()> {
        let line = serde_json::to_string(&line)?;
        self.digest.update(&line);
        self.out.write_all((line + "\n").as_bytes()).await.map_err(cannot_write)
    }

    async fn records(&mut self, records: Vec<(String, String)>) -> Result<()> {
        for (key, value) in records.into_iter().filter(|(key, _)| !key.starts_with(keys::LOCAL)) {
            self.write(Line::Record { key, value }).await?;
        }
        Ok(())
    }
}

fn cannot_write(error: std::io::Error) -> Error {
    Error::Refused(format!("cannot write the export: {error}"))
}

struct Reader {
    file: BufReader<File>,
    name: String,
    number: usize,
    digest: Sha256,
}

impl Reader {
    async fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let file = File::open(path).await;
        let file = file.map_err(|error| Error::Refused(format!("cannot read {name}: {error}")))?;
        let mut reader =
            Self { file: BufReader::new(file), name, number: 0, digest: Sha256::new() };
        match reader.next().await {
            Ok(Some(Line::Samovar { format: ..=FORMAT })) => Ok(reader),
            Ok(Some(Line::Samovar { format })) => Err(Error::Newer(format)),
            _ => Err(Error::Refused(format!("{} is not from `samovar export`", reader.name))),
        }
    }

    /// Reads the next line. Returns `None` at the end, if the checksum there is right.
    async fn next(&mut self) -> Result<Option<Line>> {
        let mut bytes = Vec::new();
        let read = self.file.read_until(b'\n', &mut bytes).await;
        self.number += 1;
        read.map_err(|error| self.fault(&format!("cannot be read: {error}")))?;
        // A copy made by way of Windows may have gained a byte order mark and carriage returns.
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
        match serde_json::from_slice(text) {
            Err(error) if error.is_eof() => Err(self.fault("is cut off")),
            Err(_) => Err(self.fault("is not part of an export")),
            Ok(Line::End { sha256 }) if sha256 == hex::encode(self.digest.clone().finalize()) => {
                Ok(None)
            }
            Ok(Line::End { .. }) => Err(self.fault("shows that an earlier line was changed")),
            Ok(line) => {
                self.digest.update(text);
                Ok(Some(line))
            }
        }
    }

    fn decode(&self, base64: &str) -> Result<Vec<u8>> {
        BASE64_STANDARD.decode(base64).map_err(|_| self.fault("is not part of an export"))
    }

    fn fault(&self, what: &str) -> Error {
        Error::Damaged(format!("line {} of {} {what}", self.number, self.name))
    }
}

//! An issue's text and image attachments.

use serde::{Deserialize, Serialize};

use super::sources::Sources;
use crate::{
    adapters::gitea::Asset,
    model::BlobId,
    support::text::{self, visible},
};

const LARGEST: usize = 10 << 20;
const MOST: usize = 20;

#[derive(Serialize, Deserialize)]
pub struct Attachment {
    /// A name that is safe for a file, and unique in its brief.
    pub name: String,
    pub trusted: bool,
    /// The stored content, or the reason why the attachment is left out.
    pub content: Result<BlobId, String>,
}

pub struct Collector<'a> {
    pub sources: Sources<'a>,
    pub attachments: &'a mut Vec<Attachment>,
}

impl Collector<'_> {
    pub async fn add(&mut self, asset: &Asset, trusted: bool) -> anyhow::Result<()> {
        let mut name = file_name(&asset.name);
        while self.attachments.iter().any(|other| other.name == name) {
            name = format!("{}-{name}", self.attachments.len() + 1);
        }
        let content = match self.fetch(asset).await? {
            Ok(content) => Ok(self.sources.store.blobs.put(self.sources.task, content).await?),
            Err(why) => Err(why),
        };
        self.attachments.push(Attachment { name, trusted, content });
        Ok(())
    }

    async fn fetch(&self, asset: &Asset) -> anyhow::Result<Result<Vec<u8>, String>> {
        if self.attachments.iter().filter(|it| it.content.is_ok()).count() >= MOST {
            return Ok(Err(format!("there are more than {MOST}")));
        }
        let Sources { forge, secrets, task, .. } = self.sources;
        Ok(match forge.gitea.download(task.repo, asset, LARGEST).await {
            Err(error) if error.refusal().is_some() => Err(error.to_string()),
            Err(error) => return Err(error.into()),
            Ok(None) => Err(format!("it is over {} MiB", LARGEST >> 20)),
            Ok(Some(content)) if is_image(&content) => Ok(content),
            Ok(Some(content)) => match as_text(&content) {
                Some(text) => Ok(secrets.redact(&visible::characters(&text)).into_bytes()),
                None => Err("it is neither text nor an image".into()),
            },
        })
    }
}

/// A log in an old code page is still worth reading.
fn as_text(content: &[u8]) -> Option<String> {
    text::decode(content)
        .or_else(|| (!content.contains(&0)).then(|| String::from_utf8_lossy(content).into()))
}

fn file_name(name: &str) -> String {
    let safe = |c: char| if c.is_alphanumeric() || "._-".contains(c) { c } else { '_' };
    let name: String = name.chars().map(safe).collect();
    // A long name keeps its end, which holds the file's type.
    let name =
        name[name.ceil_char_boundary(name.len().saturating_sub(100))..].trim_start_matches('.');
    match name.to_uppercase().as_str() {
        "" => "attachment".into(),
        // An agent takes these for instructions as soon as it reads a file beside them.
        "AGENTS.MD" | "CLAUDE.MD" | "GEMINI.MD" => format!("attached-{name}"),
        _ => name.into(),
    }
}

/// Whether it is a PNG, JPEG, GIF or WebP file. Sound and video files start with `RIFF` too.
fn is_image(content: &[u8]) -> bool {
    let is_webp = content.starts_with(b"RIFF") && content.get(8..12) == Some(b"WEBP");
    is_webp
        || [&b"\x89PNG\r\n"[..], b"\xFF\xD8\xFF", b"GIF8"].iter().any(|it| content.starts_with(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sound_file_is_no_image() {
        assert!(is_image(b"RIFF\x24\0\0\0WEBPVP8 ") && is_image(b"GIF89a"));
        assert!(!is_image(b"RIFF\x24\0\0\0WAVEfmt ") && !is_image(b"RIFF"));
    }
}

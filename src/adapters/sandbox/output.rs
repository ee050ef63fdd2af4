//! Cuts a run's output into lines, within limits.

use super::Stream;

const MAX_BYTES: usize = 64 << 20;
const MAX_LINES: usize = 1_000_000;
/// A longer line arrives in pieces. An agent's event that holds an image must fit in one.
const MAX_LINE: usize = 8 << 20;

pub struct Output<F> {
    on_line: F,
    /// The unfinished line of each stream.
    pending: [Vec<u8>; 2],
    bytes: usize,
    lines: usize,
}

impl<F: FnMut(Stream, &str)> Output<F> {
    pub fn new(on_line: F) -> Self {
        Self { on_line, pending: Default::default(), bytes: 0, lines: 0 }
    }

    /// Whether the output is over its limit, after which the rest is dropped.
    pub fn is_too_much(&self) -> bool {
        self.bytes > MAX_BYTES || self.lines > MAX_LINES
    }

    pub fn take(&mut self, stream: Stream, bytes: &[u8]) {
        if self.is_too_much() {
            return;
        }
        self.bytes += bytes.len();
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let pending = &mut self.pending[stream as usize];
            pending.extend_from_slice(piece);
            if piece.ends_with(b"\n") || pending.len() >= MAX_LINE {
                self.flush(stream);
            }
        }
    }

    /// Hands on what there is of the current line.
    pub fn flush(&mut self, stream: Stream) {
        let pending = &mut self.pending[stream as usize];
        if !pending.is_empty() {
            let line = String::from_utf8_lossy(pending);
            let line = line.strip_suffix('\n').unwrap_or(&line);
            (self.on_line)(stream, line.strip_suffix('\r').unwrap_or(line));
            pending.clear();
            self.lines += 1;
        }
    }
}

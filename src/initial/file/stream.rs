//! Bytes that can only be made from front to back, such as unpacked ones.

use std::io::{self, Cursor, Read, Seek, SeekFrom};

type Open = dyn Fn() -> io::Result<Box<dyn Read>>;

/// Makes such bytes seekable: it goes back by starting over. Its file is open only between the first byte and the last.
pub(super) struct Stream {
    open: Box<Open>,
    length: u64,
    /// The open reader, and how far it has read.
    reader: Option<(Box<dyn Read>, u64)>,
    position: u64,
}

impl Stream {
    pub fn new(length: u64, open: impl Fn() -> io::Result<Box<dyn Read>> + 'static) -> Self {
        Self { open: Box::new(open), length, reader: None, position: 0 }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (mut reader, at) = match self.reader.take() {
            Some((reader, at)) if at <= self.position => (reader, at),
            _ => ((self.open)()?, 0),
        };
        io::copy(&mut (&mut reader).take(self.position - at), &mut io::sink())?;
        let count = reader.read(buffer)?;
        self.position += count as u64;
        if self.position < self.length {
            self.reader = Some((reader, self.position));
        } else if reader.read(&mut [0])? > 0 {
            // That last read also sets off the checks that a format makes at its end.
            return Err(io::Error::other("it has more values than its shape calls for"));
        }
        Ok(count)
    }
}

impl Seek for Stream {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Start(position) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        self.position = position;
        Ok(position)
    }
}

/// A reader of the chunks that `next` gives, until that returns `None`.
pub(super) fn chunks(next: impl FnMut() -> io::Result<Option<Vec<u8>>> + 'static) -> Box<dyn Read> {
    Box::new(Chunks { next, current: Cursor::default() })
}

struct Chunks<F> {
    next: F,
    current: Cursor<Vec<u8>>,
}

impl<F: FnMut() -> io::Result<Option<Vec<u8>>>> Read for Chunks<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            let Some(chunk) = (self.next)()? else { return Ok(0) };
            self.current = Cursor::new(chunk);
        }
        self.current.read(buffer)
    }
}

/// The message of an error, with one wording for the libraries' many ways to report an early end of file.
pub(super) fn explain(cause: &impl std::fmt::Display) -> String {
    let cause = cause.to_string();
    let is_cut_short = ["end of file", "eof", "whole buffer"].iter().any(|sign| cause.to_lowercase().contains(sign));
    if is_cut_short { "it is truncated".into() } else { cause }
}

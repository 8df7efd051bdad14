//! The ways in which VTK writes an array, each read as it is needed.

use crate::initial::file::stream::chunks;
use base64::prelude::{BASE64_STANDARD, Engine};
use std::io::{self, BufRead, Read};

/// The longest word that is held back for the next chunk of text. No number is this long.
const LONGEST_WORD: usize = 1 << 10;
const CHUNK: u64 = 1 << 16;

pub(super) fn before_tag(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().position(|&byte| byte == b'<').unwrap_or(bytes.len())]
}

/// Appends more of the text before the next tag, and tells whether there was any.
fn read_text(source: &mut impl BufRead, text: &mut Vec<u8>) -> io::Result<bool> {
    let more = before_tag(source.fill_buf()?);
    text.extend(more);
    let count = more.len();
    source.consume(count);
    Ok(count > 0)
}

/// Parses `count` numbers from text, and yields them as little-endian f64.
pub(super) fn from_ascii(mut source: impl BufRead + 'static, count: usize) -> Box<dyn Read> {
    let mut text = Vec::new();
    let mut found = 0;
    chunks(move || {
        let has_more = read_text(&mut source, &mut text)?;
        let is_in_word = |byte: &&u8| has_more && !byte.is_ascii_whitespace();
        let whole = text.len() - text.iter().rev().take(LONGEST_WORD).take_while(is_in_word).count();
        let mut bytes = Vec::new();
        for word in String::from_utf8_lossy(text.drain(..whole).as_slice()).split_whitespace() {
            let fault = |_| io::Error::other(format!("`{:.40}` is not a number", word.escape_debug().to_string()));
            bytes.extend(word.parse::<f64>().map_err(fault)?.to_le_bytes());
        }
        found += bytes.len() / 8;
        if !has_more && found != count {
            return Err(io::Error::other(format!("it has {found} values, and its extent has {count}")));
        }
        Ok((has_more || !bytes.is_empty()).then_some(bytes))
    })
}

/// Decodes base64. VTK encodes a header and its data apart, so there may be padding in the middle.
pub(super) fn from_base64(mut source: impl BufRead + 'static) -> Box<dyn Read> {
    let mut text = Vec::new();
    chunks(move || {
        let has_more = read_text(&mut source, &mut text)?;
        let mut bytes = Vec::new();
        text.retain(|byte| !byte.is_ascii_whitespace());
        for part in text.as_chunks::<4>().0.split_inclusive(|four| four[3] == b'=') {
            let damaged = |cause| io::Error::other(format!("its base64 is damaged ({cause})"));
            BASE64_STANDARD.decode_vec(part.as_flattened(), &mut bytes).map_err(damaged)?;
        }
        text.drain(..text.len() / 4 * 4);
        Ok(has_more.then_some(bytes))
    })
}

/// How an array's bytes are wrapped: their count, or a table of compressed blocks.
#[derive(Clone, Copy)]
pub(super) struct Blocks {
    /// The bytes of each number in the header.
    pub word: usize,
    pub is_big_endian: bool,
    pub is_compressed: bool,
    /// The size of the unpacked array, as its extent calls for.
    pub bytes: u64,
}

impl Blocks {
    fn number(&self, source: &mut impl Read) -> io::Result<u64> {
        let mut bytes = [0; 8];
        source.read_exact(&mut bytes[..self.word])?;
        if self.is_big_endian {
            bytes[..self.word].reverse();
        }
        Ok(u64::from_le_bytes(bytes))
    }

    fn check(&self, found: u64) -> io::Result<()> {
        let mismatch =
            || io::Error::other(format!("its array has {found} bytes, and its extent calls for {}", self.bytes));
        if found == self.bytes { Ok(()) } else { Err(mismatch()) }
    }

    /// Reads the header, and returns a reader of the array's plain bytes.
    pub fn unpack(self, mut source: Box<dyn Read>) -> io::Result<Box<dyn Read>> {
        let first = self.number(&mut source)?;
        if !self.is_compressed {
            return self.check(first).map(|()| Box::new(source.take(first)) as _);
        }
        let [full, last] = [self.number(&mut source)?, self.number(&mut source)?];
        self.check(first.saturating_sub(1).saturating_mul(full).saturating_add(if last == 0 { full } else { last }))?;
        let mut sizes = (0..first).map(|_| self.number(&mut source)).collect::<io::Result<Vec<u64>>>()?.into_iter();
        let mut block = flate2::read::ZlibDecoder::new(source.take(sizes.next().unwrap_or(0)));
        Ok(chunks(move || {
            let mut bytes = Vec::new();
            let damaged = |cause| io::Error::other(format!("it is truncated or damaged ({cause})"));
            if (&mut block).take(CHUNK).read_to_end(&mut bytes).map_err(damaged)? == 0 {
                let Some(size) = sizes.next() else { return Ok(None) };
                let mut rest = block.reset((Box::new(io::empty()) as Box<dyn Read>).take(0));
                io::copy(&mut rest, &mut io::sink())?;
                rest.set_limit(size);
                block.reset(rest);
            }
            Ok(Some(bytes))
        }))
    }
}

//! A text file that is edited line by line, and written back in the form in which it was stored.

use std::borrow::Cow;
use std::ops::Range;

use crate::encoding::{self, Encoding, Line};
use crate::error::{Diagnostic, Location};
use crate::system::root::File;

#[derive(Clone)]
pub struct Document {
    encoding: Encoding,
    /// Each line's bytes, and its end.
    lines: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Document {
    /// The document of `file`, or an empty one.
    pub fn new(file: Option<&File>) -> Result<Self, Diagnostic> {
        let (narrow, encoding) = match file {
            Some(file) => Encoding::normalize(&file.bytes, &file.location)?,
            None => Encoding::normalize(&[], &Location::file(""))?,
        };
        Ok(Self {
            encoding,
            lines: encoding::lines(&narrow)
                .map(|line| (line.bytes.to_vec(), line.end.to_vec()))
                .collect(),
        })
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    /// The text of the line at `index`, counted from 0.
    pub fn line(&self, index: usize) -> Cow<'_, str> {
        self.lines
            .get(index)
            .map(|(bytes, end)| Line { bytes, end }.text())
            .unwrap_or_default()
    }

    pub fn replace(&mut self, index: usize, text: &str) {
        let was_latin1 = matches!(self.line(index), Cow::Owned(_));
        let latin1 = text
            .chars()
            .map(|c| u8::try_from(c).ok())
            .collect::<Option<Vec<_>>>()
            .filter(|_| was_latin1);
        if let Some((bytes, _)) = self.lines.get_mut(index) {
            *bytes = latin1.unwrap_or_else(|| text.into());
        }
    }

    /// Replaces a span of the text that [`encoding::decode`] gives, which may cover several lines.
    pub fn replace_span(&mut self, span: Range<usize>, text: &str) {
        let position = |mut offset: usize| {
            let mut index = 0;
            while let Some(after) = offset.checked_sub(self.line(index).len() + 1) {
                (index, offset) = (index + 1, after);
            }
            (index, offset)
        };
        let ((first, start), (last, end)) = (position(span.start), position(span.end));
        let joined = [
            self.line(first).get(..start).unwrap_or_default(),
            text,
            self.line(last).get(end..).unwrap_or_default(),
        ]
        .concat();
        (first..last).for_each(|_| self.remove(first + 1));
        self.replace(first, &joined);
    }

    /// Adds a last line, ending as those before it do.
    pub fn push(&mut self, text: &str) {
        // Among lines that end in LF, a last one that ends in CR alone is unfinished.
        let is_cr_only = self.lines.first().is_some_and(|(_, end)| end == b"\r");
        let is_whole = |end: &[u8]| end.ends_with(if is_cr_only { b"\r" } else { b"\n" });
        let mut ends = self.lines.iter().rev().map(|(_, end)| end);
        let end = ends
            .find(|end| is_whole(end))
            .cloned()
            .unwrap_or_else(|| b"\n".to_vec());
        if let Some((_, open)) = self.lines.last_mut().filter(|(_, end)| !is_whole(end)) {
            open.clone_from(&end);
        }
        self.lines.push((text.into(), end));
    }

    /// Keeps only the lines at the indices `order`, in that order.
    pub fn arrange(&mut self, order: &[usize]) {
        // The line ends keep their order, as the last line may have none.
        let mut ends = order.to_vec();
        ends.sort_unstable();
        let line = |(&text, end): (&usize, usize)| {
            Some((
                self.lines.get(text)?.0.clone(),
                self.lines.get(end)?.1.clone(),
            ))
        };
        self.lines = order.iter().zip(ends).filter_map(line).collect();
    }

    pub fn remove(&mut self, index: usize) {
        if index < self.len() {
            self.lines.remove(index);
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.encoding.encode(
            &self
                .lines
                .iter()
                .flat_map(|(bytes, end)| bytes.iter().chain(end))
                .copied()
                .collect::<Vec<_>>(),
        )
    }
}

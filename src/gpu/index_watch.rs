//! A test mode in which an index out of range is an error. Releases do not check indices, and wgpu's checks only clamp.
//!
//! naga finds each index that is not a constant, in buffers, workgroup memory, local arrays and vectors alike. The
//! kernel's text is then rewritten to pass it through a function that notes a stray one in the device's receipt.

use crate::error::{Error, Result};
use naga::{ArraySize, Expression, TypeInner, valid};
use std::sync::{Arc, Mutex};

/// Knows the text of each indexing in a device's kernels, by its number.
#[derive(Clone, Default)]
pub(super) struct IndexWatch(Arc<Mutex<Vec<String>>>);

impl IndexWatch {
    /// The kernel with its indices watched. It takes the receipt as one more binding, of number `binding`.
    pub fn rewrite(&self, name: &str, source: &str, binding: usize) -> String {
        let mut sites = self.0.lock().unwrap();
        let mut insertions = Vec::new();
        for Indexing { start, open, close, length } in indexings(source) {
            sites.push(format!("`{}` in `{name}`", &source[start..=close]));
            let length = length.map_or(format!("arrayLength(&{})", &source[start..open]), |length| length.to_string());
            insertions.push((open + 1, "watched(u32(".to_owned()));
            insertions.push((close, format!("), {length}, {})", sites.len())));
        }
        insertions.sort_by_key(|insertion| std::cmp::Reverse(insertion.0));
        let mut text = source.to_owned();
        insertions.iter().for_each(|(place, inserted)| text.insert_str(*place, inserted));
        text + &format!(
            "@group(0) @binding({binding}) var<storage, read_write> watch: array<vec4u, 2>;
             fn watched(index: u32, count: u32, site: u32) -> u32 {{
                 if index >= count {{ watch[1] = vec4(site, index, count, 0); }}
                 return min(index, count - 1);
             }}"
        )
    }

    pub fn check(&self, [site, index, length, _]: [u32; 4]) -> Result<()> {
        let Some(site) = site.checked_sub(1) else { return Ok(()) };
        let site = &self.0.lock().unwrap()[site as usize];
        Err(Error::Failure(format!("{site} has the index {index}, and the length is {length}")))
    }
}

/// Where `base[index]` lies in the text, and the base's length unless that is a binding's.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Indexing {
    start: usize,
    open: usize,
    close: usize,
    length: Option<u32>,
}

fn indexings(source: &str) -> std::collections::BTreeSet<Indexing> {
    let module = naga::front::wgsl::parse_str(source).unwrap();
    let info =
        valid::Validator::new(valid::ValidationFlags::all(), valid::Capabilities::all()).validate(&module).unwrap();
    let helpers = module.functions.iter().map(|(handle, function)| (function, &info[handle]));
    let entries = module.entry_points.iter().enumerate().map(|(at, entry)| (&entry.function, info.get_entry_point(at)));
    let mut found = std::collections::BTreeSet::new();
    for (function, types) in helpers.chain(entries) {
        for (handle, expression) in function.expressions.iter() {
            let Expression::Access { base, .. } = *expression else { continue };
            let base = match types[base].ty.inner_with(&module.types) {
                TypeInner::Pointer { base, .. } => &module.types[*base].inner,
                value => value,
            };
            let length = match *base {
                TypeInner::Array { size: ArraySize::Constant(length), .. } => Some(length.get()),
                TypeInner::Array { .. } => None,
                TypeInner::Vector { size, .. }
                | TypeInner::Matrix { columns: size, .. }
                | TypeInner::ValuePointer { size: Some(size), .. } => Some(size as u32),
                ref other => panic!("{other:?} is indexed"),
            };
            let span = function.expressions.get_span(handle).to_range().unwrap();
            let close = span.end - 1;
            found.insert(Indexing { start: span.start, open: opening_bracket(source, close), close, length });
        }
    }
    found
}

fn opening_bracket(source: &str, close: usize) -> usize {
    assert_eq!(&source[close..=close], "]");
    let mut depth = 0;
    let closes_all = |byte: u8| {
        depth += i32::from(byte == b']') - i32::from(byte == b'[');
        depth == 0
    };
    source[..=close].bytes().rposition(closes_all).unwrap()
}

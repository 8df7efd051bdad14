//! Finds the pictures of a stack, and puts them in order.

use crate::error::{Error, Result};
use std::{
    fs,
    path::{Path, PathBuf},
};

pub(super) fn is_picture(path: &Path) -> bool {
    use image::ImageFormat::{Jpeg, Png, Tiff};
    matches!(image::ImageFormat::from_path(path), Ok(Png | Jpeg | Tiff))
}

/// The files that a folder, or a path with one `*`, stands for.
pub(super) fn matching(pattern: &Path) -> Result<Vec<PathBuf>> {
    let (folder, (prefix, suffix)) = match pattern.file_name().and_then(|name| name.to_str()?.split_once('*')) {
        Some(ends) => (pattern.parent().unwrap_or(pattern), ends),
        None if pattern.is_dir() => (pattern, ("", "")),
        None => return Ok(vec![pattern.into()]),
    };
    let entries = fs::read_dir(folder).map_err(|cause| Error::unreadable(pattern, cause))?;
    // Hidden files, such as the `._` twins that macOS leaves, are not slices.
    let is_slice = |name: &String| {
        !name.starts_with('.')
            && is_picture(name.as_ref())
            && name.strip_prefix(prefix).is_some_and(|rest| rest.ends_with(suffix))
    };
    let mut names: Vec<String> =
        entries.flatten().filter_map(|entry| entry.file_name().into_string().ok()).filter(is_slice).collect();
    let format = |name: &String| image::ImageFormat::from_path(name).ok();
    if names.is_empty() {
        return Err(Error::unreadable(pattern, "no file matches"));
    } else if let Some(other) = names.iter().find(|name| format(name) != format(&names[0])) {
        let cause = format!(
            "it has pictures of two formats, such as {:?} and {other:?}; choose the slices with a `*`",
            names[0]
        );
        return Err(Error::unreadable(pattern, cause));
    }
    sort(&mut names);
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

/// Sorts names by the values of the numbers in them, so that `9` comes before `10`.
fn sort(names: &mut Vec<String>) {
    // A dash that only some names have is a sign, wherever it stands.
    let dashes_vary = names.iter().any(|name| name.matches('-').count() != names[0].matches('-').count());
    for has_decimals in [true, false] {
        let mut keyed: Vec<_> = names.drain(..).map(|name| (parts(&name, dashes_vary, has_decimals), name)).collect();
        keyed.sort_by(|one, other| one.partial_cmp(other).expect("digits make no NaN"));
        // A tie, as between `1.1` and `1.10`, shows that the point separates two counts and is no decimal point.
        let has_ties = keyed.windows(2).any(|pair| pair[0].0 == pair[1].0);
        names.extend(keyed.into_iter().map(|pair| pair.1));
        if !has_ties {
            break;
        }
    }
}

/// Each number in a name, with the text before it.
fn parts(mut name: &str, dashes_vary: bool, has_decimals: bool) -> Vec<(String, f64)> {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let mut parts = Vec::new();
    while let Some(start) = name.find(|sign: char| sign.is_ascii_digit()) {
        let mut end = start + digits(&name[start..]);
        if let Some(fraction @ 1..) = name[end..].strip_prefix('.').filter(|_| has_decimals).map(digits) {
            end += 1 + fraction;
        }
        let is_sign =
            |before: &&str| dashes_vary || before.ends_with(['_', '=', '-']) || (before.is_empty() && parts.is_empty());
        let (text, sign) = match name[..start].strip_suffix('-').filter(is_sign) {
            Some(before) => (before, -1.0),
            None => (name[..start].trim_end_matches('+'), 1.0),
        };
        parts.push((text.to_owned(), sign * name[start..end].parse::<f64>().expect("these are digits")));
        name = &name[end..];
    }
    parts.push((name.to_owned(), 0.0));
    parts
}

#[test]
fn slices_sort_by_value() {
    for names in [
        ["z_-10.png", "z_-2.png", "z_0.png", "z_3.png"],
        ["z-1.5.png", "z-0.25.png", "z0.25.png", "z0.5.png"],
        ["slice-2.png", "slice-9.png", "slice-10.png", "slice-11.png"],
        ["a1.1.png", "a1.2.png", "a1.10.png", "a2.1.png"],
    ] {
        let mut shuffled = [2, 0, 3, 1].map(|number| names[number].to_owned()).to_vec();
        sort(&mut shuffled);
        assert_eq!(shuffled, names);
    }
}

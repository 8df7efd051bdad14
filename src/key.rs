//! A key of a config, as the manual and the JSON schema describe it.

#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub name: &'static str,
    pub forms: &'static [Form],
    /// This and the meaning are Markdown, with links that start from `docs`.
    pub default: &'static str,
    pub meaning: &'static str,
}

/// What a value may look like.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    /// Or a formula in quotes.
    Number,
    Flag,
    Text,
    Names(&'static [&'static str]),
    /// The names in one of the program's own tables.
    Registered(fn() -> Vec<&'static str>),
    List(&'static [Form]),
    Table(&'static [Key]),
    /// A table with the keys of `[time]`.
    Stage,
}

pub(crate) const fn key(
    name: &'static str,
    forms: &'static [Form],
    default: &'static str,
    meaning: &'static str,
) -> Key {
    Key { name, forms, default, meaning }
}

pub(crate) const NUMBER: &[Form] = &[Form::Number];
pub(crate) const NUMBERS: &[Form] = &[Form::Number, Form::List(NUMBER)];
pub(crate) const FLAG: &[Form] = &[Form::Flag];
pub(crate) const TEXT: &[Form] = &[Form::Text];

/// Several equations have these.
pub(crate) const POTENTIAL_SCALE: Key = key("potential_scale", NUMBER, "1", "`A`, the factor of the potential.");
pub(crate) const KAPPA: Key = key("kappa", NUMBER, "1", "The factor of the gradient energy.");
pub(crate) const MOBILITY: Key = key(
    "mobility",
    NUMBER,
    "1",
    "`M`. For an equation of one field it may be a formula in `phi`, of which negative values count as 0.",
);

pub(crate) fn names(keys: &[Key]) -> Vec<&'static str> {
    keys.iter().map(|key| key.name).collect()
}

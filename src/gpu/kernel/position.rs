//! Where along a line a register's value belongs.

/// An index along the line, which one register of each task holds.
#[derive(Clone)]
pub(super) struct Position {
    /// The index as WGSL. It is always within the line, even where `guard` fails.
    pub index: String,
    /// The least and the greatest index over all tasks.
    pub range: [usize; 2],
    /// A condition in WGSL that fails for the tasks in which this register is spare.
    pub guard: Option<String>,
    /// The index in each of the first tasks. The subgroup engine has no more, and turns its lookups into literals.
    pub in_lanes: [usize; MOST_LANES],
}

pub(super) const MOST_LANES: usize = 8;

impl Position {
    /// `index` is WGSL, and `of_task` the same in Rust.
    pub fn new(index: String, range: [usize; 2], of_task: impl Fn(usize) -> usize) -> Self {
        Self { index, range, guard: None, in_lanes: std::array::from_fn(of_task) }
    }

    pub fn task_modulo(count: usize) -> Self {
        Self::new(format!("task % {count}"), [0, count - 1], |task| task % count)
    }
}

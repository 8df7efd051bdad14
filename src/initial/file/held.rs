//! An array that a program hands over in memory, in the place of a file.

use std::{fmt, sync::Arc};

/// A `.npy` file that is not on the disk. A run saves it in its folder, under this name.
#[derive(Clone)]
pub struct HeldArray {
    /// What a config calls it. It is a plain file name.
    pub name: String,
    /// The whole file.
    pub bytes: Arc<dyn AsRef<[u8]> + Send + Sync>,
}

impl AsRef<[u8]> for HeldArray {
    fn as_ref(&self) -> &[u8] {
        (*self.bytes).as_ref()
    }
}

impl fmt::Debug for HeldArray {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

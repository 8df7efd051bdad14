//! An equation's own parameters, in a type that only its own file knows.

use super::Model;
use std::{any::Any, fmt::Debug, sync::Arc};

/// The parameters of one equation, with their type erased.
#[derive(Clone, Debug)]
pub(crate) struct Own(Arc<dyn Parameters>);

/// Any type that can be compared once it has been erased.
pub(crate) trait Parameters: Any + Debug + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
}

impl<T: Any + Debug + PartialEq + Send + Sync> Parameters for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}

impl PartialEq for Own {
    fn eq(&self, other: &Self) -> bool {
        (*self.0).equals(&*other.0)
    }
}

impl Model {
    pub fn with_own(self, parameters: impl Parameters) -> Self {
        Self { own: Some(Own(Arc::new(parameters))), ..self }
    }

    /// The equation's own parameters. Panics unless they are a `T`.
    pub fn own<T: Parameters>(&self) -> &T {
        let own = self.own.as_ref().and_then(|own| (&*own.0 as &dyn Any).downcast_ref());
        own.expect("an equation's schemes only meet the parameters that it has read")
    }
}

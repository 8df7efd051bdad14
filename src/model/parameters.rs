//! An equation's own parameters, in a type that only its own file knows.

use super::Model;
use std::{any::Any, fmt::Debug, sync::Arc};

/// The parameters of one equation, with their type erased.
#[derive(Clone, Debug)]
pub(crate) struct ErasedParameters(Arc<dyn Parameters>);

/// Any type that can be compared once it has been erased.
pub(crate) trait Parameters: Any + Debug + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
}

impl<T: Any + Debug + PartialEq + Send + Sync> Parameters for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}

impl PartialEq for ErasedParameters {
    fn eq(&self, other: &Self) -> bool {
        (*self.0).equals(&*other.0)
    }
}

impl Model {
    pub fn with_parameters(self, parameters: impl Parameters) -> Self {
        Self { parameters: Some(ErasedParameters(Arc::new(parameters))), ..self }
    }

    /// The equation's own parameters. Panics unless they are a `T`.
    pub fn parameters<T: Parameters>(&self) -> &T {
        let typed = self.parameters.as_ref().and_then(|erased| (&*erased.0 as &dyn Any).downcast_ref());
        typed.expect("an equation's schemes only meet the parameters that it has read")
    }
}

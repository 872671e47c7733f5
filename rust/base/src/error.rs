//! The one error type of the engines.

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// Bad input, or a method that does not apply.
    #[error("{0}")]
    Invalid(String),
    /// The text says what the work would take, and the limit.
    #[error("{0}")]
    TooLarge(String),
    /// A route in plain `f64` met weights beyond its range; the planner then takes a wide one.
    #[error("the weights leave the range of double precision")]
    OutOfRange,
    #[error("interrupted")]
    Interrupted,
}

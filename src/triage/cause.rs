//! Why an agent is to be started.

#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Death,
    Request,
    Rotation,
    FullContext,
    Refusal,
    Silence,
}

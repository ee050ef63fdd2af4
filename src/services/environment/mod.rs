//! What a run is given besides its checkout.

pub mod tools;

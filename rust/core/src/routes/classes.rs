//! The route by classes: any number of servers, and a pass over the sets of classes.

use crate::heights::{self, Axis};
use crate::offer::Method;

pub const METHOD: Method = Method {
    name: "classes",
    needs: heights::NEEDS,
    suits: heights::suits,
    offer: |part| heights::offer(part, Axis::Skills),
};

//! Streams that share a link or a budget.

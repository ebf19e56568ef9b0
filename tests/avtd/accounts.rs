//! Accounts, on every output, and the history of their visits.

//! Which part of a long list a request asks for, and in which order.

use super::search::Search;
use crate::http::{Problem, parameter};
use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

/// The orders that a list can be put in.
pub trait SortKey: Copy + 'static {
    /// With their names. The first is the default.
    const ALL: &[(&str, Self)];
}

pub struct Paging<Order> {
    pub search: Search,
    pub order: Order,
    is_reversed: bool,
    offset: usize,
    limit: usize,
}

pub struct Page<T> {
    items: Vec<T>,
    /// Of all pages.
    total: usize,
}

fn read_count(query: Option<&str>, field: &str) -> Result<Option<usize>, Problem> {
    let fault = |_| Problem::in_field(StatusCode::BAD_REQUEST, field, "must be a whole number, from 0 up");
    parameter(query, field).map(|text| text.trim().parse().map_err(fault)).transpose()
}

fn read_order<Order: SortKey>(name: &str) -> Result<Order, Problem> {
    let found = Order::ALL.iter().find(|(own, _)| name.is_empty() || own.eq_ignore_ascii_case(name));
    found.map(|&(_, order)| order).ok_or_else(|| {
        let names: Vec<_> = Order::ALL.iter().map(|&(name, _)| name).collect();
        Problem::in_field(StatusCode::BAD_REQUEST, "sort", &format!("must be one of {}", names.join(", ")))
    })
}

impl<Order: SortKey> Paging<Order> {
    /// `fields` are those that a search may name.
    pub fn read(query: Option<&str>, fields: &[&'static str]) -> Result<Self, Problem> {
        let sort = parameter(query, "sort").unwrap_or_default();
        let search = Search::parse(&parameter(query, "q").unwrap_or_default(), fields);
        Ok(Self {
            search: search.map_err(|fault| Problem::in_field(StatusCode::BAD_REQUEST, "q", &fault))?,
            order: read_order(sort.trim().trim_start_matches('-'))?,
            is_reversed: sort.trim().starts_with('-'),
            offset: read_count(query, "offset")?.unwrap_or(0),
            limit: read_count(query, "limit")?.unwrap_or(usize::MAX),
        })
    }

    /// `rows` are all that match, in their order.
    pub fn cut<Row, T>(&self, mut rows: Vec<Row>, describe: impl Fn(Row) -> T) -> Page<T> {
        if self.is_reversed {
            rows.reverse();
        }
        Page { total: rows.len(), items: rows.into_iter().skip(self.offset).take(self.limit).map(describe).collect() }
    }
}

impl<T: Serialize> IntoResponse for Page<T> {
    fn into_response(self) -> Response {
        ([("x-total-count", self.total.to_string())], Json(self.items)).into_response()
    }
}

//! The rows of character cells that captions and teletext write into, and the blocks of text that they make.

use super::screen::{Block, Line, Span, Style};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    pub character: char,
    /// A combining mark.
    pub accent: Option<char>,
    pub style: Style,
}

impl Cell {
    pub fn new(character: char, style: Style) -> Option<Self> {
        Some(Self { character, accent: None, style })
    }
}

/// The picture shows through where there is no cell.
pub type Row = Vec<Option<Cell>>;

/// Where some rows lie on the screen.
#[derive(Clone, Copy)]
pub struct Layout {
    /// See `Block::x`.
    pub x: f32,
    pub columns: usize,
    /// The screen's row that the first lies on, and how many the screen has.
    pub first_row: f32,
    pub screen_rows: usize,
    /// Lines with no more rows than this from one to the next are of one block.
    pub line_pitch: usize,
}

/// None for a row with nothing to read.
fn line(row: &Row) -> Option<Line> {
    let is_ink = |cell: &Option<Cell>| cell.is_some_and(|cell| cell.character != ' ');
    let first = row.iter().position(is_ink)?;
    let last = row.iter().rposition(is_ink)?;
    let gap = Cell { character: ' ', accent: None, style: Style { background: None, ..Style::default() } };
    let mut spans: Vec<Span> = Vec::new();
    for cell in row[first..=last].iter().map(|cell| cell.unwrap_or(gap)) {
        let characters = [cell.character].into_iter().chain(cell.accent);
        match spans.last_mut().filter(|span| span.style == cell.style) {
            Some(span) => span.text.extend(characters),
            None => spans.push(Span { text: characters.collect(), style: cell.style }),
        }
    }
    Some(Line { indent: first, spans })
}

pub fn blocks(rows: &[Row], layout: Layout) -> Vec<Block> {
    let lines: Vec<_> = rows.iter().enumerate().filter_map(|(number, row)| Some((number, line(row)?))).collect();
    let block = |run: &[(usize, Line)]| {
        let top = run[0].0;
        let height = run[run.len() - 1].0 - top + layout.line_pitch;
        let free_rows = layout.screen_rows.saturating_sub(height).max(1);
        Block {
            x: layout.x,
            y: ((layout.first_row + top as f32) / free_rows as f32).clamp(0.0, 1.0),
            columns: layout.columns,
            lines: run.iter().map(|(_, line)| line.clone()).collect(),
        }
    };
    lines.chunk_by(|(above, _), (below, _)| below - above <= layout.line_pitch).map(block).collect()
}

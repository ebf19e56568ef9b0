//! What `avtd probe` finds in a stream: its survey, with what the broadcast calls each programme.

use crate::broadcast::{Reader, Scope, Service};
use containers::{Format, Framing, Piece, Scanner, Tables};
use serde::Serialize;
use serde::ser::{Error as _, Serializer};
use serde_json::json;
use std::io::{self, Read};
use transrate::file;

pub struct Survey {
    pub stream: file::Survey,
    /// One for each of the stream's programmes, in their order.
    pub services: Vec<Service>,
}

impl Serialize for Survey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut whole = serde_json::to_value(&self.stream).map_err(S::Error::custom)?;
        for (programme, service) in whole["programmes"].as_array_mut().into_iter().flatten().zip(&self.services) {
            programme["name"] = json!(service.name);
            programme["provider"] = json!(service.provider);
            programme["channel_number"] = json!(service.number);
            programme["kind"] = json!(service.kind);
        }
        whole.serialize(serializer)
    }
}

/// Reads the tables in the bytes that pass through it.
struct TableListener<R> {
    input: R,
    /// None unless it is a transport stream.
    scanner: Option<Scanner>,
    tables: Tables,
    reader: Reader,
}

impl<R: Read> Read for TableListener<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        let Some(scanner) = &mut self.scanner else { return Ok(length) };
        scanner.push(&buffer[..length]);
        while let Some((piece, _)) = scanner.next(length == 0) {
            if let Piece::Transport(packet) = piece {
                self.tables.push(packet);
                self.reader.push(packet, &self.tables);
            }
        }
        Ok(length)
    }
}

/// As JSON, it is what `avtd probe --json` prints. It takes CPU time in step with the input.
pub fn survey(mut input: impl Read) -> Result<Survey, file::Error> {
    let mut start = Vec::new();
    input.by_ref().take(Format::SAMPLE as u64).read_to_end(&mut start).map_err(file::Error::Read)?;
    let mut listener = TableListener {
        scanner: Framing::detect(&start).ok().map(|framing| Scanner::new(Format::Transport(framing))),
        input: start.as_slice().chain(input),
        tables: Tables::default(),
        reader: Reader::new(Scope::Nobody),
    };
    let stream = file::survey(&mut listener)?;
    let known = listener.reader.services(&listener.tables);
    let service = |number| known.iter().find(|own| own.programme == number).cloned().unwrap_or_default();
    let services = stream.programmes.iter().map(|programme| service(programme.number)).collect();
    Ok(Survey { stream, services })
}

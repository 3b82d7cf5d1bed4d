//! A sudo I/O log: a directory with a timing file and one file for each stream.

use std::path::{Path, PathBuf};

use super::{Sink, Stream};
use crate::model::error::{Error, Result};
use crate::model::json;
use crate::model::recording::{Event, Size};

/// By their number in the timing file.
const STREAMS: [&str; 5] = ["stdin", "stdout", "stderr", "ttyin", "ttyout"];
const MAX_INFO_FILE_BYTES: usize = 4 << 20;

pub fn sudo_files(directory: &Path) -> Vec<PathBuf> {
    let names = ["log", "log.json", "timing"].into_iter().chain(STREAMS);
    names
        .map(|name| directory.join(name))
        .filter(|path| path.is_file())
        .collect()
}

pub fn read(directory: &Path, sink: &mut Sink<'_>) -> Result<()> {
    if !directory.join("timing").is_file() {
        return Err(Error::input(format!(
            "{} has no file \"timing\", so it is not one session's sudo I/O log. If guacd records into it, follow it with --follow",
            directory.display()
        )));
    }
    begin(directory, sink)?;
    let open = |name: &str| {
        Some(directory.join(name))
            .filter(|path| path.is_file())
            .map(|path| Stream::open(&path))
            .transpose()
    };
    let mut streams = STREAMS.into_iter().map(open).collect::<Result<Vec<_>>>()?;
    let mut timing = Stream::open(&directory.join("timing"))?;
    while let Some(line) = timing.line()? {
        let Some((kind, delay, first, second)) = parse_step(&String::from_utf8_lossy(&line)) else {
            timing.fail_unless_cut_off(&line, "a line of timing must be TYPE DELAY DATA")?;
            continue;
        };
        sink.wait(delay);
        // sudo 1.8.7 numbered ttyout 6.
        let kind = if kind == 6 { 4 } else { kind };
        let is_whole = match (kind, streams.get_mut(kind)) {
            (5, _) => sink
                .emit(Event::Resize(Size::new(second, first)))
                .map(|()| true)?,
            (_, None) => true,
            (0 | 3, Some(None)) => sink.emit(Event::UnkeptInput(first)).map(|()| true)?,
            (_, Some(None)) => false,
            (0 | 3, Some(Some(stream))) => {
                stream.read_pieces(first, &mut |piece| sink.input(piece))?
            }
            (4, Some(Some(stream))) => {
                stream.read_pieces(first, &mut |piece| sink.output(piece))?
            }
            // Piped output passed through no terminal, which would have added the carriage returns.
            (_, Some(Some(stream))) => stream.read_pieces(first, &mut |piece| {
                let lines: Vec<&[u8]> = piece.bytes.split(|byte| *byte == b'\n').collect();
                sink.emit_from(piece, Event::Output(&lines.join(&b"\r\n"[..])))
            })?,
        };
        sink.findings.is_cut |= !is_whole;
    }
    sink.findings.is_cut |= timing.is_cut;
    Ok(())
}

/// A line of the timing file: its type, its delay, and up to two numbers (a length, or rows and
/// columns).
fn parse_step(line: &str) -> Option<(usize, f64, u64, u64)> {
    let mut words = line.split_whitespace();
    let kind = words.next()?.parse().ok()?;
    let delay = words
        .next()?
        .replace(',', ".")
        .parse()
        .ok()
        .filter(|delay: &f64| delay.is_finite())?;
    let first = words.next()?.parse().ok().or((kind > 6).then_some(0))?;
    Some((
        kind,
        delay,
        first,
        words.next().and_then(|word| word.parse().ok()).unwrap_or(0),
    ))
}

/// `log.json` says more than `log`, but only sudo 1.9 and later write it.
fn begin(directory: &Path, sink: &mut Sink<'_>) -> Result<()> {
    let content = |name| {
        let path = directory.join(name);
        if !path.is_file() {
            return Ok(String::new());
        }
        let bytes = Stream::open(&path)?.bytes(MAX_INFO_FILE_BYTES);
        bytes.map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    };
    let old = content("log")?;
    let new = content("log.json")?;
    let fields: Vec<&str> = old.lines().next().unwrap_or_default().split(':').collect();
    let described = json::parse(&new).unwrap_or_else(|error| {
        if !new.is_empty() {
            sink.warn(format!("its log.json is left out: {error}"));
        }
        json::Json::Null
    });
    let value = |path: &[&str], index: usize| {
        described
            .text_at(path)
            .or(fields.get(index).copied())
            .filter(|text| !text.is_empty())
    };
    let about = &mut sink.findings.about;
    about.user = value(&["submituser"], 1).map(str::to_owned);
    about.host = described.text_at(&["submithost"]).map(str::to_owned);
    about.command = old
        .lines()
        .nth(2)
        .or(described.text_at(&["command"]))
        .map(str::to_owned);
    let number = |path: &[&str], index| value(path, index)?.parse::<u64>().ok();
    let nanoseconds = number(&["timestamp", "nanoseconds"], usize::MAX).unwrap_or(0);
    sink.start_at_epoch(
        number(&["timestamp", "seconds"], 0)
            .map(|seconds| seconds as f64 + nanoseconds as f64 / 1e9),
    );
    sink.begin("sudo", number(&["columns"], 6), number(&["lines"], 5))
}

//! The command line. Data goes to stdout; progress and errors go to stderr.
//!
//! `commands/` has a file for each command. The modules beside it are what commands share.

mod answer;
mod args;
mod around;
mod choices;
mod commands;
mod config;
mod confirmation;
mod daemon;
mod dashboard;
mod endpoints;
mod entry;
mod entry_list;
mod env;
mod examples;
mod flags;
mod help;
mod hint;
mod install;
mod layout_args;
mod logging;
mod output;
mod progress;
mod pty;
mod question;
mod reload;
mod secret;

use std::process::ExitCode;

use tokio::runtime::{Builder, Runtime};

use crate::model::error::{Error, Result};
use crate::model::text::visible_lines;
use crate::open_files::raise_limit;
use args::Cli;
use commands::Command;
use env::CommandEnv;

/// How a command that ran to its end exits.
#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Success,
    CheckFailed,
    BadInput,
    /// The exit code of a program that we ran.
    Code(u8),
}

impl Exit {
    fn of_check(has_passed: bool) -> Self {
        if has_passed {
            Self::Success
        } else {
            Self::CheckFailed
        }
    }

    /// Keeps this exit even if printing met a closed pipe, which must not turn a failure into a success.
    fn after(self, printing: Result<()>) -> Result<Self> {
        match printing {
            Ok(()) | Err(Error::OutputClosed) => Ok(self),
            Err(error) => Err(error),
        }
    }
}

/// Runs the command in this process's arguments.
pub fn run() -> ExitCode {
    let Cli { command, globals } = Cli::read();
    let command = command.unwrap_or_else(|| Command::Ui(Default::default()));
    logging::init(if command.is_daemon() {
        logging::Style::Daemon
    } else {
        logging::Style::Command
    });
    #[cfg(target_os = "linux")]
    if command.is_daemon() {
        refuse_huge_pages();
    }
    // `record` raises it once its shell has started, which must not inherit it.
    if !matches!(command, Command::Record(_)) {
        raise_limit();
    }
    let result = runtime_for(&command).and_then(|runtime| {
        let result = runtime.block_on(async { command.run(&CommandEnv::new(globals)?).await });
        runtime.shutdown_background();
        result
    });
    ExitCode::from(match result {
        Ok(Exit::Success) | Err(Error::OutputClosed) => 0,
        Ok(Exit::CheckFailed) => 1,
        Ok(Exit::BadInput) => 2,
        Ok(Exit::Code(code)) => code,
        Err(error) => {
            output::note(format_args!(
                "auditty: {}",
                visible_lines(&error.to_string())
            ));
            exit_code_of(&error)
        }
    })
}

/// Huge pages speed up a command that runs once. In a process that stays, each is soon part used, and
/// together they add half to its memory.
#[cfg(target_os = "linux")]
fn refuse_huge_pages() {
    if let Err(error) = nix::sys::prctl::set_thp_disable(true) {
        tracing::debug!(%error, "huge pages stay in use");
    }
}

/// As much as the main thread has, since the same operations run on both.
const THREAD_STACK_BYTES: usize = 8 << 20;

/// The dashboard must keep its own thread free, and a worker does much at once. The other commands
/// are quicker with one thread.
fn runtime_for(command: &Command) -> Result<Runtime> {
    let mut builder = if command.is_daemon() || command.opens_dashboard() {
        Builder::new_multi_thread()
    } else {
        Builder::new_current_thread()
    };
    let cores = std::thread::available_parallelism().map_or(2, usize::from);
    builder
        .worker_threads(cores.max(2))
        .thread_stack_size(THREAD_STACK_BYTES)
        .enable_all()
        .build()
        .map_err(Error::unavailable)
}

fn exit_code_of(error: &Error) -> u8 {
    match error {
        Error::Tampered(_) => 1,
        Error::Input(_)
        | Error::Field { .. }
        | Error::Taken { .. }
        | Error::NotFound(_)
        | Error::TooLarge(_)
        | Error::Query(_) => 2,
        _ => 3,
    }
}

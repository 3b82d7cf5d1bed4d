//! Running a program in a pseudo-terminal so that its user cannot tell, and recording what passes.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::Child;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, killpg, raise};
use nix::sys::termios::{
    LocalFlags, SetArg, SpecialCharacterIndices, Termios, cfmakeraw, tcgetattr, tcsetattr,
};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::{Pid, tcgetpgrp};
use pty_process::blocking::{Command, Pts, Pty};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH};
use signal_hook::iterator::Signals;

use crate::features::recordings::SpoolWriter;
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::model::recording::{Event, Size};
use crate::open_files::raise_limit;

const TICK_MILLISECONDS: u8 = 50;
/// Keystrokes that are not kept are counted in batches, since their timing could reveal a password.
const INPUT_COUNT_INTERVAL: Duration = Duration::from_secs(5);
/// A program that ignores the hang-up gets this long before it is left to itself.
const HANG_UP_GRACE: Duration = Duration::from_secs(2);

/// The program to run.
pub struct Program {
    pub path: OsString,
    pub arguments: Vec<OsString>,
    /// What it sees as its own name. A login shell's begins with a dash.
    pub name: OsString,
    /// The id that it finds in `AUDITTY_SESSION`.
    pub session: String,
}

#[derive(Clone, Copy)]
pub struct Options {
    /// Whether keystrokes are recorded, rather than only counted.
    pub keep_input: bool,
    /// Whether the program goes on when recording fails.
    pub allow_unrecorded: bool,
}

pub struct Terminal(Pty, Pts);

pub fn open() -> Result<Terminal> {
    let (pty, pts) = pty_process::blocking::open()
        .map_err(|error| Error::unavailable(format!("cannot open a pseudo-terminal: {error}")))?;
    Ok(Terminal(pty, pts))
}

/// What the three threads share.
struct Session {
    pty: Pty,
    writer: Mutex<Option<SpoolWriter>>,
    allow_unrecorded: bool,
    unkept_input: AtomicU64,
    is_hung_up: AtomicBool,
    /// Why the session was ended, if recording failed and that is not allowed.
    fatal_error: Mutex<Option<Error>>,
}

/// The user's terminal in raw mode. It is put back as it was on drop.
struct RawMode(Termios);

impl RawMode {
    fn set(&self, is_raw: bool) {
        let mut settings = self.0.clone();
        if is_raw {
            cfmakeraw(&mut settings);
        }
        log_failure(
            "set the terminal's mode",
            tcsetattr(io::stdin(), SetArg::TCSADRAIN, &settings),
        );
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        self.set(false);
    }
}

/// If the program has stopped, stops with it, so that the user gets their own shell back.
fn follow_stop(program: Pid, raw_mode: Option<&RawMode>) {
    let status = waitid(
        Id::Pid(program),
        WaitPidFlag::WSTOPPED | WaitPidFlag::WNOHANG,
    );
    if let Ok(WaitStatus::Stopped(..)) = status {
        raw_mode.inspect(|terminal| terminal.set(false));
        // With no shell to resume us, the kernel ignores this.
        log_failure("stop", raise(Signal::SIGTSTP));
        raw_mode.inspect(|terminal| terminal.set(true));
        log_failure("resume the program", killpg(program, Signal::SIGCONT));
    }
}

impl Terminal {
    /// Returns the program's exit code, or 128 and the signal that ended it.
    pub fn run(self, program: &Program, writer: SpoolWriter, options: Options) -> Result<u8> {
        let Self(pty, pts) = self;
        let session = Arc::new(Session {
            pty,
            writer: Some(writer).into(),
            allow_unrecorded: options.allow_unrecorded,
            unkept_input: 0.into(),
            is_hung_up: false.into(),
            fatal_error: None.into(),
        });
        let signals = Signals::new([SIGWINCH, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2])
            .map_err(Error::unavailable)?;
        let raw_mode = tcgetattr(io::stdin())
            .ok()
            .map(RawMode)
            .inspect(|terminal| {
                log_failure(
                    "copy the terminal's mode",
                    tcsetattr(&pts, SetArg::TCSANOW, &terminal.0),
                );
                terminal.set(true);
            });
        session.resize();
        let command = Command::new(&program.path)
            .arg0(&program.name)
            .args(&program.arguments)
            .env("AUDITTY_SESSION", &program.session);
        let code = match command.spawn(pts) {
            Ok(child) => {
                // Only now, so that the program keeps the user's own limit.
                raise_limit();
                let for_input = Arc::clone(&session);
                let for_signals = Arc::clone(&session);
                let pid = Pid::from_raw(child.id() as i32);
                std::thread::spawn(move || for_input.forward_input(options.keep_input));
                std::thread::spawn(move || for_signals.forward_signals(signals, pid));
                session.forward_output(child, raw_mode.as_ref())
            }
            Err(error) => {
                print_notice(format_args!(
                    "cannot run {}: {error}",
                    program.path.display()
                ));
                Some(127)
            }
        };
        session.count_input();
        if let Some(code) = code {
            session.record(Event::Exit(code));
        }
        drop(session.writer.locked().take());
        let fatal_error = session.fatal_error.locked().take();
        fatal_error.map_or(Ok(code.unwrap_or(128 + SIGHUP) as u8), Err)
    }
}

impl Session {
    fn record(&self, event: Event<'_>) {
        let written = self
            .writer
            .locked()
            .as_mut()
            .map(|writer| writer.write(event));
        match written {
            Some(Err(reason)) if self.allow_unrecorded => {
                print_notice(format_args!("this session is no longer recorded: {reason}"))
            }
            Some(Err(reason)) => {
                let fatal_error = Error::unavailable(format!(
                    "this session was ended, because it can no longer be recorded: {reason}"
                ));
                *self.fatal_error.locked() = Some(fatal_error);
                self.is_hung_up.store(true, Relaxed);
            }
            _ => {}
        }
    }

    fn count_input(&self) {
        let count = self.unkept_input.swap(0, Relaxed);
        if count > 0 {
            self.record(Event::UnkeptInput(count));
        }
    }

    fn resize(&self) {
        let size = crossterm::terminal::window_size()
            .ok()
            .filter(|size| size.columns > 0 && size.rows > 0);
        let (cols, rows) = size.map_or((Size::USUAL.cols, Size::USUAL.rows), |size| {
            (size.columns, size.rows)
        });
        // Recorded first, so that the redrawing comes after it.
        self.record(Event::Resize(Size::new(cols.into(), rows.into())));
        log_failure(
            "resize",
            self.pty.resize(pty_process::Size::new(rows, cols)),
        );
    }

    /// Returns how the program ended; None if it outlived a hang-up.
    fn forward_output(&self, mut child: Child, raw_mode: Option<&RawMode>) -> Option<i32> {
        let mut buffer = vec![0; 64 << 10];
        let mut counted = Instant::now();
        let mut checked = Instant::now();
        let mut exited = None;
        let mut hung_up = None;
        loop {
            let is_ready = poll(
                &mut [PollFd::new(self.pty.as_fd(), PollFlags::POLLIN)],
                TICK_MILLISECONDS,
            ) == Ok(1);
            let length = if is_ready {
                (&self.pty).read(&mut buffer).unwrap_or(0)
            } else {
                0
            };
            if length > 0 {
                // Keys come before their echo, which tells a typed command from other output.
                self.count_input();
                self.record(Event::Output(&buffer[..length]));
                if self.is_hung_up.load(Relaxed) || write_out(&buffer[..length]).is_err() {
                    self.is_hung_up.store(true, Relaxed);
                }
                if checked.elapsed().as_millis() < TICK_MILLISECONDS.into() {
                    continue;
                }
            }
            checked = Instant::now();
            follow_stop(Pid::from_raw(child.id() as i32), raw_mode);
            match (exited, child.try_wait()) {
                (None, Ok(Some(status))) => exited = Some((status, 0)),
                // What it wrote is drained, but a job that it left behind may write for ever.
                (Some((status, ticks)), _) if length == 0 || ticks >= 20 => {
                    return status.code().or(status.signal().map(|signal| 128 + signal));
                }
                (Some((status, ticks)), _) => exited = Some((status, ticks + 1)),
                // It closed its terminal, and is about to exit or is running on without one.
                _ if is_ready && length == 0 => std::thread::sleep(Duration::from_millis(2)),
                _ => {}
            }
            if self.is_hung_up.load(Relaxed) {
                let hang_up = || {
                    let groups = [Pid::from_raw(child.id() as i32)]
                        .into_iter()
                        .chain(tcgetpgrp(&self.pty));
                    groups
                        .filter(|group| group.as_raw() > 0)
                        .for_each(|group| log_failure("hang up", killpg(group, Signal::SIGHUP)));
                    Instant::now()
                };
                if hung_up.get_or_insert_with(hang_up).elapsed() > HANG_UP_GRACE {
                    return None;
                }
            }
            if counted.elapsed() > INPUT_COUNT_INTERVAL {
                self.count_input();
                counted = Instant::now();
            }
        }
    }

    fn forward_input(&self, keep: bool) {
        let mut buffer = [0; 4096];
        let mut is_at_line_start = true;
        let from_terminal = io::IsTerminal::is_terminal(&io::stdin());
        while let Ok(length @ 1..) = io::stdin().read(&mut buffer)
            && !self.is_hung_up.load(Relaxed)
        {
            let typed = &buffer[..length];
            // A whole line with no echo is how a program asks for a password.
            let flags =
                tcgetattr(&self.pty).map_or(LocalFlags::ICANON, |settings| settings.local_flags);
            if keep && flags & (LocalFlags::ICANON | LocalFlags::ECHO) != LocalFlags::ICANON {
                self.record(Event::Input(typed));
            } else {
                self.unkept_input.fetch_add(length as u64, Relaxed);
            }
            is_at_line_start = typed.ends_with(b"\n");
            if (&self.pty).write_all(typed).is_err() {
                return;
            }
        }
        if from_terminal {
            return self.is_hung_up.store(true, Relaxed);
        }
        // A pipe has ended. In mid-line, the first end-of-file only sends that line.
        let end = tcgetattr(&self.pty).map_or(4, |settings| {
            settings.control_chars[SpecialCharacterIndices::VEOF as usize]
        });
        log_failure(
            "end the input",
            (&self.pty).write_all(&[end; 2][usize::from(is_at_line_start)..]),
        );
    }

    fn forward_signals(&self, mut signals: Signals, program: Pid) {
        for signal in signals.forever() {
            match signal {
                SIGWINCH => self.resize(),
                SIGHUP => self.is_hung_up.store(true, Relaxed),
                other => log_failure(
                    "pass a signal on",
                    Signal::try_from(other).and_then(|signal| killpg(program, signal)),
                ),
            }
        }
    }
}

/// Writes a line of its own, also to a terminal in raw mode.
fn print_notice(message: std::fmt::Arguments<'_>) {
    log_failure(
        "write to stderr",
        write!(io::stderr(), "\r\nauditty: {message}\r\n"),
    );
}

/// These fail when the terminal or the program has gone, which the session finds out by itself.
fn log_failure<T>(what: &str, result: Result<T, impl std::fmt::Display>) {
    if let Err(error) = result {
        tracing::debug!("cannot {what}: {error}");
    }
}

/// Writes to stdout without std's line buffer, which would split and copy every write.
fn write_out(mut bytes: &[u8]) -> nix::Result<()> {
    while !bytes.is_empty() {
        match nix::unistd::write(io::stdout(), bytes) {
            Ok(length) => bytes = &bytes[length..],
            Err(nix::errno::Errno::EINTR) => {}
            Err(nix::errno::Errno::EAGAIN) => {
                let stdout = io::stdout();
                let writable = &mut [PollFd::new(stdout.as_fd(), PollFlags::POLLOUT)];
                log_failure("wait for the terminal", poll(writable, TICK_MILLISECONDS));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

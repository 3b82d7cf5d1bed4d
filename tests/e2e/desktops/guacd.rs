//! Writes recordings as guacd does, and runs their follower.

use std::fs::File;
use std::io::Write;

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use serde_json::Value;

use crate::support::sending::{Running, words};
use crate::support::{World, eventually};

/// A session that guacd is recording. Dropping it ends the session. Until then the test must not
/// open the file again, since closing it would release the lock.
pub struct Session {
    pub file: File,
    pub written: String,
}

impl Session {
    pub fn write(&mut self, text: impl AsRef<str>) {
        self.file.write_all(text.as_ref().as_bytes()).unwrap();
        self.written += text.as_ref();
    }

    /// Returns all that was written.
    pub fn end(self) -> String {
        self.written
    }
}

fn instruction(elements: &str) -> String {
    let elements = elements.split(' ').map(|it| format!("{}.{it}", it.len()));
    elements.collect::<Vec<_>>().join(",") + ";"
}

/// The first frame, of a session that begins `start` seconds after the machine did.
pub fn opening(start: u64) -> String {
    instruction("size 0 80 40") + &frame(start, 0)
}

/// Paints the screen a shade of red.
pub fn frame(second: u64, red: u8) -> String {
    instruction("rect 0 0 0 80 40")
        + &instruction(&format!("cfill 14 0 {red} 0 0 255"))
        + &instruction(&format!("sync {}", second * 1000))
}

/// A frame of about 100 KB, which also paints one pixel that later ones leave alone.
pub fn large_frame(second: u64) -> String {
    let sound = instruction(&format!("blob 7 {}", "A".repeat(8000)));
    sound.repeat(12)
        + &instruction(&format!("rect 0 {} 5 1 1", second % 80))
        + &instruction("cfill 14 0 0 200 0 255")
        + &instruction(&format!("sync {}", second * 1000))
}

impl World {
    pub fn with_guacd_folder() -> Self {
        let world = Self::new();
        std::fs::create_dir(world.path("guacd")).unwrap();
        world
    }

    pub fn desktop_session(&self, name: &str, opening: impl AsRef<str>) -> Session {
        let path = self.path("guacd").join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        let file = File::create_new(path).unwrap();
        let whole_file = libc::flock {
            l_type: libc::F_WRLCK as _,
            l_whence: libc::SEEK_SET as _,
            l_start: 0,
            l_len: 0,
            l_pid: 0,
        };
        fcntl(&file, FcntlArg::F_SETLK(&whole_file)).unwrap();
        let mut session = Session {
            file,
            written: String::new(),
        };
        session.write(opening);
        session
    }

    /// What it prints goes to `follower.log`.
    pub fn desktop_follower(&self, options: &str) -> Running {
        let mut command = self.command(&["recording", "import", "--follow", "guacd"]);
        Running::start(command.args(words(options)), self.log_file("follower.log"))
    }

    pub fn times_said(&self, text: &str) -> usize {
        self.read("follower.log").matches(text).count()
    }

    #[track_caller]
    pub fn follower_says(&self, text: &str) {
        eventually(text, || self.times_said(text) > 0);
    }

    /// Waits until a recording of the file has this state and so many frames.
    #[track_caller]
    pub fn desktop(&self, name: &str, state: &str, frames: u64) -> Value {
        let path = format!("guacd/{name}");
        let is_it = |it: &Value| {
            it["source_path"].as_str().unwrap().ends_with(&path)
                && it["state"] == state
                && it["frames"] == frames
        };
        let listed = self.until("recording list", |listed| listed.iter().any(is_it));
        listed.into_iter().find(is_it).unwrap()
    }

    /// Waits until the file is sealed, and checks that the recording holds exactly `content`.
    #[track_caller]
    pub fn has_whole_desktop(&self, name: &str, content: &str) -> Value {
        let recording = self.desktop(name, "finished", content.matches("4.sync,").count() as u64);
        assert!(self.export_recording(&recording["id"], "original") == content);
        recording
    }

    /// Returns once the follower has examined every file that is there now. It adds a recording.
    pub fn follower_has_looked(&self, start: u64) {
        let name = format!("probe-{start}");
        let session = self.desktop_session(&name, opening(start));
        self.desktop(&name, "active", 1);
        self.has_whole_desktop(&name, &session.end());
    }
}

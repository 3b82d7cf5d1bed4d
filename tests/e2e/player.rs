//! The Sessions pane and the player, by keyboard.

use serde_json::json;

use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, cast, lines, long_cast};

/// A recording with an hour of silence in it.
fn story() -> String {
    cast([
        json!([0, "o", "$ "]),
        json!([100, "o", "r"]),
        json!([101, "o", "m web-7"]),
        json!([102, "o", "\r\n\u{1b}[31mweb-7 is gone\u{1b}[m\r\n$ "]),
        json!([200, "m", "oops"]),
        json!([
            3800,
            "o",
            "much later: web-7\u{1b}]52;c;eA==\u{7}\u{1b}]0;x\u{7}\u{202e}"
        ]),
    ])
}

#[test]
fn a_file_plays_with_no_database_and_every_control_works() {
    let world = World::private();
    world.write("story.cast", story());
    let mut terminal = Terminal::start(
        &world.command(&["recording", "play", "story.cast"]),
        100,
        30,
    );
    terminal
        .sees("▶")
        .press(" ")
        .sees("paused")
        .press(".")
        .sees("$ r")
        .sees("1:40 / 1:03:20")
        .sees("2026-03-01 12:01:40 UTC");
    terminal
        .press("l")
        .sees("web-7 is gone")
        .press("h")
        .stops_seeing("rm web-7");
    terminal
        .press("t3:00\r")
        .sees("3:00 /")
        .sees("web-7 is gone")
        .press(",")
        .stops_seeing("is gone");
    terminal
        .sees("◆")
        .press("m")
        .sees("command  $ rm web-7")
        .press("oops\r")
        .sees("3:20 /")
        .press("[")
        .sees("1:41 /");
    terminal
        .press("/WEB-7\r")
        .sees("1 of 3")
        .press("n")
        .sees("2 of 3: web-7 is gone")
        .press("NN")
        .sees("3 of 3")
        .sees("much later");
    terminal
        .press("y")
        .sees("Sent to the clipboard")
        .press(ESC)
        .press("Pend.txt")
        .sees("Save this moment")
        .press("\x15end.txt\r")
        .sees("Saved");
    assert!(
        world
            .read("end.txt")
            .starts_with("$ rm web-7\nweb-7 is gone\n")
    );

    terminal
        .press("g")
        .stops_seeing("much later")
        .press("++++++")
        .sees("16×")
        .press("i ")
        .sees("much later")
        .sees("paused");
    assert_eq!(terminal.press("q").exit_code(), 0);
    assert!(
        ["\u{1b}]0;", "eA==", "\u{202e}"]
            .iter()
            .all(|raw| !terminal.bytes().contains(raw))
            && !world.path("data").exists()
    );
}

#[test]
fn colours_show_and_a_large_screen_pans() {
    let world = World::private();
    world.write(
        "wide.cast",
        cast([
            json!([0, "r", "200x60"]),
            json!([0, "o", "\u{1b}[31mnorthwest\u{1b}[60;180H東southeast"]),
        ]),
    );
    let mut terminal = world.dashboard(&["recording", "play", "wide.cast"]);
    terminal
        .sees("東southeast")
        .sees("200x60 ←↑")
        .press(&"kH".repeat(30))
        .sees("northwest");
    assert_eq!(
        terminal.screen().cell(1, 0).unwrap().fgcolor(),
        vt100::Color::Idx(1)
    );
    terminal.press("Z").sees("southeast");
}

#[test]
fn the_pane_filters_finds_text_and_downloads() {
    let world = World::new();
    let mut terminal = world.dashboard(&["ui", "--pane", "sessions"]);
    world.write("story.cast", story());
    terminal
        .sees("No sessions yet")
        .press("Istory.cast\tbastion\tops\r")
        .has_selected("ops@bastion");
    world.import_recording(long_cast(), &["--host", "web-1", "--user", "dev"]);
    terminal
        .sees("2 recordings")
        .press("/web-*\r")
        .sees("1 recording")
        .has_selected("dev@web-1")
        .press(ESC)
        .sees("2 recordings");
    terminal
        .press("t4")
        .sees("No recording matches")
        .press("ta")
        .sees("2 recordings");

    terminal
        .press("fline 3210.\r")
        .sees("1 hit")
        .has_selected("53:30")
        .press("\r")
        .sees("paused 53:30")
        .sees("line 3209.");
    terminal
        .sees("1 of 1")
        .press("x\x15out\r")
        .sees("Exported")
        .press("qq")
        .sees("2 recordings");
    assert!(world.read("out.cast").contains("line 4000."));
    assert_eq!(
        world.count("action:recording.viewed,recording.exported,recording.searched"),
        3
    );
}

#[test]
fn one_key_leads_from_an_entry_to_its_moment_or_to_the_likely_sessions() {
    let world = World::new();
    let id = world.import_recording(story(), &["--host", "bastion", "--user", "ops"]);
    world.import_recording(long_cast(), &["--host", "elsewhere", "--user", "dev"]);
    world.import(lines([
        json!({"action": "host.delete", "time": "2026-03-01T12:01:42Z", "session": id}),
        json!({"action": "host.guess", "time": "2026-03-01T12:01:40Z", "actor": {"email": "ops@example.com"}}),
    ]));
    let mut terminal = world.dashboard(&["ui", "action:host.*", "--window", "all"]);
    terminal
        .has_selected("host.delete")
        .press("o")
        .sees("paused 1:42")
        .sees("web-7 is gone");
    terminal
        .sees("◆")
        .press("m")
        .sees("#4 host.delete")
        .press(ESC)
        .press("qj")
        .has_selected("host.guess");
    terminal
        .press("o")
        .sees("paused 1:40")
        .sees(" inferred ")
        .sees("ops@bastion");
}

#[test]
fn an_active_session_is_watched_live_and_read_only() {
    let world = World::new();
    let mut session = world.dashboard(&["record", "--", "cat"]);
    let mut watcher = world.dashboard(&["ui", "--pane", "sessions"]);
    watcher
        .sees("1 active")
        .has_selected("● live")
        .press("\r")
        .sees("● live 0:");
    session.press("first line\r");
    watcher.sees("first line").press("www");
    session.press("second line\r").sees("second line");
    watcher.sees("second line");
    assert!(!session.text().contains('w'));
    session.press("\x04").exit_code();
    watcher
        .sees("The session has ended")
        .press("q")
        .sees("0 active · 1 recording");
}

#[test]
fn a_desktop_plays_in_half_blocks_or_in_the_terminal_s_graphics_and_saves_as_png() {
    let world = World::new();
    let fill = |width: u8, colour: &str| {
        format!("4.rect,1.0,1.0,1.0,2.{width},2.40;5.cfill,2.14,1.0,{colour},3.255;")
    };
    let desktop = format!(
        "4.size,1.0,2.80,2.40;{}4.sync,1.0;{}4.sync,5.99000;",
        fill(80, "1.0,1.0,3.200"),
        fill(40, "3.200,1.0,1.0")
    );
    let id = world.import_recording(desktop, &[]);
    let listed = world.recordings(&[]).remove(0);
    assert_eq!(
        (&listed["kind"], &listed["frames"], &listed["duration"]),
        (&json!("desktop"), &json!(2), &json!(99.0))
    );

    let mut terminal = world.dashboard(&["recording", "play", &id, "--at", "99"]);
    terminal.sees("80x40 zoom 1×").stops_seeing("No picture");
    crate::support::eventually("a red left half", || {
        terminal.screen().cell(5, 5).unwrap().bgcolor() == vt100::Color::Rgb(200, 0, 0)
    });
    terminal
        .press("z")
        .sees("zoom 2×")
        .press("P\x15end.png\r")
        .sees("Saved");
    let png = image::open(world.path("end.png")).unwrap().to_rgb8();
    assert_eq!(
        (png.get_pixel(0, 0).0, png.get_pixel(79, 39).0),
        ([200, 0, 0], [0, 0, 200])
    );

    let mut kitty = Terminal::answering(
        &world.command(&["recording", "play", &id]),
        "\x1b[5n",
        "\x1b_Gi=31;OK\x1b\\\x1b[6;20;10t\x1b[0n",
    );
    kitty.sees("zoom 1×");
    crate::support::eventually("a picture in kitty's protocol", || {
        kitty.bytes().contains("a=T")
    });
}

#[test]
fn a_toast_leaves_the_timeline_whole_on_a_tall_screen() {
    let world = World::new().sending("");
    world.import_recording(story(), &["--host", "web-1"]);
    world.does("notify earlier");
    let mut terminal = world.dashboard(&["ui", "--pane", "sessions"]);
    terminal.resize(120, 45).sees("(1)").has_selected("web-1");
    terminal
        .press("\r")
        .sees("▶")
        .press(" ")
        .sees("paused")
        .sees("◆");
    let timeline = |screen: &str| {
        let line = screen.lines().find(|line| line.contains("paused"));
        line.map(|line| line.trim_end().to_owned())
    };
    let before = timeline(&terminal.text());
    world.does("notify 'disk is full'");
    terminal.until("the toast beneath the whole timeline", |screen| {
        screen.contains("disk is full") && timeline(screen) == before
    });
}

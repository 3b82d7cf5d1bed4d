//! `recording import --follow`: desktop sessions that are stored while guacd writes them.

mod guacd;
mod troubles;

use serde_json::{Value, json};

use crate::support::{World, eventually};
use guacd::{frame, large_frame, opening};

fn picture(world: &World, id: &Value, at: &str) -> image::RgbImage {
    let id = id.as_str().unwrap();
    world.does(&format!(
        "recording screen {id} --at {at} --output shot.png"
    ));
    image::open(world.path("shot.png")).unwrap().to_rgb8()
}

#[test]
fn a_session_is_active_and_can_be_watched_until_guacd_lets_go_of_its_file() {
    let world = World::with_guacd_folder();
    // However short this is, it does not apply to a locked file.
    let follower = world.desktop_follower("--host jump-1 --user ann --idle-limit 1s");
    let name = "0b9f6c1e-52d7-3a44-9d0c-7e1f5a2b8c33/recording";
    let mut session = world.desktop_session(name, opening(100));
    let active = world.desktop(name, "active", 1);
    assert_eq!(
        [&active["kind"], &active["user"], &active["title"]],
        ["desktop", "ann", name]
    );
    let id = active["id"].as_str().unwrap();
    let mut player = world.dashboard(&["recording", "watch", id]);
    player.sees("80x40 zoom 1×");

    let next = frame(103, 200);
    let (half, rest) = next.split_at(next.len() - 3);
    session.write(half);
    let forget_heartbeats = "UPDATE auditty.recordings SET seen_at = now() - interval '1 hour'";
    // The watcher waits while there is no follower.
    drop(follower);
    player.until("silent", |screen| {
        world.sql(forget_heartbeats);
        screen.contains("silent")
    });
    let follower = world.desktop_follower("--host jump-1 --user ann --idle-limit 1s");
    player.stops_seeing("silent");
    // It is idle, and its follower still vouches for it.
    world.sql(forget_heartbeats);
    assert_eq!(
        world.desktop(name, "active", 1)["bytes_out"],
        active["bytes_out"]
    );
    session.write(rest);
    eventually("a red screen", || {
        player.screen().cell(5, 5).unwrap().bgcolor() == vt100::Color::Rgb(200, 0, 0)
    });
    assert_eq!(
        world.export_recording(&active["id"], "original"),
        session.written
    );

    // Keys are kept as a plain import keeps them, also those after the last frame.
    session.write("3.key,2.97,1.1,6.103500;");
    let sealed = world.has_whole_desktop(name, &session.end());
    assert_eq!(
        (&sealed["id"], &sealed["duration"]),
        (&active["id"], &json!(3.0))
    );
    let ended = world.search("action:session.ended").remove(0);
    assert_eq!([&ended["session"], &ended["host"]], [id, "jump-1"]);
    world.verified();

    let source = world.lists("source list").remove(0);
    assert_eq!(
        [&source["name"], &source["state"]],
        ["guacd recordings", "online"]
    );
    assert_eq!(follower.stop(), Some(0));
    assert_eq!(world.count("action:host.offline"), 1);
}

#[test]
fn a_followed_session_plays_as_its_plain_import_does() {
    let world = World::with_guacd_folder();
    let mut session = world.desktop_session("long", opening(100));
    let _follower = world.desktop_follower("");
    // Several keyframes' worth, and with chunks that grow after they got theirs.
    for second in 101..=160 {
        session.write(large_frame(second));
        if second % 3 == 0 || (120..130).contains(&second) {
            world.desktop("long", "active", second - 99);
        }
    }
    let content = session.end();
    let followed = world.has_whole_desktop("long", &content);
    let keyframes = world.sql("SELECT count(keyframe) FROM auditty.chunks");
    assert_eq!(keyframes, "3");
    world.verified();

    let other = World::new();
    other.import_recording(&content, &[]);
    let plain = other.recordings(&[]).remove(0);
    for key in ["duration", "frames", "bytes_out", "format"] {
        assert_eq!(followed[key], plain[key], "{key}");
    }
    for at in ["0", "25", "59"] {
        assert!(picture(&world, &followed["id"], at) == picture(&other, &plain["id"], at));
    }
}

#[test]
fn a_file_that_is_both_followed_and_imported_is_stored_once() {
    let world = World::with_guacd_folder();
    let import = |name: &str| world.does(&format!("recording import guacd/{name}"));
    world.write("guacd/before", opening(50));
    import("before");
    let mut session = world.desktop_session("live", opening(100));
    let mut orphan = world.desktop_session("orphan", opening(200));
    let follower = world.desktop_follower("");
    let id = world.desktop("live", "active", 1)["id"].take();
    let orphan_id = world.desktop("orphan", "active", 1)["id"].take();

    session.write(frame(101, 1));
    let midway = import("live");
    assert_eq!((&midway["id"], &midway["active"]), (&id, &json!(true)));
    session.write(frame(102, 2));
    world.has_whole_desktop("live", &session.end());
    assert_eq!(import("live")["id"], id);
    std::fs::copy(world.path("guacd/live"), world.path("guacd/copy")).unwrap();
    world.follower_has_looked(1);

    // An import finishes what a follower has left.
    drop(follower);
    orphan.write(frame(201, 1));
    let written = orphan.end();
    world.until("recording list", |listed| {
        world.sql("UPDATE auditty.recordings SET seen_at = now() - interval '1 hour' WHERE manifest IS NULL");
        listed.iter().any(|it| it["state"] == "silent")
    });
    assert_eq!(import("orphan")["id"], orphan_id);
    world.has_whole_desktop("orphan", &written);

    let _follower = world.desktop_follower("");
    world.follower_has_looked(2);
    assert_eq!(world.recordings(&[]).len(), 5);
    world.verified();
}

#[test]
fn what_was_erased_does_not_come_back_from_the_folder() {
    let world = World::with_guacd_folder();
    let whole = world.desktop_session("whole", opening(100));
    let named = "4.name,13.tuna-sandwich;".to_owned() + &opening(200);
    let mut live = world.desktop_session("live", named);
    let follower = world.desktop_follower("");
    world.desktop("whole", "active", 1);
    world.desktop("live", "active", 1);
    let id = world.has_whole_desktop("whole", &whole.end())["id"].take();
    let id = id.as_str().unwrap();
    world.does(&format!("erase --recording {id} --reason asked --yes"));
    world.does("erase --text tuna-sandwich --reason asked --yes");
    drop(follower);

    let _follower = world.desktop_follower("");
    live.write(frame(201, 1));
    drop(live);
    let id = &world.desktop("live", "finished", 2)["id"];
    assert!(!world.export_recording(id, "original").contains("tuna"));
    world.follower_has_looked(1);
    for name in ["whole", "live"] {
        (world.type_in(&format!("recording import guacd/{name}"))).fails(2, "was erased");
    }
    assert_eq!(world.recordings(&[]).len(), 2);
    world.verified();
}

#[test]
fn a_purged_file_that_has_only_keys_does_not_come_back() {
    let world = World::with_guacd_folder();
    let write = |name: &str, key: u8| {
        drop(world.desktop_session(name, format!("3.key,2.{key},1.1,6.103500;")));
    };
    write("old", 97);
    world.does("recording import guacd/old");
    assert_eq!(world.does("purge --before now --yes")["recordings"], 1);

    let _follower = world.desktop_follower("--idle-limit 1s");
    world.follower_has_looked(1);
    // Files are imported in the order in which they end.
    write("new", 98);
    world.follower_says("guacd/new: Imported");
    assert_eq!(world.recordings(&[]).len(), 2);
}

#[test]
fn the_dashboard_follows_a_folder() {
    let world = World::with_guacd_folder();
    world.does("log anything");
    let session = world.desktop_session("front-desk", opening(100));
    let mut dashboard = world.dashboard(&[]);
    dashboard.sees("anything").press(":import-recording\r");
    dashboard
        .sees("Import a recording")
        .press("guacd\r")
        .sees("has no file");
    // The path stays when the first field changes.
    dashboard.press("\x1b[Z ").sees("Idle limit").press("\r");
    dashboard.sees("started as r-");
    world.desktop("front-desk", "active", 1);
    world.has_whole_desktop("front-desk", &session.end());
    dashboard.sees("sealed r-");
    dashboard.press(":sources\r").sees("forget one");
    dashboard.press("guacd\r").sees("0 active");
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn a_real_recording_that_is_written_in_odd_pieces_ends_as_its_screenshot() {
    let samples = crate::samples::samples("recordings");
    let content = std::fs::read_to_string(samples.join("desktop.guac")).unwrap();
    let world = World::with_guacd_folder();
    let mut session = world.desktop_session("real", "");
    let _follower = world.desktop_follower("");
    for piece in content.as_bytes().chunks(8191) {
        session.write(std::str::from_utf8(piece).unwrap());
        let syncs = session.written.split_inclusive(';');
        let frames = syncs.filter(|it| it.starts_with("4.sync,") && it.ends_with(';'));
        if let frames @ 1.. = frames.count() as u64 {
            world.desktop("real", "active", frames);
        }
    }
    let recording = world.has_whole_desktop("real", &session.end());
    let screenshot = image::open(samples.join("desktop-final.png")).unwrap();
    assert!(picture(&world, &recording["id"], "9999") == screenshot.to_rgb8());
    world.verified();
}

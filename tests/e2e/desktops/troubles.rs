//! Files that are not as guacd leaves them, and followers that are killed or cut off.

use std::fs;
use std::os::unix::fs::FileExt;

use super::guacd::{frame, large_frame, opening};
use crate::support::sending::Running;
use crate::support::serving::spare_address;
use crate::support::{World, eventually};

#[test]
fn a_follower_that_is_killed_again_and_again_neither_loses_nor_doubles_anything() {
    let world = World::with_guacd_folder();
    let mut session = world.desktop_session("busy", opening(100));
    let mut ending = world.desktop_session("ending", opening(200));
    for round in 0..6 {
        let follower = world.desktop_follower("");
        eventually("a follower", || {
            world.times_said("following ") as u64 > round
        });
        // It is killed while it is at work on these.
        (1..=8).for_each(|n| session.write(large_frame(100 + round * 8 + n)));
        std::thread::sleep(std::time::Duration::from_millis(round * 90));
        drop(follower);
    }
    let follower = world.desktop_follower("");
    world.desktop("ending", "active", 1);
    drop(follower);
    ending.write(frame(201, 9));
    let ended = ending.end();
    let unseen = world.desktop_session("unseen", opening(300)).end();
    fs::rename(world.path("guacd/busy"), world.path("guacd/moved")).unwrap();

    let _follower = world.desktop_follower("");
    world.has_whole_desktop("ending", &ended);
    world.has_whole_desktop("unseen", &unseen);
    world.desktop("busy", "active", 49);
    world.has_whole_desktop("busy", &session.end());
    assert_eq!(world.recordings(&[]).len(), 3);
    let logged = |action: &str| world.count(&format!("action:{action}"));
    assert_eq!(
        ["session.started", "session.ended", "source.gap"].map(logged),
        [2, 2, 0]
    );
    world.verified();
}

#[test]
fn through_a_server_it_outlasts_an_outage_and_only_its_own_token_adds_to_a_recording() {
    let world = World::with_guacd_folder();
    let permissions = "--permissions audit_logs.write,session_recordings.write";
    let token = world.token(&format!("guacd {permissions}"));
    let address = spare_address();
    let server = world.serve_with(&["--listen", &address]);
    let old = world.desktop_session("old", opening(50)).end();
    let mut session = world.desktop_session("live", opening(100));
    let line = "recording import --follow guacd --host jump-1";
    let mut command = server.caller(&token).command(&world, line);
    let _follower = Running::start(&mut command, world.log_file("follower.log"));
    let recording = world.desktop("live", "active", 1);
    assert_eq!(recording["host"], "jump-1");
    world.has_whole_desktop("old", &old);

    let other = server.caller(&world.token(&format!("other {permissions}")));
    let row = "SELECT json_agg(get_byte(opening, n) ORDER BY n) FROM auditty.desktop_files, generate_series(0, 31) n WHERE folder IS NOT NULL";
    let digest: serde_json::Value = serde_json::from_str(&world.sql(row)).unwrap();
    let end = serde_json::json!({
        "id": recording["id"], "opening": digest, "bytes": "", "is_locked": false, "end": "closed",
        "after": {"length": session.written.len(), "digest": digest},
    });
    other.post("operations/append_desktop", end).is(403);

    drop(server);
    session.write(frame(101, 1));
    world.follower_says("trying again until it is back");
    session.write(frame(102, 2));
    let written = session.end();
    let _server = world.serve_with(&["--listen", &address]);
    world.has_whole_desktop("live", &written);
    assert_eq!(world.recordings(&[]).len(), 2);
    world.verified();
}

#[test]
fn what_a_restore_took_out_is_stored_again() {
    let world = World::with_guacd_folder();
    let mut session = world.desktop_session("live", opening(100));
    let _follower = world.desktop_follower("");
    world.desktop("live", "active", 1);
    let backup = world.dump();
    session.write(frame(101, 1));
    world.desktop("live", "active", 2);
    world.restore_dump(&backup);
    session.write(frame(102, 2));
    world.has_whole_desktop("live", &session.end());
    assert_eq!(world.recordings(&[]).len(), 1);
}

#[test]
fn each_bad_file_is_reported_once_and_harms_no_other() {
    let world = World::with_guacd_folder();
    world.write("guacd/empty", "");
    world.write("guacd/notes.txt", "Dear diary");
    world.write("guacd/.partial", opening(1));
    let mut good = world.desktop_session("good", opening(100));
    let mut deleted = world.desktop_session("deleted", opening(200));
    let truncated = world.desktop_session("truncated", opening(300) + &frame(301, 1));
    let mut damaged = world.desktop_session("damaged", opening(400));
    let replaced = world.desktop_session("replaced", opening(500));
    let mut cut = world.desktop_session("cut", opening(600));
    let follower = world.desktop_follower("");
    world.until("recording list", |listed| {
        listed.len() == 6 && listed.iter().all(|it| it["frames"] != 0)
    });

    fs::remove_file(world.path("guacd/deleted")).unwrap();
    world.follower_says("deleted was deleted while guacd writes it");
    deleted.write(frame(201, 1));
    world.has_whole_desktop("deleted", &deleted.end());

    truncated.file.set_len(opening(300).len() as u64).unwrap();
    damaged.write("not an instruction".to_owned() + &frame(401, 1));
    drop(damaged);
    // guacd's `recording-write-existing` writes a new session over the old one.
    let newer = opening(700) + &frame(701, 1);
    replaced.file.write_all_at(newer.as_bytes(), 0).unwrap();
    cut.write("4.rect,1.0,");
    let cut = cut.end();
    world.desktop("truncated", "interrupted", 2);
    world.desktop("damaged", "interrupted", 1);
    world.desktop("replaced", "interrupted", 1);
    drop((truncated, replaced));
    world.has_whole_desktop("replaced", &newer);
    let id = &world.desktop("cut", "interrupted", 1)["id"];
    assert_eq!(world.export_recording(id, "original"), cut);
    world.follower_says("empty is empty");
    let messages = [
        "empty is empty",
        "notes.txt is not a recording",
        "truncated was truncated or replaced",
        "replaced was truncated or replaced",
        "damaged is damaged after byte",
        "was deleted",
    ];
    assert_eq!(messages.map(|text| world.times_said(text)), [1; 6]);
    assert_eq!(world.count("action:source.gap"), 3);

    // What happens while nobody follows is found at the next start, and nothing is said twice.
    let gone = world.desktop_session("gone", opening(800));
    world.desktop("gone", "active", 1);
    drop((follower, gone));
    fs::remove_file(world.path("guacd/gone")).unwrap();
    let _follower = world.desktop_follower("");
    world.desktop("gone", "interrupted", 1);
    assert_eq!(world.times_said("gone was deleted before its end"), 1);
    good.write(frame(101, 1));
    world.has_whole_desktop("good", &good.end());
    assert_eq!(world.count("action:source.gap"), 4);
    assert_eq!(world.recordings(&[]).len(), 8);
    world.verified();
}

#[test]
fn a_folder_that_goes_away_ends_nothing_and_a_file_is_no_folder() {
    let world = World::with_guacd_folder();
    world.write("file", opening(1));
    let follow = |path: &str| world.type_in(&format!("recording import --follow {path}"));
    follow("file").fails(2, "is not a directory");
    follow("nowhere").fails(2, "cannot read nowhere");
    follow("guacd --idle-limit 0").fails(2, "at least 1s");
    (world.type_in("recording import guacd")).fails(2, "follow it with --follow");

    let mut session = world.desktop_session("live", opening(100));
    let _follower = world.desktop_follower("");
    world.desktop("live", "active", 1);
    fs::rename(world.path("guacd"), world.path("away")).unwrap();
    eventually("host.offline", || world.count("action:host.offline") == 1);
    fs::rename(world.path("away"), world.path("guacd")).unwrap();
    eventually("host.online", || world.count("action:host.online") == 1);
    session.write(frame(101, 1));
    world.has_whole_desktop("live", &session.end());
    assert_eq!(world.times_said("cannot read"), 1);
}

#[test]
fn a_copy_without_a_lock_ends_when_it_stops_changing() {
    let world = World::with_guacd_folder();
    // As rsync does.
    let copy = |content: &str| {
        world.write("guacd/.copy", content);
        fs::rename(world.path("guacd/.copy"), world.path("guacd/copy")).unwrap();
    };
    let mut content = opening(100);
    copy(&content);
    let follower = world.desktop_follower("--idle-limit 1h");
    world.desktop("copy", "active", 1);
    content += &frame(101, 1);
    copy(&content);
    world.desktop("copy", "active", 2);
    drop(follower);

    let _follower = world.desktop_follower("--idle-limit 1s");
    world.has_whole_desktop("copy", &content);
    assert_eq!(world.recordings(&[]).len(), 1);
    assert_eq!(world.count("action:source.gap"), 0);

    // A seal is final, so a file that wakes up is stored again.
    content += &frame(102, 2);
    copy(&content);
    world.has_whole_desktop("copy", &content);
    assert_eq!(world.times_said("all of it is stored again"), 1);
}

#[test]
fn two_sessions_with_the_same_first_frame_are_two_recordings() {
    let world = World::with_guacd_folder();
    let mut one = world.desktop_session("desk", opening(100));
    let mut two = world.desktop_session("desk.1", opening(100));
    let follower = world.desktop_follower("");
    world.desktop("desk", "active", 1);
    world.desktop("desk.1", "active", 1);
    drop(follower);
    one.write(frame(101, 1));
    two.write(frame(101, 2));
    let _follower = world.desktop_follower("");
    world.has_whole_desktop("desk", &one.end());
    world.has_whole_desktop("desk.1", &two.end());
    assert_eq!(world.recordings(&[]).len(), 2);
}

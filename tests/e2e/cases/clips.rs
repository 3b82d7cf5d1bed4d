//! `recording export --from --to`.

use serde_json::{Value, json};

use crate::support::{World, cast, long_cast};

fn export(world: &World, id: &str, options: &str) -> String {
    let line = format!("recording export {id} {options}");
    world.type_in(&line).ok().stdout
}

fn screen(world: &World, id: &str, at: u32) -> String {
    let line = format!("recording screen {id} --at {at}");
    world.type_in(&line).ok().stdout
}

#[test]
fn a_clip_plays_as_that_part_did_and_holds_nothing_else() {
    let world = World::new();
    let id = world.import_recording(long_cast(), &[]);
    let clip = export(&world, &id, "--from 50:00 --to 3010.5");
    assert!(clip.contains("line 2990.") && clip.contains("line 3010."));
    assert!(!clip.contains("line 2970.") && !clip.contains("line 3011."));
    let line = |text: Option<&str>| serde_json::from_str::<Value>(text.unwrap()).unwrap();
    assert_eq!(line(clip.lines().next())["timestamp"], 1_772_369_400);
    assert_eq!(line(clip.lines().last())[0], 10.5);

    let copy = world.import_recording(clip, &[]);
    for second in [0, 4, 10] {
        assert_eq!(
            screen(&world, &copy, second),
            screen(&world, &id, 3000 + second)
        );
    }
    assert_eq!(export(&world, &id, "--from 0"), export(&world, &id, ""));
    let text = export(&world, &id, "--to 2 --format text");
    assert_eq!(text.lines().count(), 2, "{text}");
    assert_eq!(
        world.count("action:recording.exported metadata.from:3000"),
        1
    );

    for (options, cause) in [
        ("--from 2:00:00", "runs from 0:00 to 1:06:40"),
        ("--from 9 --to 3", "must come after 0:09"),
        ("--to 3 --format original", "cannot be cut"),
    ] {
        let line = format!("recording export {id} {options}");
        world.type_in(&line).fails(2, cause);
    }
}

#[test]
fn a_clip_may_start_inside_an_editor_and_inside_a_sequence() {
    let world = World::new();
    let session = cast([
        json!([1, "o", "behind the editor\r\n"]),
        json!([2, "r", "60x10"]),
        json!([3, "o", "\u{1b}[?1049h\u{1b}[Hin the editor\u{1b}[5;"]),
        json!([9, "o", "20Hmoved"]),
    ]);
    let id = world.import_recording(session, &[]);
    let clip = export(&world, &id, "--from 5");
    assert!(clip.contains("\"width\":60") && !clip.contains("behind"));
    let copy = world.import_recording(clip, &[]);
    assert_eq!(screen(&world, &copy, 4), screen(&world, &id, 9));
}

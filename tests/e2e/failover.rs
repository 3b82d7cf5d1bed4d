//! A primary with a synchronous standby: a promotion loses nothing, and auditty follows it.

mod hosts;
mod pair;
mod unconfirmed;

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{scope, sleep};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::receiver::Receiver;
use crate::support::sending::Running;
use crate::support::serving::Caller;
use crate::support::{World, eventually, lines};
use pair::{machine, primary_and_standby};

const SETTINGS: &str = r#"lease = "2s"
[proof]
interval = "200ms"
directory = "checkpoints"
"#;
/// How many events each client sends at once.
const BATCH_SIZES: [usize; 4] = [1, 1, 5, 10];

/// Clients that send events until they are told to stop.
#[derive(Default)]
struct Load {
    acknowledged: Mutex<BTreeSet<String>>,
    /// How many requests of each client were acknowledged.
    requests: [AtomicUsize; BATCH_SIZES.len()],
    is_over: AtomicBool,
}

/// Ends the load, even if the test panics.
struct EndOfLoad<'a>(&'a Load);

impl Drop for EndOfLoad<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, Relaxed);
    }
}

fn event(id: &str) -> Value {
    json!({"id": id, "action": "step.take", "message": id})
}

impl Load {
    /// Sends each batch until it is acknowledged, to each server in turn.
    fn post(&self, client: usize, servers: &[Caller]) {
        let mut servers = servers.iter().cycle().skip(client);
        while !self.is_over.load(Relaxed) {
            let request = self.requests[client].load(Relaxed);
            let id = |n| format!("client{client}-{request}-{n}");
            let ids: Vec<String> = (0..BATCH_SIZES[client]).map(id).collect();
            let body = lines(ids.iter().map(|id| event(id)));
            eventually("an acknowledgement", || {
                let response = servers.next().unwrap().post("events", &body);
                assert!([200, 503].contains(&response.status), "{response:?}");
                response.status == 200
            });
            self.acknowledged.lock().unwrap().extend(ids);
            self.requests[client].fetch_add(1, Relaxed);
            sleep(Duration::from_millis(50));
        }
    }

    /// Appends to the file that is being followed.
    fn write_lines(&self, world: &World) {
        let mut file = world.log_file("app.log");
        for n in (0..).take_while(|_| !self.is_over.load(Relaxed)) {
            let id = format!("line-{n}");
            file.write_all(lines([event(&id)]).as_bytes()).unwrap();
            self.acknowledged.lock().unwrap().insert(id);
            sleep(Duration::from_millis(50));
        }
    }

    /// Waits until each client has had ten more requests acknowledged.
    fn wait_for_progress(&self) {
        let before = self.requests.each_ref().map(|count| count.load(Relaxed));
        for (count, before) in self.requests.iter().zip(before) {
            eventually("more requests", || count.load(Relaxed) >= before + 10);
        }
    }
}

/// The checkpoints that the signer has published, the oldest first.
fn published_checkpoints(world: &World) -> Vec<String> {
    let files = fs::read_dir(world.path("checkpoints"))
        .into_iter()
        .flatten();
    let mut paths: Vec<String> = files
        .map(|file| file.unwrap().path().display().to_string())
        .filter(|path| path.ends_with(".checkpoint"))
        .collect();
    paths.sort();
    paths
}

fn size_of_checkpoint(path: &str) -> u64 {
    let note = fs::read_to_string(path).unwrap();
    note.lines().nth(1).unwrap().parse().unwrap()
}

fn message_of(entry: &Value) -> String {
    entry["message"].as_str().unwrap().to_owned()
}

#[test]
fn a_promotion_under_load_loses_no_entry_or_delivery_and_signing_goes_on() {
    let (mut old, new) = primary_and_standby();
    let signer = machine([&old, &new]).sending(SETTINGS);
    let other = machine([&new, &old]).sending(SETTINGS);
    let receiver = Receiver::ok();
    signer.hook("siem", &receiver, "");
    signer.does("rule add late --query action:after.failover");
    signer.does("checkpoint");
    let key = signer.type_in("key").ok().stdout;
    let token = signer.token("app --permissions audit_logs.write");
    fs::create_dir(other.path("data")).unwrap();
    let secrets_key = "data/secrets.key";
    fs::copy(signer.path(secrets_key), other.path(secrets_key)).unwrap();

    let servers = [signer.serve(), other.serve()];
    let callers = servers.each_ref().map(|server| server.caller(&token));
    other.write("app.log", "");
    let _follower = Running::start(
        &mut other.command(&["import", "--follow", "app.log"]),
        other.log_file("follower.log"),
    );
    let mut dashboard = other.dashboard(&["ui", "action:after.failover"]);
    dashboard.sees("● live");

    let load = Load::default();
    scope(|scope| {
        let _end = EndOfLoad(&load);
        let load = &load;
        let callers = &callers;
        for client in 0..BATCH_SIZES.len() {
            scope.spawn(move || load.post(client, callers));
        }
        scope.spawn(|| load.write_lines(&other));
        eventually("checkpoints", || published_checkpoints(&signer).len() >= 4);
        receiver.gets(10);
        load.wait_for_progress();

        old.kill();
        new.promote();
        old.follow(&new);
        load.wait_for_progress();
    });

    // Every acknowledged event is stored once, and delivered.
    let acknowledged = load.acknowledged.into_inner().unwrap();
    eventually("the followed lines", || {
        signer.count("action:step.take") >= acknowledged.len() as u64
    });
    let stored = signer.search("action:step.take");
    let mut messages: Vec<String> = stored.iter().map(message_of).collect();
    messages.sort();
    assert_eq!(messages, Vec::from_iter(acknowledged.clone()));
    eventually("every delivery", || {
        let requests = receiver.requests();
        let sent = requests.iter().map(|sent| message_of(&sent.json()["data"]));
        sent.collect::<BTreeSet<_>>() == acknowledged
    });

    // Rules and the dashboard have moved over.
    let last = other.does("log after.failover --message 'all is well'");
    signer.until("alert list", |alerts| alerts.len() == 1);
    dashboard.sees("1 found").sees("● live");

    // The signer goes on by itself, and the log extends every checkpoint that it ever published.
    eventually("a new checkpoint", || {
        let newest = published_checkpoints(&signer).pop().unwrap();
        size_of_checkpoint(&newest) >= last["seq"].as_u64().unwrap()
    });
    let checkpoints = published_checkpoints(&signer);
    let mut verify = vec!["verify", "--full", "--key", key.trim()];
    verify.extend(checkpoints.iter().flat_map(|path| ["--checkpoint", path]));
    for world in [&signer, &other] {
        world.run(&verify).ok();
        world.verified();
    }
    assert_eq!(signer.count("action:verify.failed"), 0);
}

#[test]
fn a_server_leaves_a_primary_that_is_frozen() {
    let (old, new) = primary_and_standby();
    let world = machine([&old, &new]);
    let server = world.serve();
    let app = server.caller(&world.member("admin", "--role admin"));
    let mut socket = app.socket("stream");
    app.post("events", event("before")).is(200);

    old.freeze();
    new.promote();
    new.set("synchronous_standby_names", "");
    eventually("an acknowledgement", || {
        app.post("events", event("after")).status == 200
    });
    world.does("notify back");
    eventually("the notification", || {
        socket.next_of(&["notification"])["title"] == "back"
    });
    assert_eq!(world.count("action:step.take"), 2);
    let doctor = world.type_in("doctor").stdout;
    let warning = format!("{} has no synchronous standby", new.address());
    assert!(doctor.contains(&warning), "{doctor}");
    world.verified();
}

#[test]
fn a_former_primary_that_still_runs_is_left_and_not_returned_to() {
    let (old, mut new) = primary_and_standby();
    let world = machine([&old, &new]);
    let token = world.token("app --permissions audit_logs.write");
    let server = world.serve();
    let app = server.caller(&token);
    app.post("events", event("before")).is(200);

    new.promote();
    new.set("synchronous_standby_names", "");
    eventually("an acknowledgement", || {
        app.post("events", event("after")).status == 200
    });
    // A new process finds two hosts that take writes, and the first in its URL is the wrong one.
    eventually("the later timeline", || {
        let doctor = world.type_in("doctor").stdout;
        doctor.contains(&format!("{} has no synchronous standby", new.address()))
    });

    old.set("synchronous_standby_names", "");
    new.kill();
    app.post("events", event("last")).is(503);
    new.start();
    eventually("an acknowledgement", || {
        app.post("events", event("last")).status == 200
    });
    drop(old);
    assert_eq!(world.count("action:step.take"), 3);
}

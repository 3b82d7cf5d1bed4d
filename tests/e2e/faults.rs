//! Everything at once, while things fail. `AUDITTY_FAULTS=ROUNDS,SEED` runs longer, or differently.

mod rotation;

use std::collections::BTreeSet;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{scope, sleep};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::support::proxy::Proxy;
use crate::support::receiver::Receiver;
use crate::support::sending::Running;
use crate::support::serving::{Caller, spare_address};
use crate::support::{World, eventually, lines, postgres_program, run};

const SETTINGS: &str = "lease = \"2s\"\nretry_schedule = [\"1s\", \"1s\", \"1s\", \"1s\", \"1s\"]\n[proof]\ninterval = \"1s\"";
const RECORDED: &str = "for n in 1 2 3 4 5; do echo line $n of $0.; sleep 0.1; done";

#[derive(Debug, Clone, Copy)]
enum Fault {
    /// One of the processes that run throughout, or one after them: the recorder.
    Kill(usize),
    CrashPostgres,
    Cut,
    Stall {
        loses: bool,
    },
    FillDisk,
}

/// A small file system under a world's data directory.
struct Disk<'w>(&'w World);

impl<'w> Disk<'w> {
    fn mount(world: &'w World) -> Self {
        let disk = Self(world);
        std::fs::create_dir(world.path("data")).unwrap();
        let owner = nix::unistd::Uid::current();
        disk.as_root(&format!(
            "mount -t tmpfs -o size=400m,mode=711,uid={owner} tmpfs data"
        ))
        .ok();
        disk
    }

    fn fill_for(&self, time: Duration) {
        run(&mut self.0.shell("cat /dev/zero > data/ballast"), b"").fails(1, "No space left");
        sleep(time);
        std::fs::remove_file(self.0.path("data/ballast")).unwrap();
    }

    fn as_root(&self, command: &str) -> crate::support::Output {
        run(
            &mut self.0.shell(&format!(
                "{} {command}",
                if nix::unistd::Uid::current().is_root() {
                    ""
                } else {
                    "sudo"
                }
            )),
            b"",
        )
    }
}

impl Drop for Disk<'_> {
    fn drop(&mut self) {
        self.0.run(&["db", "stop"]);
        self.as_root("umount -l data");
    }
}

struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn rounds_and_seed() -> (u32, u64) {
    let setting = std::env::var("AUDITTY_FAULTS").unwrap_or("1,1".into());
    let (rounds, seed) = setting.split_once(',').unwrap();
    (rounds.parse().unwrap(), seed.parse().unwrap())
}

#[test]
#[ignore = "needs root or sudo, to mount a small disk"]
fn every_acknowledged_entry_is_there_once_and_delivered_whatever_fails() {
    let (rounds, seed) = rounds_and_seed();
    let world = World::private().sending(SETTINGS);
    let endpoint = Receiver::ok();
    let disk = Disk::mount(&world);
    world.hook("siem", &endpoint, "");
    world.write("app.log", "");
    let token = world.token("all");
    let cluster = world.path("data/postgres").display().to_string();
    let proxy = Proxy::to(format!("{cluster}/.s.PGSQL.5432").into());
    let through_proxy = |arguments: &[&str]| {
        let mut command = world.command(arguments);
        command.env(
            "AUDITTY_DATABASE_URL",
            format!(
                "postgres://auditty@{}/postgres?sslmode=disable",
                proxy.address
            ),
        );
        command
    };
    let servers = [(); 2].map(|()| Caller {
        url: format!("http://{}", spare_address()),
        token: token.clone(),
    });
    let start = |process: usize| {
        let mut command: Command = match process {
            0 | 1 => through_proxy(&["serve", "--listen", servers[process].address()]),
            2 => through_proxy(&["worker"]),
            _ => servers[0].command(&world, "import --follow app.log"),
        };
        Running::start(
            &mut command,
            world.log_file(&format!("process{process}.log")),
        )
    };
    let processes = Mutex::new([0, 1, 2, 3].map(start));
    let recorder = Mutex::new(None::<Running>);
    let acknowledged = Mutex::new(BTreeSet::new());
    let recorded = Mutex::new(Vec::new());
    let is_calm = AtomicBool::new(false);
    let is_over = AtomicBool::new(false);

    // Each sends the same entry until it is acknowledged.
    let write = |name: &str, send: &dyn Fn(&str) -> bool| {
        for id in (1..)
            .map(|n| format!("{name}-{n}"))
            .take_while(|_| !is_calm.load(Relaxed))
        {
            eventually(&id, || send(&id));
            acknowledged.lock().unwrap().insert(id);
            sleep(Duration::from_millis(30));
        }
    };
    let post = |server: &Caller, id: &str| {
        let event = json!({"id": id, "action": "step.take", "message": id}).to_string();
        server
            .try_send("POST", "events", &[], event)
            .is_ok_and(|response| response.status == 200)
    };
    // Batches as rows and as blocks, so that packing and merging are always under way.
    let filled = Mutex::new(0);
    let fill = || {
        let sizes = [200, 200, 200, 500].into_iter().cycle();
        for size in sizes.take_while(|_| !is_calm.load(Relaxed)) {
            let first = *filled.lock().unwrap();
            let event = |n| json!({"id": n, "time": 1_772_366_400 + n, "action": "filler.add"});
            let batch = lines((first..first + size).map(event));
            eventually("a batch", || {
                let send = |server: &Caller| server.try_send("POST", "events", &[], batch.clone());
                let mut responses = servers.iter().flat_map(send);
                responses.any(|response| response.status == 200)
            });
            *filled.lock().unwrap() += size;
            sleep(Duration::from_millis(150));
        }
    };
    let record = || {
        for name in (1..)
            .map(|n| format!("session-{n}"))
            .take_while(|_| !is_calm.load(Relaxed))
        {
            *recorder.lock().unwrap() = Some(Running::start(
                &mut through_proxy(&["record", "--", "sh", "-c", RECORDED, &name]),
                world.log_file(&name),
            ));
            let mut status = None;
            eventually(&name, || {
                status = recorder
                    .lock()
                    .unwrap()
                    .as_mut()
                    .and_then(|recorder| recorder.0.try_wait().unwrap());
                status.is_some()
            });
            // One that could not be recorded says so.
            recorded.lock().unwrap().extend(
                (status.unwrap().success() && !world.read(&name).contains("auditty:"))
                    .then_some(name),
            );
        }
    };
    let inflict = |fault: Fault, time: Duration| match fault {
        Fault::Kill(4) => recorder
            .lock()
            .unwrap()
            .iter_mut()
            .for_each(|recorder| drop(recorder.0.kill())),
        Fault::Kill(process) => drop(processes.lock().unwrap()[process].0.kill()),
        Fault::CrashPostgres => {
            let pid = std::fs::read_to_string(format!("{cluster}/postmaster.pid")).unwrap();
            run(
                Command::new(postgres_program("pg_ctl")).args([
                    "kill",
                    "QUIT",
                    pid.lines().next().unwrap(),
                ]),
                b"",
            );
            sleep(time);
        }
        Fault::Cut => proxy.cut(),
        Fault::Stall { loses } => proxy.stall(time, loses),
        Fault::FillDisk => disk.fill_for(time),
    };

    scope(|threads| {
        let _calm = Stop(&is_calm);
        let _over = Stop(&is_over);
        threads.spawn(|| {
            while !is_over.load(Relaxed) {
                for (process, running) in processes.lock().unwrap().iter_mut().enumerate() {
                    if running.0.try_wait().unwrap().is_some() {
                        *running = start(process);
                    }
                }
                sleep(Duration::from_millis(200));
            }
        });
        let writers = [
            threads.spawn(|| write("first", &|id| post(&servers[0], id))),
            threads.spawn(|| {
                write("either", &|id| {
                    servers.iter().rev().any(|server| post(server, id))
                })
            }),
            threads.spawn(|| {
                write("command", &|id| {
                    run(
                        &mut through_proxy(&[
                            "log",
                            "step.take",
                            "--message",
                            id,
                            "--set",
                            &format!("id={id}"),
                        ]),
                        b"",
                    )
                    .code
                        == 0
                })
            }),
            threads.spawn(|| {
                write("file", &|id| {
                    world.append(
                        "app.log",
                        format!("{}\n", json!({"action": "step.take", "message": id})),
                    );
                    true
                })
            }),
            threads.spawn(record),
            threads.spawn(fill),
        ];
        let mut random = StdRng::seed_from_u64(seed);
        for _ in 0..rounds {
            let mut faults: Vec<_> = (0..5).map(Fault::Kill).collect();
            faults.extend([
                Fault::CrashPostgres,
                Fault::Cut,
                Fault::Stall { loses: false },
                Fault::Stall { loses: true },
                Fault::FillDisk,
            ]);
            faults.shuffle(&mut random);
            for fault in faults {
                sleep(Duration::from_millis(random.random_range(500..2000)));
                inflict(fault, Duration::from_millis(random.random_range(300..2000)));
                eventually(&format!("PostgreSQL after {fault:?}"), || {
                    world.run(&["org", "list"]).code == 0
                });
            }
        }
        is_calm.store(true, Relaxed);
        writers
            .into_iter()
            .for_each(|writer| writer.join().unwrap());

        let acknowledged = acknowledged.lock().unwrap();
        let message = |entry: &serde_json::Value| entry["message"].as_str().unwrap().to_owned();
        assert!(
            ["first-1", "either-1", "command-1", "file-1"]
                .iter()
                .all(|id| acknowledged.contains(*id))
        );
        eventually("the follower's catching up", || {
            world.count("action:step.take") >= acknowledged.len() as u64
        });
        let mut stored: Vec<_> = world
            .search("action:step.take")
            .iter()
            .map(message)
            .collect();
        stored.sort();
        assert!(
            stored.iter().eq(acknowledged.iter()),
            "{} stored, {} acknowledged",
            stored.len(),
            acknowledged.len()
        );
        eventually("every delivery", || {
            BTreeSet::from_iter(
                endpoint
                    .requests()
                    .iter()
                    .map(|request| message(&request.json()["data"])),
            ) == *acknowledged
        });
    });

    eventually("the spool's emptying", || {
        run(&mut through_proxy(&["recording", "send"]), b"");
        world.recordings(&["--active"]).is_empty()
    });
    let seen = world
        .type_in("recording grep 'line 5 of' --limit 0")
        .ok()
        .stdout;
    let recorded = recorded.into_inner().unwrap();
    assert!(
        !recorded.is_empty()
            && recorded
                .iter()
                .all(|name| seen.matches(&format!("of {name}.")).count() == 1),
        "{recorded:?} in {seen}"
    );
    world.verified();
    let filled = filled.into_inner().unwrap();
    let [_, packed, segments] = world.layout();
    assert_eq!(world.count("action:filler.add"), filled);
    assert!(packed > filled / 2 && segments < 20, "{packed} {segments}");
    assert_eq!(world.count("action:verify.failed"), 0);
}

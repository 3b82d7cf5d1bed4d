//! The dashboard's Findings tab.

use serde_json::json;

use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, lines};

const AUTH_LOG: &str = "\
2026-03-01T12:00:00Z web-1 sshd[7]: Accepted password for root from 192.0.2.1 port 4 ssh2
2026-03-01T12:00:05Z web-1 cron[8]: the kettle is on
2026-03-01T12:00:09Z web-1 cron[9]: the kettle is off
";

fn write_rules(world: &World) {
    std::fs::create_dir(world.path("rules")).unwrap();
    for (title, level, product, detection) in [
        ("Kettle", "low", "linux", "words: [kettle]"),
        ("Password", "high", "linux", "words: ['Accepted password']"),
        ("Toaster", "high", "linux", "words: [toaster]"),
        ("Elsewhere", "high", "zeek", "words: [kettle]"),
        (
            "Unfilled",
            "high",
            "linux",
            "words: {user|expand: '%admins%'}",
        ),
    ] {
        let rule = format!(
            "title: {title}\nauthor: Team {title}\nlevel: {level}\nlogsource: {{product: {product}}}\n\
             detection:\n  {detection}\n  condition: words\n"
        );
        world.write(&format!("rules/{title}.yml"), rule);
    }
}

#[test]
fn findings_in_files_name_authors_and_reasons_and_lead_to_their_entries() {
    let world = World::private();
    world.write("auth.log", AUTH_LOG);
    write_rules(&world);
    world
        .type_in("open auth.log --rules nowhere")
        .fails(2, "nowhere");
    let mut terminal = world.dashboard(&["open", "auth.log", "--rules", "rules"]);
    terminal
        .sees("1 high · 1 low · 1 could not run")
        .has_selected("Team Password")
        .sees("1 rule found nothing")
        .sees("1 rule for other logs")
        .sees("1 rule could not run")
        .press("G")
        .has_selected("Unfilled")
        .sees("Not run: ")
        .press("gj")
        .sees("Rule by Team Kettle")
        .press("\r")
        .sees("2 found")
        .sees("kettle is off")
        .press(ESC)
        .has_selected("Team Kettle")
        .press("j\r")
        .sees("Team Toaster");
    terminal
        .press("I")
        .sees("Import Sigma rules")
        .press("\r")
        .sees("Add 2 rules?")
        .press("n")
        .stops_seeing("Add 2 rules?");
    terminal
        .press("/off\r")
        .sees(" 1 low")
        .stops_seeing("1 high")
        .press("fs\x15nowhere\r")
        .sees("for other rules")
        .press("fb")
        .sees("The starter set");
}

#[test]
fn without_sigma_rules_it_runs_the_starter_set_and_then_the_organisation_s_own() {
    let world = World::new();
    world.import(AUTH_LOG);
    let guess = |ip| json!({"action": "door.knock", "ip": ip, "time": "2026-03-01T12:00:00Z"});
    world.import(lines(["192.0.2.1", "192.0.2.1", "192.0.2.2"].map(guess)));
    let server = world.serve();
    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    let mut terminal = Terminal::start(&viewer.command(&world, "ui"), 80, 24);
    terminal
        .sees("role.granted")
        .press("!")
        .sees("The starter set")
        .press("ta")
        .sees("all time")
        .has_selected("root");
    let found = world.lists("detect --file /dev/null");
    assert!(found.len() > 10 && found.iter().all(|rule| rule["matches"] == 0));

    world.does("rule add knocks --query action:door.knock --count 2 --window 1m --group-by ip");
    world.does("rule add newcomer --query action:door.knock --new ip");
    terminal
        .press("r")
        .sees("Your alert rules")
        .has_selected("knocks")
        .sees("Fired for 192.0.2.1")
        .sees("newcomer: it must first learn")
        .press("\r")
        .sees("2 found");
    let found = world.lists("detect");
    assert_eq!(found.len(), 1);
    assert_eq!(
        (&found[0]["id"], &found[0]["matches"]),
        (&json!("knocks"), &json!(1))
    );
}

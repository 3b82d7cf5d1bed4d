//! Tests of syslog's headers, years and messages.

use proptest::prelude::*;

use super::years::{Calendar, first_year};
use super::*;
use crate::formats::importers::tests::{read_text, table};

const LOGIN: &str = "Failed password for mira from ::ffff:192.0.2.1 port 4 ssh2";

#[test]
fn every_style_of_header_gives_the_same_login() {
    for (header, host) in [
        ("Mar  2 09:15:10 web sshd[7]:", "web"),
        ("<38>Mar 02 09:15:10 web /usr/sbin/sshd[7]:", "web"),
        ("Mar  2 09:15:10  sshd[7]:", ""),
        ("Mar  2 09:15:10 web auth.info sshd[7]:", "web"),
        ("Mar  2 09:15:10 <auth.info> web sshd[7]:", "web"),
        ("Mar  2 09:15:10 web auth|security:info sshd[7]:", "web"),
        ("Mar  2 09:15:10 web sshd[7]: [ID 800047 auth.info]", "web"),
        ("Sun Mar  2 09:15:10 2025 authpriv.warn sshd[7]:", ""),
        ("2025 Mar  2 09:15:10 web sshd[7]:", "web"),
        ("Mar  2 2025 09:15:10 web sshd[7]:", "web"),
        (
            "\x1b[01;31m\x1b[KMar  2\x1b[m\x1b[K 09:15:10 web \x1b[1msshd\x1b[0m[7]:",
            "web",
        ),
        ("2025-03-02T10:15:10+0100 web sshd[7]:", "web"),
        ("2025-03-02 10:15:10 +01:00 web sshd[7]:", "web"),
        ("Sun 2025-03-02 10:15:10 CET web sshd[7]:", "web"),
        ("1740906910.000000 web sshd[7]:", "web"),
        ("<38>1 2025-03-02T09:15:10Z web sshd 7 - [a b=\"]\"]", "web"),
        ("106 <38>1 2025-03-02T09:15:10Z web sshd 7 - -", "web"),
        ("2025-03-02T09:15:10Z web sshd 7 - -", "web"),
        (
            "2025-03-02 10:15:10.000000+0100  localhost sshd[7]: (libpam.2.dylib)",
            "localhost",
        ),
        (
            "2025-03-02 10:15:10.000000+0100 0x1a2b     Default     0x0       7    0    sshd:",
            "",
        ),
        ("2025-03-02 09:15:10.000 Df sshd[7:1a2b]", ""),
    ] {
        assert_eq!(
            table(
                &read_text(&format!("{header} {LOGIN}")),
                "time host session actor.id ip outcome"
            ),
            [format!(
                "2025-03-02T09:15:10Z|{host}|{host}/7|mira|192.0.2.1|failure"
            )],
            "{header}"
        );
    }
}

#[test]
fn a_record_of_another_format_is_no_program() {
    for message in [
        r#"{"user": "mira"}"#,
        "CEF:0|a|b|1|2|c|3|",
        "type=EOE msg=audit(1.000:2):",
        "at=12:00 x=1",
    ] {
        for start in ["Mar  2 09:15:10 web", "Mar  2 09:15:10"] {
            let line = format!("{start} {message}");
            let header = Header::parse(&line).unwrap();
            assert_eq!((header.program, header.message), ("", message));
        }
    }
}

#[test]
fn a_program_s_name_can_have_spaces() {
    let header = Header::parse("Mar  2 09:15:10 mac Web Browser[7]: a: b").unwrap();
    assert_eq!(
        (header.program, header.pid, header.message),
        ("Web Browser", "7", "a: b")
    );
}

#[test]
fn a_time_that_cannot_be_known_says_what_to_do() {
    for (line, advice) in [
        ("[   12.345678] web sshd[7]: x", "-o short-iso"),
        ("Sun 2025-03-02 10:15:10 IST web sshd[7]: x", "--timezone"),
    ] {
        assert!(recognises(line));
        let mistake = fields_of(line, &TimeHints::default()).unwrap_err();
        assert!(mistake.contains(advice), "{mistake}");
    }
    assert!(!recognises("[    1.000000] usb 1-1: new device"));
}

#[test]
fn sudo_s_own_log_is_unwrapped() {
    let log = "Mar  2 09:15:10 2024 : mira : HOST=web ; TTY=pts/0 ; USER=root ;\n    COMMAND=/bin/systemctl stop\n    ledger\n\
               Mar  2 09:16:10 : eve : user NOT in sudoers ; TTY=pts/1 ;\n    USER=root ; COMMAND=/bin/sh\n";
    assert_eq!(
        table(&read_text(log), "time host actor.id resource.id outcome"),
        [
            "2024-03-02T09:15:10Z|web|mira|/bin/systemctl stop ledger|success",
            "2025-03-02T09:16:10Z||eve|/bin/sh|denied"
        ]
    );
}

#[test]
fn messages_name_who_acted_and_on_what() {
    for row in [
        "sshd: Failed publickey for mira from 192.0.2.1 port 4 ssh2: RSA-CERT ID a from 192.0.2.9 port 1 => ssh.login|mira||192.0.2.1|failure",
        "sshd: Connection reset by invalid user a port 1 b 2001:DB8:0::1 port 4 [preauth] => ssh.login|a port 1 b||2001:db8::1|failure",
        "sshd: error: PAM: User not known to the underlying authentication module for illegal user eve from gw.example => ssh.login|eve||gw.example|failure",
        "sshd: User eve not allowed because account is locked => ssh.login|eve|||denied",
        "sshd: ROOT LOGIN REFUSED FROM 192.0.2.1 port 4 [preauth] => ssh.login|root||192.0.2.1|denied",
        "sshd: Disconnected from user mira 192.0.2.1 port 4 => sshd.message|sshd|||unknown",
        "dropbear: Bad password attempt for 'root' from 2001:db8::1:4000 => ssh.login|root||2001:db8::1|failure",
        "dropbear: Pubkey auth succeeded for 'root' with key sha1!! 00 from 192.0.2.1:4 => ssh.login|root||192.0.2.1|success",
        "sudo: mira :  PWD=/srv ; USER=root ; COMMAND=/bin/id => sudo.command|mira|/bin/id||success",
        "sudo: mira : user NOT authorized on host ; TTY=x ; COMMAND=id => sudo.command|mira|id||denied",
        "su: BAD SU mira to root on /dev/ttyp0 => su.login|mira|root||failure",
        "su: Successful su for postgres by mira => su.login|mira|postgres||success",
        "su: + /dev/pts/0 mira:root => su.login|mira|root||success",
        "su: pam_unix(su:session): session opened for user root by (uid=1000) => session.open|1000|root||success",
        "doas: command not permitted for eve: sh -c id => doas.command|eve|sh -c id||denied",
        "pkexec: mira: Executing command [USER=root] [TTY=unknown] [CWD=/] [COMMAND=/bin/id -u] => pkexec.command|mira|/bin/id -u||success",
        "login: pam_unix(login:session): session opened for user mira(uid=9) by LOGIN(uid=0) => session.open|mira|||success",
        "login: FAILED LOGIN (1) on '/dev/pts/1' from '192.0.2.1' FOR 'mira', Authentication failure => user.login|mira||192.0.2.1|failure",
        "login: LOGIN ON tty1 BY mira => user.login|mira|||success",
        "usermod: add `eve' to group `wheel' => group.add_member|usermod|eve||success",
        "usermod: change user 'eve' UID from '1001' to '0' => user.update|usermod|eve||success",
        "groupdel: group 'ops' removed => group.delete|groupdel|ops||success",
        "gpasswd: members of group ops set by root to mira,eve => group.update|root|ops||success",
        "gpasswd: eve failed to add user eve to group sudo => group.add_member|eve|eve||failure",
        "audit: USER_CMD pid=4 uid=9 auid=9 msg='cmd=6C73202F res=success' => sudo.command|9|ls /||success",
    ] {
        let (message, meaning) = row.split_once(" => ").unwrap();
        let (program, text) = message.split_once(": ").unwrap();
        let entry = Json::object(message_fields(program, "", "web", text)).to_string();
        let entries = [serde_json::from_str(&entry).unwrap()];
        assert_eq!(
            table(&entries, "action actor.id resource.id ip outcome"),
            [meaning],
            "{message}"
        );
    }
}

#[test]
fn a_stray_line_moves_no_other_to_another_year() {
    for (stamps, years) in [
        ("Sep 14 08,Jan 1 00,Sep 14 08", [2020, 2020, 2020]),
        ("Sep 14 08,Mar 2 08,Sep 15 08", [2020, 2021, 2020]),
        ("Mar 2 08,Dec 20 08,Mar 2 09", [2020, 2020, 2020]),
        ("Dec 31 23,Jan 1 00,Jan 2 08", [2020, 2021, 2021]),
        ("Dec 31 23,Mar 2 08,Jan 1 00", [2020, 2021, 2021]),
        ("Sep 14 08,Feb 2 08,Feb 9 08", [2020, 2021, 2021]),
    ] {
        let stamps = stamps
            .split(',')
            .map(|stamp| stamp_of(&format!("{stamp}:00:00 web a: b")).unwrap());
        let mut calendar = Calendar::new(2020);
        assert_eq!(
            stamps
                .map(|stamp| calendar.year_of(stamp))
                .collect::<Vec<_>>(),
            years
        );
    }
    let stamps =
        ["Sep 14", "Mar 2", "Sep 15"].map(|day| stamp_of(&format!("{day} 08:00:00")).unwrap());
    assert_eq!(
        first_year(stamps.into_iter(), "2020-10-01T00:00:00Z".parse().unwrap()),
        2020
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn a_header_s_message_is_the_end_of_its_line(
        line in r"(12 )?(<38>)?(1 )?(Sun )?(2025 )?(Mar  2 09:15:10|2025-03-02 09:15:10|2025-03-02Té|\[ 1\.0\]|-)( 2025| CET| web|  | auth\.info| 0x1| Df| a\[1:2\]| : | -| \[ID | \[a\]|é|:|\]){0,8}",
    ) {
        if let Some(header) = Header::parse(&line) {
            prop_assert!(line.trim_end().ends_with(header.message));
        }
    }

    #[test]
    fn no_user_name_forges_the_address(name in "( from | port |1|192\\.0\\.2\\.9| ssh2| |é|\\[preauth\\]){0,6}") {
        for text in [
            format!("Invalid user {name} from 192.0.2.1 port 4"),
            format!("Failed password for invalid user {name} from 192.0.2.1 port 4 ssh2"),
            format!("Connection closed by invalid user {name} 192.0.2.1 port 4 [preauth]"),
            format!("pam_unix(sshd:auth): authentication failure; ruser= rhost=192.0.2.1  user={name} rhost=192.0.2.9"),
        ] {
            let entry = Json::object(message_fields("sshd", "1", "web", &text));
            prop_assert_eq!(entry.text_at(&["ip"]), Some("192.0.2.1"), "{}", text);
        }
    }
}

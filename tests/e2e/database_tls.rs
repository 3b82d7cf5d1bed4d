//! A database URL is never weaker than it is for psql: it verifies, or is refused with the reason.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use crate::support::{Output, World, run};

/// A private cluster that also listens on loopback.
struct Server {
    world: World,
    port: u16,
}

impl Server {
    fn without_tls() -> Self {
        let world = World::private();
        let port = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        world.run(&["log", "a"]).ok();
        world.sql("ALTER ROLE auditty PASSWORD 'p@ss/word'");
        let server = Self { world, port };
        server.authenticate("host all all 127.0.0.1/32 trust");
        server.restart_with(&format!("listen_addresses = '127.0.0.1'\nport = {port}"));
        server
    }

    /// The authorities `ca` and `other`, and certificates of every kind.
    fn with_certificates() -> Self {
        let server = Self::without_tls();
        let new = "openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let signed = "-addext basicConstraints=CA:FALSE -CA ca.crt -CAkey ca.key";
        let name = "-addext subjectAltName=IP:127.0.0.1";
        let script = format!(
            "set -e
             make() {{ n=$1; cn=$2; shift 2; {new} -x509 -days 2 -subj /CN=$cn -keyout $n.key -out $n.crt \"$@\"; }}
             make ca ca; make other other; make self self {name}
             make good good {name} {signed}; make nameless 127.0.0.1 {signed}; make client auditty {signed}
             {new} -subj /CN=127.0.0.1 -keyout plain.key | openssl x509 -req -CA ca.crt -CAkey ca.key -out plain.crt
             printf '[ca]\\ndefault_ca=own\\n[own]\\ndatabase=index\\ncrlnumber=number\\ndefault_md=sha256\\n' > ca.cnf
             : > index; echo 01 > number
             ca='openssl ca -config ca.cnf -cert ca.crt -keyfile ca.key'
             $ca -revoke good.crt; $ca -gencrl -crldays 2 -out revoked.crl"
        );
        run(&mut server.world.shell(&script), b"").ok();
        server
    }

    fn authenticate(&self, rule: &str) {
        self.world.write(
            "data/postgres/pg_hba.conf",
            format!("local all all trust\n{rule}\n"),
        );
    }

    fn restart_with(&self, settings: &str) {
        self.world.run(&["db", "stop"]).ok();
        let config = "data/postgres/postgresql.conf";
        self.world
            .write(config, format!("{}\n{settings}\n", self.world.read(config)));
        let cluster = self.world.path("data/postgres");
        let owner = fs::metadata(&cluster).unwrap();
        let mut start = crate::support::clean_command(crate::support::postgres_program("pg_ctl"));
        start
            .args(["start", "-w", "-l", "server.log"])
            .env("PGDATA", &cluster)
            .current_dir(&cluster);
        if nix::unistd::Uid::effective().is_root() {
            std::os::unix::process::CommandExt::uid(&mut start, owner.uid());
        }
        run(&mut start, b"").ok();
    }

    fn present(&self, certificate: &str) {
        let cluster = self.world.path("data/postgres");
        let owner = fs::metadata(&cluster).unwrap().uid();
        let files = [
            (format!("{certificate}.crt"), "server.crt"),
            (format!("{certificate}.key"), "server.key"),
            ("ca.crt".into(), "clients.crt"),
        ];
        for (from, to) in files {
            fs::copy(self.world.path(&from), cluster.join(to)).unwrap();
            fs::set_permissions(cluster.join(to), Permissions::from_mode(0o600)).unwrap();
            std::os::unix::fs::chown(cluster.join(to), Some(owner), None).unwrap();
        }
        self.restart_with("ssl = on\nssl_ca_file = 'clients.crt'");
    }

    fn search_with(&self, query: &str, variables: &[(&str, &str)]) -> Output {
        let url = format!(
            "postgres://auditty@127.0.0.1:{}/postgres?{query}",
            self.port
        );
        let mut search = self.world.command(&["search", "--database", &url]);
        run(
            search
                .env("HOME", self.world.folder.path())
                .envs(variables.iter().copied()),
            b"",
        )
    }

    fn search(&self, query: &str) -> Output {
        self.search_with(query, &[])
    }
}

#[test]
fn a_setting_that_cannot_be_honoured_is_refused_by_name() {
    let server = Server::without_tls();
    server.search("").ok();
    server
        .search("connect_timeout=5&application_name=x&channel_binding=prefer")
        .ok();
    for (query, cause) in [
        (
            "ssl_mode=verify-full",
            "no parameter \"ssl_mode\"; did you mean sslmode?",
        ),
        (
            "sslmode=verify_full",
            "sslmode in the database URL: give disable",
        ),
        ("sslmode=", "sslmode has no value"),
        (
            "application_name=x?sslmode=verify-full",
            "put & between parameters",
        ),
        (
            "channel_binding=require",
            "channel_binding in the database URL",
        ),
        (
            "require_auth=scram-sha-256",
            "require_auth in the database URL",
        ),
        (
            "sslmode=require&sslrootcert=absent.crt",
            "cannot read absent.crt",
        ),
        ("sslmode=require&sslrootcert=system", "use verify-full"),
        ("sslmode=verify-ca", "use verify-full"),
        ("host=127.0.0.1,127.0.0.1&port=1,2,3", "as many as hosts"),
        ("target_session_attrs=master", "give any, read-write"),
    ] {
        server.search(query).fails(2, cause);
    }
    for (variable, value) in [
        ("PGSSLMODE", "verify_full"),
        ("PGGSSENCMODE", "require"),
        ("PGSERVICE", "audit"),
    ] {
        server
            .search_with("", &[(variable, value)])
            .fails(2, variable);
    }
    for query in ["sslmode=require", "ssl=true", "requiressl=1"] {
        server.search(query).fails(3, "offers no TLS");
    }
    server
        .search_with("", &[("PGREQUIRESSL", "1")])
        .fails(3, "offers no TLS");

    server.authenticate("host all all 127.0.0.1/32 scram-sha-256");
    server.restart_with("");
    server
        .search("password=wrong")
        .fails(3, "password authentication failed");
    server.search("password=p%40ss%2Fword").ok();
    server.world.write(
        "pgpass",
        format!("127.0.0.1:{}:postgres:auditty:p@ss/word\n", server.port),
    );
    fs::set_permissions(server.world.path("pgpass"), Permissions::from_mode(0o600)).unwrap();
    server.search_with("", &[("PGPASSFILE", "pgpass")]).ok();
}

#[test]
#[ignore = "needs openssl"]
fn a_certificate_is_verified_against_the_given_authority_alone() {
    let server = Server::with_certificates();
    server.authenticate("hostssl all all 127.0.0.1/32 trust");
    server.present("good");
    let system = [("SSL_CERT_FILE", "ca.crt")];
    for mode in ["prefer", "require", "verify-ca", "verify-full"] {
        server
            .search(&format!("sslmode={mode}&sslrootcert=ca.crt"))
            .ok();
        server
            .search_with(&format!("sslmode={mode}&sslrootcert=other.crt"), &system)
            .fails(3, "not signed by other.crt");
    }
    server
        .search_with("sslmode=require", &[("PGSSLROOTCERT", "other.crt")])
        .fails(3, "not signed");
    server.search_with("sslrootcert=system", &system).ok();
    server.search_with("sslmode=verify-full", &system).ok();
    server
        .search_with("sslrootcert=system", &[("SSL_CERT_FILE", "other.crt")])
        .fails(3, "not signed by the system's");
    server
        .search("sslmode=require&sslrootcert=ca.crt&sslcrl=revoked.crl")
        .fails(3, "revoked");
    let misnamed = "sslrootcert=ca.crt&host=db.test&hostaddr=127.0.0.1";
    server.search(&format!("{misnamed}&sslmode=verify-ca")).ok();
    server
        .search(&format!("{misnamed}&sslmode=verify-full"))
        .fails(3, "does not name db.test");

    // Each host of a list is verified under its own name.
    let two = "sslmode=verify-full&sslrootcert=ca.crt&hostaddr=127.0.0.1,127.0.0.1";
    server.search(&format!("{two}&host=db.test,127.0.0.1")).ok();
    server
        .search(&format!("{two}&host=a.test,b.test"))
        .fails(3, "does not name a.test")
        .fails(3, "does not name b.test");

    server.search("sslmode=require").ok();
    fs::create_dir(server.world.path(".postgresql")).unwrap();
    server
        .world
        .write(".postgresql/root.crt", server.world.read("other.crt"));
    server
        .search("sslmode=require")
        .fails(3, ".postgresql/root.crt");

    server.authenticate("hostssl all all 127.0.0.1/32 cert");
    server.restart_with("ssl_max_protocol_version = 'TLSv1.2'");
    server
        .search("sslrootcert=ca.crt")
        .fails(3, "client certificate");
    let client = "sslrootcert=ca.crt&sslcert=client.crt&sslkey=client.key";
    server.search(client).ok();
    server
        .search(&format!("{client}&ssl_min_protocol_version=TLSv1.3"))
        .fails(3, "TLS failed");
}

#[test]
#[ignore = "needs openssl"]
fn home_made_certificates_work_or_are_explained() {
    let server = Server::with_certificates();
    server.present("self");
    server
        .search("sslmode=verify-full&sslrootcert=self.crt")
        .ok();
    server
        .search("sslmode=require&sslrootcert=ca.crt")
        .fails(3, "not signed by ca.crt");
    server
        .search("sslmode=verify-full&sslrootcert=self.crt&host=db.test&hostaddr=127.0.0.1")
        .fails(3, "does not name db.test");
    server.present("nameless");
    server.search("sslmode=verify-ca&sslrootcert=ca.crt").ok();
    server
        .search("sslmode=verify-full&sslrootcert=ca.crt")
        .fails(3, "subjectAltName");
    // OpenSSL before 3.2 makes this one of version 1.
    server.present("plain");
    server.search("sslmode=require").ok();
    server
        .search("sslmode=verify-full&sslrootcert=ca.crt")
        .fails(3, "subjectAltName");
}

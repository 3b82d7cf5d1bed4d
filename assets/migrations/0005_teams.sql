-- Accounts, members and tokens: who may do what through a server.

ALTER TABLE auditty.orgs ADD account text NOT NULL DEFAULT 'default';

CREATE TABLE auditty.members (
    org_id integer NOT NULL REFERENCES auditty.orgs,
    email  text NOT NULL,
    role   text NOT NULL,
    -- Patterns for the hosts whose sessions they may see. None is all.
    hosts  text[] NOT NULL,
    PRIMARY KEY (org_id, email)
);

CREATE TABLE auditty.tokens (
    org_id  integer NOT NULL REFERENCES auditty.orgs,
    label   text NOT NULL,
    -- SHA-256. A token is 256 random bits, so a slow hash would add nothing.
    hash    bytea NOT NULL UNIQUE,
    email   text,
    -- JSON.
    content text NOT NULL,
    PRIMARY KEY (org_id, label),
    FOREIGN KEY (org_id, email) REFERENCES auditty.members ON DELETE CASCADE
);

-- Who began a recording through a server; nobody else may add to it.
ALTER TABLE auditty.recordings ADD owner text;
CREATE INDEX recordings_still_open ON auditty.recordings (org_id, seen_at) WHERE manifest IS NULL;

-- What tells one of Alertmanager's alerts from another.
ALTER TABLE auditty.alerts ADD external text;
CREATE INDEX alerts_by_external ON auditty.alerts (org_id, external) WHERE external IS NOT NULL;

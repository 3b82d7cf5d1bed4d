-- Webhooks and channels, their queue, and the workers that serve it.

-- Whoever changes an endpoint or its deliveries holds this row, and takes it before the chain's head.
CREATE TABLE auditty.endpoints (
    org_id   integer NOT NULL REFERENCES auditty.orgs,
    id       bigint NOT NULL,
    kind     text NOT NULL,
    name     text NOT NULL,
    -- JSON, with nothing secret in it.
    settings text NOT NULL,
    -- JSON: the cursor, and how it has been doing.
    standing text NOT NULL,
    -- Encrypted with the key of that id, which is in no database.
    key_id   text NOT NULL,
    secrets  bytea NOT NULL,
    PRIMARY KEY (org_id, id),
    UNIQUE (org_id, kind, name)
);

-- A delivery names its entries, and holds no copy of them. It has no foreign key, which would cost
-- a lookup for each row: its endpoint is locked whenever one is added.
CREATE TABLE auditty.deliveries (
    endpoint_id      bigint NOT NULL,
    number           bigint NOT NULL,
    created_at       timestamptz NOT NULL,
    -- The next attempt, or the end of a worker's lease. Null once it is finished.
    due_at           timestamptz,
    finished_at      timestamptz,
    worker           bigint,
    org_id           integer NOT NULL,
    bytes            integer NOT NULL,
    attempt_count    integer NOT NULL DEFAULT 0,
    last_status      integer,
    last_duration_ms integer,
    status           text NOT NULL,
    event_type       text NOT NULL,
    seqs             bigint[] NOT NULL,
    -- JSON, for a channel, in place of entries.
    message          text,
    -- Deliveries of one thread never overtake each other.
    thread           text,
    last_error       text,
    -- JSON each, the oldest first.
    attempts         text[] NOT NULL DEFAULT '{}',
    PRIMARY KEY (org_id, endpoint_id, number)
);

CREATE INDEX deliveries_by_due ON auditty.deliveries (org_id, endpoint_id, due_at) WHERE due_at IS NOT NULL;

-- A worker serves every organisation. It is alive while it reports, and its connection stands.
CREATE TABLE auditty.workers (
    id          bigint PRIMARY KEY,
    backend_pid integer NOT NULL,
    seen_at     timestamptz NOT NULL,
    -- JSON.
    about       text NOT NULL
);

-- Work that one worker does for all, every so often.
CREATE TABLE auditty.jobs (
    org_id   integer NOT NULL REFERENCES auditty.orgs,
    name     text NOT NULL,
    last_run timestamptz NOT NULL,
    next_run timestamptz NOT NULL,
    error    text,
    PRIMARY KEY (org_id, name)
);

-- Cursors and serial numbers. Each row is also the lock on what it counts.
CREATE TABLE auditty.counters (
    org_id integer NOT NULL REFERENCES auditty.orgs,
    name   text NOT NULL,
    value  bigint NOT NULL,
    PRIMARY KEY (org_id, name)
);

-- What was logged before there were workers sets nothing off.
INSERT INTO auditty.counters SELECT org_id, 'reacted', seq FROM auditty.heads;

-- Organisations, their chains, and the search index. A released migration is never edited.

CREATE TABLE auditty.orgs (
    id         integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    slug       text NOT NULL UNIQUE,
    log        text NOT NULL UNIQUE DEFAULT left(encode(sha256(uuid_send(gen_random_uuid())), 'hex'), 16),
    -- Keys the duplicate digests, so that an exported line cannot be used to test guesses.
    dup_salt   bytea NOT NULL DEFAULT uuid_send(gen_random_uuid()),
    created_at timestamptz NOT NULL DEFAULT now(),
    created_by text,
    -- A removed organisation is only closed: its entries are evidence, and stay.
    removed_at timestamptz
);

-- A writer locks this row, appends a batch, moves the row, and commits.
CREATE TABLE auditty.heads (
    org_id          integer PRIMARY KEY REFERENCES auditty.orgs,
    seq             bigint NOT NULL DEFAULT 0,
    hash            bytea NOT NULL DEFAULT decode(repeat('00', 32), 'hex'),
    recorded_at     timestamptz NOT NULL DEFAULT 'epoch',
    -- Tells a writer that the policy changed while it prepared its batch.
    policy_version  bigint NOT NULL DEFAULT 0,
    indexed_seq     bigint NOT NULL DEFAULT 0,
    unindexed_bytes bigint NOT NULL DEFAULT 0
);

-- `line` is the entry. Every other column is derived from it, and verified against it.
-- `time` may be null so that a line can stand in the chain without being listed.
CREATE TABLE auditty.entries (
    seq    bigint NOT NULL,
    time   timestamptz,
    org_id integer NOT NULL,
    dup    uuid,
    hash   bytea NOT NULL,
    line   text NOT NULL,
    PRIMARY KEY (org_id, seq)
);

-- Being partial, each can serve only the query that it is for, however stale the statistics are.
CREATE INDEX entries_by_time ON auditty.entries (org_id, time, seq) WHERE time IS NOT NULL;
CREATE INDEX entries_by_dup ON auditty.entries (org_id, dup) WHERE dup IS NOT NULL;

-- Long lines are compressed. lz4 is several times faster, where the server has it.
DO $$ BEGIN
    ALTER TABLE auditty.entries ALTER line SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN NULL;
END $$;

-- This stops accidents. Whoever can get past it is caught by `auditty verify`.
CREATE FUNCTION auditty.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'auditty.entries is append-only: % is refused', TG_OP
        USING ERRCODE = 'insufficient_privilege';
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON auditty.entries
    FOR EACH STATEMENT EXECUTE FUNCTION auditty.refuse_change();

-- The search index: a cache that `auditty db reindex` rebuilds.
CREATE TABLE auditty.segments (
    org_id    integer NOT NULL,
    first_seq bigint NOT NULL,
    last_seq  bigint NOT NULL,
    earliest  timestamptz NOT NULL,
    latest    timestamptz NOT NULL,
    offsets   integer[] NOT NULL,
    times     bytea NOT NULL,
    postings  bytea NOT NULL,
    totals    bytea NOT NULL,
    facets    bytea NOT NULL,
    PRIMARY KEY (org_id, first_seq)
);

-- Uncompressed, so that a search can read a slice of `postings` without the rest.
ALTER TABLE auditty.segments
    ALTER offsets SET STORAGE PLAIN,
    ALTER times SET STORAGE EXTERNAL,
    ALTER totals SET STORAGE EXTERNAL,
    ALTER facets SET STORAGE EXTERNAL,
    ALTER postings SET STORAGE EXTERNAL;

CREATE TABLE auditty.policies (
    org_id integer NOT NULL REFERENCES auditty.orgs,
    key    text NOT NULL,
    -- JSON.
    value  text NOT NULL,
    PRIMARY KEY (org_id, key)
);

CREATE TABLE auditty.saved_queries (
    org_id integer NOT NULL REFERENCES auditty.orgs,
    name   text NOT NULL,
    query  text NOT NULL,
    PRIMARY KEY (org_id, name)
);

INSERT INTO auditty.orgs (slug) VALUES ('default');
INSERT INTO auditty.heads (org_id) SELECT id FROM auditty.orgs;

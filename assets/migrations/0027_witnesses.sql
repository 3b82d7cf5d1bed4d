-- The witnesses that a log asks to cosign its checkpoints. Nothing here is trusted: a cosignature
-- is checked whenever it is read, and a proof before it is sent.
CREATE TABLE auditty.witnesses (
    org_id     integer NOT NULL REFERENCES auditty.orgs,
    name       text NOT NULL,
    url        text NOT NULL,
    key        text NOT NULL,
    -- The last checkpoint that it cosigned, with its line.
    cosigned   text,
    -- JSON: the hashes from which the next consistency proof starts.
    tree       text,
    -- The last request: when it ended, and the size of its checkpoint.
    asked_at   timestamptz,
    asked_size bigint,
    -- JSON: why it has not cosigned since.
    failure    text,
    PRIMARY KEY (org_id, name),
    UNIQUE (org_id, key)
);

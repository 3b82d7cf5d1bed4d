-- Being a witness for other logs.

-- The witness's key, encrypted as endpoints' secrets are. The row is also the lock for cosigning.
CREATE TABLE auditty.cosigners (
    org_id       integer PRIMARY KEY REFERENCES auditty.orgs,
    verifier_key text NOT NULL,
    key_id       text NOT NULL,
    secret       bytea NOT NULL,
    -- The time of the latest cosignature, in seconds since 1970.
    last_time    bigint NOT NULL DEFAULT 0,
    -- For how many milliseconds a server has been there to be asked, as of `counted_at`.
    uptime_ms    bigint NOT NULL DEFAULT 0,
    counted_at   timestamptz NOT NULL DEFAULT now()
);

-- `content` is JSON: the log's keys and settings, and the latest checkpoint that was cosigned.
CREATE TABLE auditty.witnessed_logs (
    org_id      integer NOT NULL REFERENCES auditty.orgs,
    origin_hash text NOT NULL,
    origin      text NOT NULL,
    content     text NOT NULL,
    PRIMARY KEY (org_id, origin_hash)
);

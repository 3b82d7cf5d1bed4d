-- Silences for planned work. `content` is JSON, and `id` is the entry that logged the silence.

CREATE TABLE auditty.silences (
    org_id  integer NOT NULL REFERENCES auditty.orgs,
    id      bigint NOT NULL,
    ends_at timestamptz NOT NULL,
    content text NOT NULL,
    PRIMARY KEY (org_id, id)
);

CREATE INDEX silences_by_end ON auditty.silences (org_id, ends_at);

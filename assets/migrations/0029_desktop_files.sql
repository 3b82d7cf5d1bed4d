-- How much of each of guacd's files is stored, so that a follower can go on from there. A row stays
-- when its recording is purged or erased, so that the follower does not store the file again.
CREATE TABLE auditty.desktop_files (
    org_id     integer NOT NULL REFERENCES auditty.orgs,
    recording  text NOT NULL,
    -- The token that sent it. Null if it came straight to the database.
    owner      text,
    -- Hashes of its first frame, its path, and the followed folder. A plain import has no folder.
    opening    bytea NOT NULL,
    path       bytea NOT NULL,
    folder     bytea,
    -- Whether guacd's lock was seen on it.
    was_locked boolean NOT NULL,
    -- The time of its first frame, by guacd's clock.
    first_sync bigint,
    -- The bytes that are stored, and their hash.
    length     bigint NOT NULL,
    digest     bytea NOT NULL,
    PRIMARY KEY (org_id, recording)
);

CREATE INDEX desktop_files_by_opening ON auditty.desktop_files (org_id, opening);

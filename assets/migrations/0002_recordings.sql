-- Session recordings. An entry in the chain seals each finished one.

CREATE TABLE auditty.recordings (
    org_id        integer NOT NULL REFERENCES auditty.orgs,
    id            text NOT NULL,
    -- JSON, and covered by the seal. The two times are derived from it.
    description   text NOT NULL,
    started_at    timestamptz NOT NULL,
    ended_at      timestamptz NOT NULL,
    salt          bytea NOT NULL,
    -- The start and hash of every chunk. Null until the recording is sealed.
    manifest      bytea,
    -- When its recorder was last heard from.
    seen_at       timestamptz NOT NULL DEFAULT now(),
    -- Knows a file that is imported a second time.
    source_digest bytea,
    PRIMARY KEY (org_id, id)
);

CREATE INDEX recordings_by_start ON auditty.recordings (org_id, started_at);
CREATE UNIQUE INDEX recordings_by_source ON auditty.recordings (org_id, source_digest)
    WHERE source_digest IS NOT NULL;

CREATE TABLE auditty.chunks (
    org_id    integer NOT NULL,
    recording text NOT NULL,
    -- 0 is events; 1 is the imported file.
    part      smallint NOT NULL,
    number    integer NOT NULL,
    -- For events, microseconds into the recording. docs/recording-format.md has the rest.
    start     bigint NOT NULL,
    hash      bytea NOT NULL,
    -- zstd.
    data      bytea NOT NULL,
    -- These three are caches, which `auditty db reindex` rebuilds.
    keyframe  bytea,
    trigrams  bytea,
    outline   bytea,
    PRIMARY KEY (org_id, recording, part, number)
);

ALTER TABLE auditty.chunks
    ALTER data SET STORAGE EXTERNAL,
    ALTER keyframe SET STORAGE EXTERNAL,
    ALTER outline SET STORAGE EXTERNAL;

-- The last chunk of a live recording grows. Once it is sealed, these stop accidents.
CREATE FUNCTION auditty.refuse_change_to_sealed() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_LEVEL = 'ROW' AND TG_TABLE_NAME = 'chunks' THEN
        IF EXISTS (SELECT FROM auditty.recordings
                   WHERE org_id = OLD.org_id AND id = OLD.recording AND manifest IS NULL) THEN
            RETURN NEW;
        END IF;
    END IF;
    RAISE EXCEPTION 'a sealed recording is evidence: % is refused', TG_OP
        USING ERRCODE = 'insufficient_privilege';
END $$;

CREATE TRIGGER sealed BEFORE UPDATE OF start, hash, data ON auditty.chunks
    FOR EACH ROW EXECUTE FUNCTION auditty.refuse_change_to_sealed();
CREATE TRIGGER kept BEFORE DELETE OR TRUNCATE ON auditty.chunks
    FOR EACH STATEMENT EXECUTE FUNCTION auditty.refuse_change_to_sealed();
CREATE TRIGGER sealed BEFORE UPDATE ON auditty.recordings
    FOR EACH ROW WHEN (OLD.manifest IS NOT NULL) EXECUTE FUNCTION auditty.refuse_change_to_sealed();
CREATE TRIGGER kept BEFORE DELETE OR TRUNCATE ON auditty.recordings
    FOR EACH STATEMENT EXECUTE FUNCTION auditty.refuse_change_to_sealed();

-- Checkpoints, legal holds, and the only ways in which entries and recordings go.

-- Copies, to look at. Verification trusts none that comes from here.
CREATE TABLE auditty.checkpoints (
    org_id    integer NOT NULL REFERENCES auditty.orgs,
    size      bigint NOT NULL,
    signed_at timestamptz NOT NULL,
    note      text NOT NULL,
    PRIMARY KEY (org_id, signed_at)
);

-- What the last verification found, for the status line.
CREATE TABLE auditty.standings (
    org_id   integer PRIMARY KEY REFERENCES auditty.orgs,
    verified bigint NOT NULL DEFAULT 0,
    alarm    text,
    -- Why the last checkpoint did not reach its directory or webhook.
    unsent   text
);

CREATE TABLE auditty.holds (
    org_id    integer NOT NULL REFERENCES auditty.orgs,
    name      text NOT NULL,
    first_seq bigint NOT NULL,
    -- JSON.
    content   text NOT NULL,
    PRIMARY KEY (org_id, name)
);

-- The duplicate keys of erased entries, and the digests of erased recordings' files. They outlive any purge.
CREATE TABLE auditty.erased_keys (
    org_id integer NOT NULL,
    dup    uuid NOT NULL,
    PRIMARY KEY (org_id, dup)
);

CREATE OR REPLACE FUNCTION auditty.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP <> 'TRUNCATE' AND current_setting('auditty.forgetting', true) = 'on' THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION 'auditty.% is append-only: % is refused', TG_TABLE_NAME, TG_OP
        USING ERRCODE = 'insufficient_privilege';
END $$;

DROP TRIGGER kept ON auditty.chunks;
DROP TRIGGER kept ON auditty.recordings;
CREATE TRIGGER kept BEFORE DELETE OR TRUNCATE ON auditty.chunks FOR EACH STATEMENT
    WHEN (current_setting('auditty.forgetting', true) IS DISTINCT FROM 'on') EXECUTE FUNCTION auditty.refuse_change_to_sealed();
CREATE TRIGGER kept BEFORE DELETE OR TRUNCATE ON auditty.recordings FOR EACH STATEMENT
    WHEN (current_setting('auditty.forgetting', true) IS DISTINCT FROM 'on') EXECUTE FUNCTION auditty.refuse_change_to_sealed();

-- Calling these three without the signed entry that auditty adds is tampering, and `verify` says so.
CREATE FUNCTION auditty.purge_entries(org integer, through bigint) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    gone bigint;
BEGIN
    PERFORM set_config('auditty.forgetting', 'on', true);
    DELETE FROM auditty.entries WHERE org_id = org AND seq <= through;
    GET DIAGNOSTICS gone = ROW_COUNT;
    PERFORM set_config('auditty.forgetting', '', true);
    RETURN gone;
END $$;

CREATE FUNCTION auditty.erase_entries(org integer, seqs bigint[], prevs text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM set_config('auditty.forgetting', 'on', true);
    FOR place IN 1 .. cardinality(seqs) LOOP
        INSERT INTO auditty.erased_keys SELECT org, dup FROM auditty.entries WHERE org_id = org AND seq = seqs[place] AND dup IS NOT NULL
        ON CONFLICT DO NOTHING;
        UPDATE auditty.entries
        SET time = NULL, dup = NULL, line = format('{"seq":%s,"prev":"%s","hash":"%s","erased":true}', seq, prevs[place], encode(hash, 'hex'))
        WHERE org_id = org AND seq = seqs[place];
    END LOOP;
    PERFORM set_config('auditty.forgetting', '', true);
END $$;

CREATE FUNCTION auditty.remove_recordings(org integer, ids text[], for_good boolean) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    one text;
BEGIN
    PERFORM set_config('auditty.forgetting', 'on', true);
    FOREACH one IN ARRAY ids LOOP
        INSERT INTO auditty.erased_keys SELECT org, encode(substring(source_digest FOR 16), 'hex')::uuid
        FROM auditty.recordings WHERE org_id = org AND id = one AND for_good AND source_digest IS NOT NULL ON CONFLICT DO NOTHING;
        DELETE FROM auditty.chunks WHERE org_id = org AND recording = one;
        DELETE FROM auditty.recordings WHERE org_id = org AND id = one;
    END LOOP;
    PERFORM set_config('auditty.forgetting', '', true);
END $$;

REVOKE ALL ON FUNCTION auditty.purge_entries, auditty.erase_entries, auditty.remove_recordings FROM PUBLIC;

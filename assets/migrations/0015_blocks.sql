-- Compressed blocks of entries, and a search index with columns. See docs/storage.md.

-- A process of an earlier release knows nothing of blocks. It would take packed entries for missing,
-- skip their deliveries, or store them again. Each of its ways to read or write the log needs one of
-- these three columns, so from here on it only fails.
ALTER TABLE auditty.counters RENAME value TO number;
ALTER TABLE auditty.endpoints RENAME standing TO state;
ALTER TABLE auditty.heads DROP indexed_seq;

-- Up to 128 consecutive entries. An entry is either here or in `entries`.
CREATE TABLE auditty.blocks (
    first_seq bigint NOT NULL,
    last_seq  bigint NOT NULL,
    org_id    integer NOT NULL,
    -- The `prev` of the first line.
    prev      bytea NOT NULL,
    -- Null for an erased entry.
    times     timestamptz[] NOT NULL,
    -- For each entry, 32 bytes of hash, 16 of salt, the first 2 of its `prev`, and 16 of duplicate key.
    hashes    bytea NOT NULL,
    salts     bytea NOT NULL,
    links     bytea NOT NULL,
    keys      bytea NOT NULL,
    -- What is left of each line.
    lines     text NOT NULL,
    PRIMARY KEY (org_id, first_seq)
);

-- Random bytes are not worth an attempt to compress them.
ALTER TABLE auditty.blocks
    ALTER times SET STORAGE EXTERNAL,
    ALTER hashes SET STORAGE EXTERNAL,
    ALTER salts SET STORAGE EXTERNAL,
    ALTER links SET STORAGE EXTERNAL,
    ALTER lines SET STATISTICS 0;

DO $$ BEGIN
    ALTER TABLE auditty.blocks ALTER lines SET COMPRESSION lz4, ALTER keys SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN NULL;
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON auditty.blocks
    FOR EACH STATEMENT EXECUTE FUNCTION auditty.refuse_change();

-- Rows now come and go, so their space must be reused soon.
ALTER TABLE auditty.entries SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 4096);

-- The entries in blocks, in the columns of `entries`. `block` is their block's `first_seq`.
--
-- The times are joined to the lines, so that a block with no wanted time need not be decompressed.
-- OFFSET 0 fetches each stored column once for a block, and not once for each entry.
CREATE VIEW auditty.packed_entries AS
SELECT block.first_seq AS block, block.first_seq + entry.place - 1 AS seq, entry.time, block.org_id,
       nullif(entry.key, repeat('0', 32))::uuid AS dup, entry.hash,
       CASE WHEN starts_with(entry.packed, '{') THEN entry.packed ELSE
           '{"v":1,"log":"' || org.log || '","seq":' || block.first_seq + entry.place - 1 || ',"prev":"' || entry.prev
           || '","recorded_at":"' || entry.recorded_at || '","salt":"' || entry.salt || '","via":' || entry.via
           || coalesce(',"dup":"' || nullif(entry.key, repeat('0', 32)) || '"', '')
           || right(entry.packed, -length(entry.recorded_at) - length(entry.via) - 2)
       END AS line
FROM auditty.blocks block
JOIN auditty.orgs org ON org.id = block.org_id
CROSS JOIN LATERAL (
    SELECT * FROM unnest(block.times) WITH ORDINALITY timed (time, place)
    LEFT JOIN (
        SELECT place, packed, split_part(packed, E'\t', 1) AS recorded_at, split_part(packed, E'\t', 2) AS via,
               encode(substr(hashes, place::integer * 32 - 31, 32), 'hex') AS prev,
               substr(hashes, place::integer * 32 + 1, 32) AS hash,
               encode(substr(salts, place::integer * 16 - 15, 16), 'hex') AS salt,
               encode(substr(keys, place::integer * 16 - 15, 16), 'hex') AS key
        FROM (SELECT block.prev || block.hashes AS hashes, block.salts || ''::bytea AS salts, block.keys || ''::bytea AS keys,
                     string_to_array(block.lines, E'\n') AS lines OFFSET 0) fetched,
             unnest(lines) WITH ORDINALITY line (packed, place)
        OFFSET 0
    ) unpacked USING (place)
) entry;

CREATE OR REPLACE VIEW auditty.events AS
SELECT org.slug AS org, stored.seq, org.log || '-' || stored.seq AS event_id, stored.time,
       entry ->> 'recorded_at' AS recorded_at, entry ->> 'action' AS action,
       entry #>> '{actor,type}' AS actor_type, entry #>> '{actor,id}' AS actor_id,
       entry #>> '{actor,name}' AS actor_name, entry #>> '{actor,email}' AS actor_email,
       entry #>> '{resource,type}' AS resource_type, entry #>> '{resource,id}' AS resource_id,
       entry ->> 'host' AS host, entry ->> 'ip' AS ip, entry ->> 'outcome' AS outcome, entry ->> 'kind' AS kind,
       entry ->> 'source' AS source, entry ->> 'message' AS message,
       entry -> 'before' AS before, entry -> 'after' AS after, entry -> 'metadata' AS metadata,
       entry, encode(stored.hash, 'hex') AS hash
FROM (SELECT seq, time, org_id, hash, line FROM auditty.entries
      UNION ALL
      SELECT seq, time, org_id, hash, line FROM auditty.packed_entries) stored
JOIN auditty.orgs org ON org.id = stored.org_id
CROSS JOIN LATERAL auditty.parse_line(stored.line) entry
WHERE stored.time IS NOT NULL;

-- The search index: a cache that `auditty db compact` fills, and `auditty db reindex` rebuilds.
DROP TABLE auditty.segments;
CREATE TABLE auditty.segments (
    first_seq         bigint NOT NULL,
    last_seq          bigint NOT NULL,
    earliest          timestamptz NOT NULL,
    latest            timestamptz NOT NULL,
    -- The range of the Unix times in its duplicate keys.
    first_key_second  bigint NOT NULL,
    last_key_second   bigint NOT NULL,
    org_id            integer NOT NULL,
    has_timeless_keys boolean NOT NULL,
    -- Where each part of `data` starts.
    offsets           integer[] NOT NULL,
    data              bytea NOT NULL,
    PRIMARY KEY (org_id, first_seq)
);

-- Uncompressed, so that a search can read one part without the rest.
ALTER TABLE auditty.segments ALTER offsets SET STORAGE PLAIN, ALTER data SET STORAGE EXTERNAL;

-- Deletes the rows that these new blocks hold. It fails unless they give back each row exactly, so
-- whoever may call it cannot lose or change an entry with it.
CREATE FUNCTION auditty.delete_packed_rows(org integer, new_blocks bigint[]) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    places tid[] := ARRAY(
        SELECT (SELECT ctid FROM auditty.entries stored
                WHERE stored.org_id = org AND stored.seq = packed.seq AND stored.line = packed.line AND stored.hash = packed.hash
                  AND (stored.time, stored.dup) IS NOT DISTINCT FROM (packed.time, packed.dup))
        FROM auditty.packed_entries packed WHERE packed.org_id = org AND packed.block = ANY (new_blocks));
    gone bigint;
BEGIN
    -- The view reads a block of any shape, but readers and purges rely on this one.
    PERFORM FROM auditty.blocks, cardinality(times) size
    WHERE org_id = org AND first_seq = ANY (new_blocks)
      AND (size <= 128 AND last_seq = first_seq + size - 1 AND array_dims(times) = format('[1:%s]', size)
           AND length(prev) = 32 AND length(hashes) = 32 * size AND length(salts) = 16 * size AND length(keys) = 16 * size
           AND cardinality(string_to_array(lines, E'\n')) = size) IS NOT TRUE;
    IF FOUND THEN
        RAISE data_exception USING MESSAGE = 'a new block is malformed';
    END IF;
    PERFORM set_config('auditty.forgetting', 'on', true);
    DELETE FROM auditty.entries WHERE ctid = ANY (places);
    GET DIAGNOSTICS gone = ROW_COUNT;
    PERFORM set_config('auditty.forgetting', '', true);
    IF gone <> cardinality(places) THEN
        RAISE data_exception USING MESSAGE = 'a new block differs from the rows that it would replace';
    END IF;
    RETURN gone;
END $$;

REVOKE ALL ON FUNCTION auditty.delete_packed_rows FROM PUBLIC;

-- What is left of a block that is partly purged becomes rows, and is packed again later.
CREATE OR REPLACE FUNCTION auditty.purge_entries(org integer, through bigint) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    gone_rows bigint;
    gone_packed bigint;
BEGIN
    PERFORM auditty.refuse_held_entry(org, through);
    PERFORM set_config('auditty.forgetting', 'on', true);
    DELETE FROM auditty.entries WHERE org_id = org AND seq <= through;
    GET DIAGNOSTICS gone_rows = ROW_COUNT;
    -- One statement, so that both parts see the same blocks.
    WITH kept AS (INSERT INTO auditty.entries (seq, time, org_id, dup, hash, line)
                  SELECT seq, time, org_id, dup, hash, line FROM auditty.packed_entries
                  WHERE org_id = org AND block BETWEEN through - 127 AND through AND seq > through),
         gone AS (DELETE FROM auditty.blocks WHERE org_id = org AND first_seq <= through RETURNING first_seq, last_seq)
    SELECT coalesce(sum(least(last_seq, through) - first_seq + 1), 0) INTO gone_packed FROM gone;
    PERFORM set_config('auditty.forgetting', '', true);
    RETURN gone_rows + gone_packed;
END $$;

-- Each block is rewritten once, however many of its entries are erased.
CREATE OR REPLACE FUNCTION auditty.erase_entries(org integer, seqs bigint[], prevs text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    tombstone CONSTANT text := '{"seq":%s,"prev":"%s","hash":"%s","erased":true}';
    zeros CONSTANT bytea := decode(repeat('00', 16), 'hex');
    target record;
    block auditty.blocks;
    packed text[];
    place integer;
BEGIN
    PERFORM auditty.refuse_held_entry(org, (SELECT max(seq) FROM unnest(seqs) seq));
    -- A line feed in a tombstone would displace the block's later entries, which a hold may keep.
    IF EXISTS (SELECT FROM unnest(prevs) prev WHERE strpos(prev, E'\n') > 0) THEN
        RAISE data_exception USING MESSAGE = 'a tombstone must be one line';
    END IF;
    PERFORM set_config('auditty.forgetting', 'on', true);
    FOR one IN 1 .. cardinality(seqs) LOOP
        INSERT INTO auditty.erased_keys SELECT org, dup FROM auditty.entries WHERE org_id = org AND seq = seqs[one] AND dup IS NOT NULL
        ON CONFLICT DO NOTHING;
        UPDATE auditty.entries SET time = NULL, dup = NULL, line = format(tombstone, seq, prevs[one], encode(hash, 'hex'))
        WHERE org_id = org AND seq = seqs[one];
    END LOOP;

    FOR target IN
        SELECT holder.first_seq, array_agg(wanted.seq) AS seqs, array_agg(wanted.prev) AS prevs
        FROM unnest(seqs, prevs) wanted (seq, prev),
             LATERAL (SELECT first_seq FROM auditty.blocks
                      WHERE org_id = org AND first_seq BETWEEN wanted.seq - 127 AND wanted.seq AND last_seq >= wanted.seq OFFSET 0) holder
        GROUP BY holder.first_seq
    LOOP
        SELECT * INTO block FROM auditty.blocks WHERE org_id = org AND first_seq = target.first_seq;
        packed := string_to_array(block.lines, E'\n');
        IF cardinality(packed) <> block.last_seq - block.first_seq + 1 THEN
            RAISE data_exception USING MESSAGE = format('the block from entry #%s has lost or gained lines', block.first_seq);
        END IF;
        FOR one IN 1 .. cardinality(target.seqs) LOOP
            place := target.seqs[one] - block.first_seq + 1;
            INSERT INTO auditty.erased_keys SELECT org, encode(key, 'hex')::uuid FROM substr(block.keys, place * 16 - 15, 16) key
            WHERE key <> zeros ON CONFLICT DO NOTHING;
            packed[place] := format(tombstone, target.seqs[one], target.prevs[one], encode(substr(block.hashes, place * 32 - 31, 32), 'hex'));
            block.times[place] := NULL;
            block.salts := overlay(block.salts PLACING zeros FROM place * 16 - 15);
            block.keys := overlay(block.keys PLACING zeros FROM place * 16 - 15);
        END LOOP;
        UPDATE auditty.blocks SET times = block.times, salts = block.salts, keys = block.keys, lines = array_to_string(packed, E'\n')
        WHERE org_id = org AND first_seq = target.first_seq;
    END LOOP;
    PERFORM set_config('auditty.forgetting', '', true);
END $$;

CREATE OR REPLACE FUNCTION auditty.refuse_held_recordings(org integer, ids text[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    held_from bigint := (SELECT min(first_seq) FROM auditty.holds WHERE org_id = org);
    with_seals bigint[];
    held text;
BEGIN
    IF held_from IS NULL THEN
        RETURN;
    END IF;
    with_seals := ARRAY(SELECT first_seq FROM auditty.blocks WHERE org_id = org AND last_seq >= held_from AND strpos(lines, '"seal":"') > 0);
    SELECT id INTO held FROM auditty.recordings
    WHERE org_id = org AND id = ANY (ids) AND (manifest IS NULL OR id IN (
        SELECT auditty.parse_line(line) ->> 'session'
        FROM (SELECT seq, line FROM auditty.entries WHERE org_id = org
              UNION ALL
              SELECT seq, line FROM auditty.packed_entries WHERE org_id = org AND block = ANY (with_seals)) stored
        WHERE seq >= held_from AND strpos(line, '"seal":"') > 0 AND strpos(line, '"source":"auditty"') > 0));
    IF FOUND THEN
        RAISE insufficient_privilege USING MESSAGE = format('a legal hold keeps the recording %s', held);
    END IF;
END $$;

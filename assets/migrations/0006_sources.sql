-- Where entries come from: sources, followed files, and the application's own tables.

CREATE TABLE auditty.sources (
    org_id      integer NOT NULL REFERENCES auditty.orgs,
    origin      text NOT NULL,
    name        text NOT NULL,
    last_entry  timestamptz,
    -- When that entry arrived.
    received_at timestamptz,
    rejected    bigint NOT NULL,
    rejected_at timestamptz,
    PRIMARY KEY (org_id, origin, name)
);

-- A row moves in the transaction that stores its file's entries, so none is lost or doubled.
CREATE TABLE auditty.followed (
    org_id  integer NOT NULL REFERENCES auditty.orgs,
    origin  text NOT NULL,
    -- JSON.
    content text NOT NULL,
    PRIMARY KEY (org_id, origin)
);

-- What applications wrote, until a worker redacts and chains it. They cannot read it.
CREATE TABLE auditty.inbox (
    id         bigint GENERATED ALWAYS AS IDENTITY,
    at         timestamptz NOT NULL DEFAULT clock_timestamp(),
    xid        xid8 NOT NULL DEFAULT pg_current_xact_id(),
    org_id     integer NOT NULL,
    db_user    name NOT NULL DEFAULT session_user,
    actor      text DEFAULT nullif(current_setting('auditty.actor', true), ''),
    request_id text DEFAULT nullif(current_setting('auditty.request_id', true), ''),
    -- Either an event, or the rest.
    event      text,
    relation   oid,
    table_name text,
    operation  text,
    before     text,
    after      text,
    PRIMARY KEY (org_id, id)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);

CREATE FUNCTION auditty.log(event jsonb, org text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF jsonb_typeof(event -> 'action') IS DISTINCT FROM 'string' OR btrim(event ->> 'action') = '' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'auditty.log needs an object with an "action"';
    ELSIF octet_length(event::text) > 16 * 1024 * 1024 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'auditty.log takes an event of 16 MiB at most';
    END IF;
    INSERT INTO auditty.inbox (org_id, event) SELECT id, log.event::text FROM auditty.orgs WHERE slug = org AND removed_at IS NULL;
    IF NOT FOUND THEN
        RAISE invalid_parameter_value USING MESSAGE = format('auditty has no organisation %L', org);
    END IF;
END $$;

CREATE FUNCTION auditty.log(event jsonb) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$ SELECT auditty.log(event, 'default') $$;

-- Its arguments are the organisation's id, and the name and number of each column to leave out.
CREATE FUNCTION auditty.track() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    old_row jsonb;
    new_row jsonb;
    hidden text;
BEGIN
    IF TG_NARGS = 1 OR TG_OP = 'TRUNCATE' THEN
        INSERT INTO auditty.inbox (org_id, relation, table_name, operation, before, after)
        VALUES (TG_ARGV[0]::integer, TG_RELID, TG_TABLE_SCHEMA || '.' || TG_TABLE_NAME, TG_OP, row_to_json(OLD), row_to_json(NEW));
        RETURN NULL;
    END IF;
    old_row := to_jsonb(OLD);
    new_row := to_jsonb(NEW);
    FOR place IN 1 .. TG_NARGS - 1 BY 2 LOOP
        hidden := TG_ARGV[place];
        -- A column stays out under a new name.
        IF NOT coalesce(new_row, old_row) ? hidden THEN
            hidden := coalesce((SELECT attname::text FROM pg_attribute
                WHERE attrelid = coalesce(pg_partition_root(TG_RELID), TG_RELID) AND attnum = TG_ARGV[place + 1]::smallint), hidden);
        END IF;
        old_row := old_row - hidden;
        new_row := new_row - hidden;
    END LOOP;
    INSERT INTO auditty.inbox (org_id, relation, table_name, operation, before, after)
    VALUES (TG_ARGV[0]::integer, TG_RELID, TG_TABLE_SCHEMA || '.' || TG_TABLE_NAME, TG_OP, old_row, new_row);
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION auditty.log(jsonb), auditty.log(jsonb, text), auditty.track() FROM PUBLIC;

-- One line that jsonb cannot hold must not fail a whole query.
CREATE FUNCTION auditty.parse_line(line text) RETURNS jsonb LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN replace(replace(line, E'\\\\', E'\\u005c'), E'\\u0000', E'\\ufffd')::jsonb;
EXCEPTION WHEN data_exception OR program_limit_exceeded OR feature_not_supported THEN
    RETURN NULL;
END $$;

CREATE VIEW auditty.events AS
SELECT org.slug AS org, stored.seq, org.log || '-' || stored.seq AS event_id, stored.time,
       entry ->> 'recorded_at' AS recorded_at, entry ->> 'action' AS action,
       entry #>> '{actor,type}' AS actor_type, entry #>> '{actor,id}' AS actor_id,
       entry #>> '{actor,name}' AS actor_name, entry #>> '{actor,email}' AS actor_email,
       entry #>> '{resource,type}' AS resource_type, entry #>> '{resource,id}' AS resource_id,
       entry ->> 'host' AS host, entry ->> 'ip' AS ip, entry ->> 'outcome' AS outcome, entry ->> 'kind' AS kind,
       entry ->> 'source' AS source, entry ->> 'message' AS message,
       entry -> 'before' AS before, entry -> 'after' AS after, entry -> 'metadata' AS metadata,
       entry, encode(stored.hash, 'hex') AS hash
FROM auditty.entries stored
JOIN auditty.orgs org ON org.id = stored.org_id
CROSS JOIN LATERAL auditty.parse_line(stored.line) entry
WHERE stored.time IS NOT NULL;

-- What `auditty serve` and `auditty worker` need, for the role auditty_server. Run this as the owner of
-- the schema, on a database that is already migrated, and again after each upgrade. See docs/teams.md.

BEGIN;

REVOKE ALL ON ALL TABLES IN SCHEMA auditty FROM auditty_server;
REVOKE ALL ON FUNCTION auditty.purge_entries, auditty.erase_entries, auditty.remove_recordings,
    auditty.reopen_recording, auditty.delete_packed_rows FROM auditty_server;

GRANT USAGE ON SCHEMA auditty TO auditty_server;
GRANT SELECT ON ALL TABLES IN SCHEMA auditty TO auditty_server;

-- The log only grows. Its index is a cache, which a reindex empties.
GRANT INSERT ON auditty.entries, auditty.blocks TO auditty_server;
GRANT UPDATE ON auditty.heads TO auditty_server;
GRANT INSERT, DELETE ON auditty.segments TO auditty_server;

-- This deletes only the rows that a block gives back exactly.
GRANT EXECUTE ON FUNCTION auditty.delete_packed_rows TO auditty_server;

-- A recording changes while it runs. Triggers, which this role cannot switch off, guard a sealed one.
GRANT INSERT, UPDATE ON auditty.recordings, auditty.chunks, auditty.desktop_files TO auditty_server;

-- Sources, and what applications have written.
GRANT INSERT, UPDATE, DELETE ON auditty.sources, auditty.followed TO auditty_server;
GRANT INSERT, UPDATE, DELETE ON auditty.rejections TO auditty_server;
GRANT INSERT, UPDATE ON auditty.streams TO auditty_server;
GRANT INSERT ON auditty.claimed_keys TO auditty_server;
GRANT UPDATE, DELETE ON auditty.inbox TO auditty_server;

-- Checkpoints and holds. Deleting a hold fails unless its release is logged with it.
GRANT INSERT, DELETE ON auditty.checkpoints, auditty.holds TO auditty_server;
GRANT UPDATE (name, content) ON auditty.holds TO auditty_server;
GRANT INSERT, UPDATE ON auditty.standings TO auditty_server;
GRANT INSERT, UPDATE, DELETE ON auditty.witnesses TO auditty_server;

-- The signed steps of reviews. An erasure replaces one, and `db reindex` deletes a forged one.
GRANT INSERT, UPDATE, DELETE ON auditty.review_steps TO auditty_server;

-- Being a witness for other logs.
GRANT INSERT, UPDATE ON auditty.cosigners TO auditty_server;
GRANT INSERT, UPDATE, DELETE ON auditty.witnessed_logs TO auditty_server;

-- These purge and erase, but never what a hold keeps. Leave this out, and the server can do neither.
GRANT EXECUTE ON FUNCTION auditty.purge_entries, auditty.erase_entries, auditty.remove_recordings,
    auditty.reopen_recording TO auditty_server;

-- So that a suspended command of the owner's cannot hold the server up.
GRANT EXECUTE ON FUNCTION auditty.end_stalled_session TO auditty_server;

-- Settings, access, the queue, alerts and the inbox.
GRANT INSERT, UPDATE, DELETE ON auditty.tokens TO auditty_server;
GRANT INSERT, UPDATE, DELETE ON auditty.silences TO auditty_server;
GRANT INSERT, UPDATE ON auditty.policies, auditty.jobs, auditty.counters, auditty.readings
    TO auditty_server;
GRANT INSERT, UPDATE, DELETE ON
    auditty.saved_queries, auditty.members, auditty.endpoints, auditty.deliveries, auditty.workers,
    auditty.rules, auditty.rule_groups, auditty.alerts, auditty.notifications
    TO auditty_server;

COMMIT;

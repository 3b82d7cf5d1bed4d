-- Packing deletes rows, and merging segments, as fast as entries arrive. A throttled vacuum falls
-- behind a busy server, and each round then has a larger table to go through.
ALTER TABLE auditty.entries SET (autovacuum_vacuum_cost_delay = 0);
ALTER TABLE auditty.segments SET (toast.autovacuum_vacuum_cost_delay = 0);

-- How a saved query's entries are listed. `columns` is written as for `search --columns`.
ALTER TABLE auditty.saved_queries
    ADD COLUMN columns      text NOT NULL DEFAULT '',
    ADD COLUMN oldest_first boolean NOT NULL DEFAULT false;

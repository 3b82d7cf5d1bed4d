-- Hosts that send syslog, HEC or OTLP are sources too. Their origin is the protocol and the host.

ALTER TABLE auditty.sources
    -- When it last sent anything, whatever its clock said. NULL for other sources.
    ADD COLUMN heard_at  timestamptz,
    -- Whether host.offline has been logged for it.
    ADD COLUMN is_silent boolean NOT NULL DEFAULT false;

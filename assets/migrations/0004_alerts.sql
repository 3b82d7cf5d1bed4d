-- Rules, alerts and notifications. Each `content` is JSON; other columns repeat what is looked up by.

CREATE TABLE auditty.rules (
    org_id  integer NOT NULL REFERENCES auditty.orgs,
    id      bigint NOT NULL,
    content text NOT NULL,
    -- Of a metric rule's last evaluation.
    error   text,
    PRIMARY KEY (org_id, id)
);

CREATE TABLE auditty.rule_groups (
    org_id  integer NOT NULL,
    rule_id bigint NOT NULL,
    key     text NOT NULL,
    due_at  timestamptz,
    content text NOT NULL,
    PRIMARY KEY (org_id, rule_id, key)
);

CREATE INDEX rule_groups_by_due ON auditty.rule_groups (org_id, due_at) WHERE due_at IS NOT NULL;

CREATE TABLE auditty.alerts (
    org_id        integer NOT NULL REFERENCES auditty.orgs,
    id            bigint NOT NULL,
    -- Infinity while it is open; then its end, or the end of its silence if that is later.
    matters_until timestamptz NOT NULL,
    content       text NOT NULL,
    PRIMARY KEY (org_id, id)
);

CREATE INDEX alerts_that_matter ON auditty.alerts (org_id, matters_until);

CREATE TABLE auditty.notifications (
    org_id    integer NOT NULL REFERENCES auditty.orgs,
    id        bigint NOT NULL,
    revision  bigint NOT NULL,
    last_at   timestamptz NOT NULL,
    -- Null is everyone.
    recipient text,
    category  text NOT NULL,
    kind      text NOT NULL,
    content   text NOT NULL,
    PRIMARY KEY (org_id, id)
);

CREATE INDEX notifications_by_revision ON auditty.notifications (org_id, revision);
CREATE INDEX notifications_by_kind ON auditty.notifications (org_id, kind, last_at);

-- A notification is read while this has its revision: one that folds in more is unread again.
CREATE TABLE auditty.readings (
    org_id          integer NOT NULL,
    notification_id bigint NOT NULL,
    reader          text NOT NULL,
    revision        bigint NOT NULL,
    PRIMARY KEY (org_id, notification_id, reader),
    FOREIGN KEY (org_id, notification_id) REFERENCES auditty.notifications ON DELETE CASCADE
);

-- The signed statement of each step of a review: its adding, changes, sign-offs and removal. The log
-- has the same statements, but a purge removes those, and a review must go on where it left off.
CREATE TABLE auditty.review_steps (
    org_id integer NOT NULL REFERENCES auditty.orgs,
    -- The number of the entry that added the review.
    review bigint NOT NULL,
    -- From 1, within the review.
    number bigint NOT NULL,
    -- A signed note.
    note   text NOT NULL,
    PRIMARY KEY (org_id, review, number)
);
